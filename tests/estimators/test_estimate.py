import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from zeroest_cli.estimators.estimate import Estimate, upper_tail

FIT = Estimate(tau2=1, sigma2=3, tau2_se=0.2, sigma2_se=0.4, h2_se=0.1)


@pytest.mark.parametrize("null", [stats.chi2(3), stats.chi2(50), stats.norm()])
def test_the_tail_is_that_of_the_chi_square_of_equal_skewness(null):
    for tail in (0.9, 0.05, 1e-8):
        score = (null.isf(tail) - null.mean()) / null.std()
        assert upper_tail(score, null.stats("s")) == pytest.approx(tail, rel=1e-6)
    assert upper_tail(1e4, 0) == 1e-300 and np.isnan(upper_tail(np.nan, 1))


def test_the_intervals_are_normal():
    assert FIT.h2_interval == pytest.approx(stats.norm(0.25, 0.1).interval(0.95))
    assert FIT.tau2_interval == pytest.approx(stats.norm(1, 0.2).interval(0.95))


def test_units_move_the_variances_and_hidden_signal_moves_the_share():
    assert FIT.scaled(2) == Estimate(2, 6, 0.4, 0.8, 0.1)
    assert FIT.with_hidden_signal(0.5) == Estimate(2, 2, 0.4, 0.8, 0.2)


@pytest.mark.parametrize(
    ("h2", "error", "z", "low"),
    [
        (0.5, 0.1, 4, 0.304),
        (0.5, 0.3, 1.5, -0.088),
        (0.5, 0.25, 1.4, -0.2),
        (0.5, 0.3, 2.45, 0.1),
        (0.5, 0.3, 20, 0.1543),
    ],
)
def test_the_interval_excludes_zero_just_when_the_test_does(h2, error, z, low):
    found = Estimate(h2, 1 - h2, h2_se=error, p=float(ndtr(-z)))
    assert found.tested_interval == pytest.approx((low, found.h2_interval[1]), abs=1e-4)
