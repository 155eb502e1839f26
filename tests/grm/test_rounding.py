"""The rounding of large jobs, forced on small ones, where it shows more."""

import numpy as np
import pytest

from benchmarks.scenarios import standardised
from benchmarks.validate_shortcuts import answers, in_floats, rare_study
from tests.support import counted, engine_with, plan_with
from zeroest_cli.study.samples import rel_cutoff


@pytest.mark.slow
@pytest.mark.parametrize("ld", ["weighted", "none"])
def test_it_does_not_show_with_rare_variants_and_heavy_tails(tmp_path, ld):
    job = rare_study(tmp_path / "rare", 4000, 2000, traits=4) | {"ld": ld, "probes": 16}
    job["planner"] = plan_with(rounded_products=True)
    found, expected = answers(job), in_floats(job)
    gaps = np.abs(found - expected)[..., 0]
    assert np.all(gaps < expected[..., 1] / 20) and gaps.max() > 1e-6
    np.testing.assert_allclose(answers(job, threads=3, chunk_size=300), found, rtol=0, atol=1e-4)


def test_only_pairs_at_the_very_cutoff_can_change_sides(small):
    calls = small.study().calls
    exact = np.tril(standardised(calls).T @ standardised(calls) / 700, -1)
    found = np.zeros(exact.shape, bool)
    found[*rel_cutoff.related_pairs(counted(calls), 0.1, True, engine_with()).pairs.T] = True
    assert found.sum() > 1000
    assert np.all(np.abs(exact - 0.1)[found != (exact > 0.1)] < 0.03 / np.sqrt(700))
