"""What `correlate` offers and refuses."""

import numpy as np
import pytest
from scipy.stats import norm

from zeroest_cli import InputError, estimate_correlation


def test_correlation_with_a_copy_and_with_noise(small):
    y = small.traits()[:, 0]
    result = small.estimate(
        estimate_correlation,
        pheno={"y": y, "noise": np.random.default_rng(1).normal(size=301), "minus": -2 * y},
    )
    weak, copy, _ = result.correlations
    assert copy.rg == pytest.approx(-1, abs=1e-4)
    assert copy.gcov == pytest.approx(-2 * result.row().tau2, rel=0.15)
    assert np.isnan(weak.rg) and np.isfinite(weak.gcov_se) and "too weak for noise" in weak.note
    with pytest.raises(InputError, match="from two to"):
        small.estimate(estimate_correlation, mpheno=1)


def test_the_p_value_and_the_note_follow_from_the_row(small):
    (row,) = small.estimate(estimate_correlation).correlations
    assert row.p == pytest.approx(2 * norm.sf(abs(row.gcov) / row.gcov_se))
    assert abs(row.rg) < 1 and row.note == ""
