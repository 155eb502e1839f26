"""Outlying samples."""

import numpy as np
import pytest

from tests.support import example
from zeroest_cli.diagnostics.samples import check_samples


@pytest.mark.parametrize("flaw", ["call rate", "heterozygosity", "row of K"])
def test_outlying_samples(tmp_path, flaw):
    study, rng = example.study(), np.random.default_rng(0)
    bad = study.calls[:, :40]
    if flaw == "row of K":
        bad[:] = rng.permuted(study.calls, axis=1)[:, :40]  # The right frequencies, without LD.
    else:
        bad[rng.random(bad.shape) < 0.3] = np.nan if flaw == "call rate" else 1
    ld = "banded" if flaw == "row of K" else "weighted"
    result = example.estimate(bfile=study.write(tmp_path / "s"), estimator="naive", ld=ld)
    assert flaw in next(w.message for w in result.warnings if w.code == "outlying_samples")
    assert {f"S{k} S{k}" for k in range(1, 41)} <= set(result.diagnostics["outlying_samples"])


def test_only_a_high_missing_rate_is_outlying_and_a_few_are_not_worth_a_warning():
    rates, alike = np.resize([0.1, 0.101, 0.102], 1000), np.ones(1000)
    rates[:2] = 0, 0.3
    found = check_samples(list(map(str, range(1000))), rates, alike, alike)
    assert (found.figures["outlying_samples"], found.warnings) == (["1"], [])


@pytest.mark.parametrize(("homozygous", "warned"), [(1, False), (2, True)])
def test_one_samples_heterozygosity_is_not_worth_a_warning(homozygous, warned):
    rates, alike = np.resize([0.3, 0.31, 0.32], 300), np.ones(300)
    rates[:homozygous] = 0.1
    found = check_samples(list(map(str, range(300))), 0 * alike, rates, alike)
    assert (len(found.figures["outlying_samples"]), bool(found.warnings)) == (homozygous, warned)
