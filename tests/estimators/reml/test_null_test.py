"""REML's test from one filter, on traits that are drawn along K's eigenvectors."""

import numpy as np
import pytest

from tests.support import assert_rejects_one_in_twenty
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.estimate import Estimate, in_step
from zeroest_cli.estimators.reml.null_test import NoiseControl, NullTest
from zeroest_cli.estimators.weighted.equations import tested_by_reml as with_remls_test

DF, H = 300, 0.1
EVEN = np.linspace(0.2, 1.8, DF)
SKEWED = np.r_[np.full(10, 3.9), np.full(DF - 10, 0.9)]


def null_test(values, probes=np.inf):
    gains = 1 / (H * values + 1 - H)
    spectrum = Quadrature(values, np.ones(DF))
    return NullTest.of(gains.sum(), 2 * DF * gains.var(), probes, spectrum, H, NoiseControl())


def forms(values, h2, replicates):
    squares = (h2 * values + 1 - h2) * np.random.default_rng(0).normal(size=(replicates, DF)) ** 2
    return squares @ (1 / (H * values + 1 - H)) / squares.mean(axis=1)


@pytest.mark.parametrize("values", [EVEN, SKEWED], ids=["even", "skewed"])
def test_null_traits_are_rejected_at_the_stated_rate(values):
    test = null_test(values)
    p = np.array([test.p(form, form) for form in forms(values, 0, 10_000)])
    assert_rejects_one_in_twenty(p)
    assert np.mean(p < 0.5) == pytest.approx(0.5, abs=0.02)


def test_the_probes_error_is_allowed_for():
    test, rng = null_test(EVEN, probes=2), np.random.default_rng(1)
    shifts = rng.normal(0, null_test(EVEN).error / 2**0.5, 5000)
    moved = [test._replace(on_noise=test.on_noise + shift) for shift in shifts]
    p = [one.p(form, form) for one, form in zip(moved, forms(EVEN, 0, 5000), strict=True)]
    assert_rejects_one_in_twenty(np.array(p))


def test_far_out_it_follows_the_likelihood_ratio():
    test, form = null_test(SKEWED), 0.85 * DF
    ratio = -np.log(H * SKEWED + 1 - H).sum() - DF * np.log(0.85)
    assert np.log(test.p(form, form)) <= -ratio / 2


def test_heavy_tails_weaken_the_test_only_through_the_diagonal():
    def p(kurtosis, on_diagonal):
        return with_remls_test(Estimate(0.5, 0.5), 0.00135, kurtosis, on_diagonal).p

    assert p(0, 0.5) == p(12, 0) == pytest.approx(0.00135)
    assert p(12, 0.5) == pytest.approx(0.0668, rel=1e-3)  # z falls from 3 to 1.5.


def test_the_weighted_test_counts_ten_times_and_not_with_heavy_tails_among_lines():
    def p(kurtosis, on_diagonal):
        return with_remls_test(Estimate(0.5, 0.5, p=1e-4), 0.1, kurtosis, on_diagonal).p

    assert p(0, 0.5) == p(12, 0) == pytest.approx(1e-3)
    assert p(12, 0.5) > 0.1


def test_an_estimate_below_zero_is_never_significant():
    assert (in_step(0.001, 0.1), in_step(0.001, -0.1), in_step(0.7, -0.1)) == (0.001, 0.5, 0.7)
