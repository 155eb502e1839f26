"""The simulated files hold what the truth file says."""

import numpy as np
import pytest

from tests.support import Data, read_rows
from zeroest_cli.simulation.effects import effect_sd
from zeroest_cli.simulation.haplotypes import Population


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("architecture", "variances"),
    [
        ("even", [1, 1, 1, 1]),
        ("common", [0.0198, 0.0582, 0.5, 0.32]),
        ("rare", [1, 1, 0, 0]),
        ("low-ld", [0, 0, 0, 1]),
        ("high-ld", [0, 0, 1, 0]),
    ],
)
def test_who_carries_the_effects(architecture, variances):
    found = effect_sd(architecture, np.r_[0.01, 0.97, 0.5, 0.2], lambda: np.r_[2, 3, 9, 1])
    np.testing.assert_allclose(found**2, variances)


def test_the_populations_moments_are_those_of_its_people():
    rng, people = np.random.default_rng(0), 40_000
    population = Population.draw(64, 2, rng)
    segments = enumerate(population.ancestry(people, rng))
    calls = np.vstack([population.dosages(*segment, 0, rng) for segment in segments])
    np.testing.assert_allclose(calls.mean(axis=1) / 2, population.frequency, atol=2 / people**0.5)
    scores = np.sum(np.corrcoef(calls) ** 2, axis=1)
    np.testing.assert_allclose(scores, population.ld_scores(), rtol=0.05)
    starts = np.searchsorted(population.chromosome, [1, 2])
    assert population.position[starts].tolist() == [10_000, 10_000]
