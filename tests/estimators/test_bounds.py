"""Figures within 0 to 1."""

import numpy as np
import pytest

from zeroest_cli.estimators.bounds import bounded, bounded_columns


def with_limits(h2, error):
    return h2, error, h2 - 1.96 * error, h2 + 1.96 * error


def test_inside_the_range_only_the_limits_are_cut():
    assert bounded(*with_limits(0.1, 0.1)) == pytest.approx((0.1, 0, 0.296))


@pytest.mark.parametrize(("h2", "expected"), [(-0.3, (0, 0, 0.0584)), (1.3, (1, 0.9416, 1))])
def test_an_interval_that_lies_outside_keeps_some_width(h2, expected):
    assert bounded(*with_limits(h2, 0.1)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("truth", [0, 0.03, 0.2, 0.97, 1])
def test_the_bounded_interval_covers_the_truth(truth):
    estimates = truth + 0.1 * np.random.default_rng(0).normal(size=2000)
    _, low, high = np.transpose([bounded(*with_limits(h2, 0.1)) for h2 in estimates])
    assert 0.935 < np.mean((low <= truth) & (truth <= high)) < 0.985


def test_each_scale_has_its_own_bounds_and_a_missing_number_stays_missing():
    columns = bounded_columns(*with_limits(0.6, 0.1), liability_factor=2)
    assert (columns["h2_bounded"], columns["h2_liability_bounded"]) == (0.6, 1)
    assert columns["h2_liability_bounded_low"] == pytest.approx(
        1.2 - np.hypot(0.2, 0.392), abs=1e-4
    )
    assert np.isnan(bounded(*with_limits(np.nan, np.nan))).all()
    assert bounded(*with_limits(1.2, np.nan))[0] == 1
