"""The simulated files hold what the truth file says."""

import numpy as np
import pytest

from tests.support import Data, read_rows


@pytest.mark.parametrize("architecture", ["even", "rare", "high-ld", "sparse"])
def test_the_simulated_truth_is_the_populations(tmp_path, architecture):
    data = Data.simulate(
        tmp_path, samples=20_000, variants=203, traits=2, h2=1, architecture=architecture
    )
    _, _, age, sex, centre = np.transpose(read_rows(data.files["covar"])[1:])
    genetic = (
        data.traits()
        - (0.03 * (age.astype(int) - 55) + 0.5 * sex.astype(int) + 0.3 * (centre == "south"))[
            :, None
        ]
    )
    calls = np.vstack([np.ones(20_000), data.study().calls])
    explained = calls.T @ np.linalg.lstsq(calls @ calls.T, calls @ genetic, rcond=None)[0]
    np.testing.assert_allclose(explained, genetic, atol=1e-3)
    assert (
        np.abs(genetic.var(axis=0) - 1) < 4 * np.std(genetic**2, axis=0) / np.sqrt(20_000)
    ).all()
    assert np.corrcoef(genetic.T)[0, 1] == pytest.approx(
        float(read_rows(f"{data.prefix}.truth.tsv")[2][-1]), abs=0.04
    )
