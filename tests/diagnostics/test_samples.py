"""Outlying samples and missing calls."""

import numpy as np
import pytest

from tests.support import codes, example


@pytest.mark.parametrize("flaw", ["call rate", "heterozygosity", "row of K"])
def test_outlying_samples(tmp_path, flaw):
    study, rng = example.study(), np.random.default_rng(0)
    bad = study.calls[:, :40]
    if flaw == "row of K":
        bad[:] = rng.permuted(study.calls, axis=1)[:, :40]  # The right frequencies, without LD.
    else:
        bad[rng.random(bad.shape) < 0.3] = np.nan if flaw == "call rate" else 1
    result = example.estimate(bfile=study.write(tmp_path / "s"), estimator="naive")
    assert flaw in next(w.message for w in result.warnings if w.code == "outlying_samples")
    assert {f"S{k} S{k}" for k in range(1, 41)} <= set(result.diagnostics["outlying_samples"])


def test_many_missing_calls(small, tmp_path):
    assert "many_missing_calls" in codes(
        small.estimate(bfile=small.study().with_missing(0.1).write(tmp_path / "s"))
    )
