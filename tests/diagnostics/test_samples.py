"""Outlying samples and missing calls."""

import numpy as np
import pytest

from tests.support import codes, example
from zeroest_cli.diagnostics.samples import check_missing_calls, check_samples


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


def test_many_missing_calls(small, tmp_path):
    assert "many_missing_calls" in codes(
        small.estimate(bfile=small.study().with_missing(0.1).write(tmp_path / "s"))
    )


def test_the_missing_rate_and_its_limit():
    low, high = (check_missing_calls(np.r_[0, rate / (1 - rate)]) for rate in (0.098, 0.102))
    assert low.figures["missing_rate"] == pytest.approx(0.049)
    assert not low.warnings and high.warnings[0].message.startswith("5.1% of the calls")


def test_only_a_high_missing_rate_is_outlying_and_a_few_are_not_worth_a_warning():
    rates, alike = np.resize([0.1, 0.101, 0.102], 1000), np.ones(1000)
    rates[:2] = 0, 0.3
    found = check_samples(list(map(str, range(1000))), rates, alike, alike)
    assert (found.figures["outlying_samples"], found.warnings) == (["1"], [])
