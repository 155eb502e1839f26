"""Relatives, and LD that the whitening left."""

import numpy as np
import pytest

from benchmarks.scenarios import write_plink
from tests.support import Data, codes, plan_with
from zeroest_cli import estimate_heritability


def test_a_panel_with_the_right_frequencies_but_no_ld(small, tmp_path):
    panel = small.panel()
    panel.calls = np.random.default_rng(0).permuted(panel.calls, axis=1)
    assert "ld_left" in codes(small.estimate(ref_bfile=panel.write(tmp_path / "p"), ld="banded"))


def test_the_weights_leave_each_effect_counted_once(tmp_path):
    """Without them it counts as often as its LD score, here for four copies of each variant."""
    rng = np.random.default_rng(0)
    calls = np.repeat(rng.binomial(2, 0.3, (400, 800)), 4, axis=0)
    study = write_plink(tmp_path / "s", calls, 1 + np.arange(1600) // 800, np.arange(1600))
    for ld, times in (("weighted", 1), ("none", 4)):
        result = estimate_heritability(study, rng.normal(size=800), ld=ld)
        assert result.diagnostics["ld_left"] == pytest.approx(times, rel=0.1)
        assert "ld_left" not in codes(result)


def test_relatives_are_noticed_and_can_be_dropped(tmp_path):
    data = Data.simulate(tmp_path, samples=500, variants=6000, chromosomes=20)
    study = data.study()
    shared = [j for j, record in enumerate(study.bim) if int(record[0]) % 2]
    study.calls[shared, 400:] = study.calls[shared, :100]
    study.write(data.prefix)
    assert "relatives_or_structure" in codes(data.estimate())
    result = data.estimate(rel_cutoff=0.25)
    assert result.counts["samples"].dropped == {"related above --rel-cutoff": 100}
    assert "relatives_or_structure" not in codes(result)


@pytest.mark.parametrize("covariates", [1, 150])
def test_the_figures_of_independent_variants(tmp_path, covariates):
    """Nothing is shared between the halves, and all 1,000 variants count."""
    rng = np.random.default_rng(0)
    loci = 1 + np.arange(1000) // 500, np.arange(1000)
    calls = np.where(rng.random((1000, 600)) < 0.1, -1, rng.binomial(2, 0.3, (1000, 600)))
    study = write_plink(tmp_path / "s", calls, *loci)
    result = estimate_heritability(
        study, rng.normal(size=600), covar=rng.normal(size=(600, covariates)), ld="none"
    )
    assert "relatives_or_structure" not in codes(result)
    assert abs(result.diagnostics["relatedness_share"]) < 3 * np.sqrt(8 / (600 * 32))
    assert abs(result.diagnostics["structure_share"]) < 3 * np.sqrt(8 / (600 * 16))
    assert result.diagnostics["effective_variants"] == pytest.approx(1000, rel=0.05)


def test_a_few_relatives_who_lie_together_in_the_file_count_as_few(tmp_path):
    """The part that is looked at first holds them all."""
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (4000, 2560))
    calls[:, 1::320] = calls[:, ::320]
    study = write_plink(tmp_path / "s", calls, 1 + np.arange(4000) // 2000, np.arange(4000))
    job = {"bfile": study, "pheno": rng.normal(size=2560), "estimator": "naive", "ld": "none"}
    whole, part = (
        estimate_heritability(**job, planner=plan_with(kinship_samples=k)) for k in (2560, 256)
    )
    assert "relatives_or_structure" not in codes(part)
    assert part.diagnostics["relatedness_share"] == whole.diagnostics["relatedness_share"]
