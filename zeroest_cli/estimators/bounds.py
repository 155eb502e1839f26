"""Figures within 0 to 1 that a paper can print, beside the raw ones that averages need."""

import math
from dataclasses import replace
from typing import NamedTuple, TypeVar

from zeroest_cli.estimators.estimate import NAN, Z_95
from zeroest_cli.results import Row

AnyRow = TypeVar("AnyRow", bound=Row)


class Bounded(NamedTuple):
    h2: float
    low: float
    high: float


def _clipped(value: float) -> float:
    return NAN if math.isnan(value) else min(max(value, 0.0), 1.0)


def bounded(h2: float, error: float, low: float, high: float) -> Bounded:
    """From an estimate with its standard error and its 95% limits.

    Cutting off the interval of an estimate x outside the range could leave almost none of it. So
    it holds every t that is nearly as likely as the bound b, which is the likeliest:

        (t - x)^2 - (b - x)^2 <= (1.96 SE)^2
    """
    reach = math.hypot(h2 - _clipped(h2), Z_95 * error)
    if h2 < 0:
        high = h2 + reach
    elif h2 > 1 and min(low, h2 - reach) > 0:  # Whether it holds zero is for the p-value to say.
        low = h2 - reach
    return Bounded(_clipped(h2), _clipped(low), _clipped(high))


def with_bounds(row: AnyRow, liability_factor: float) -> AnyRow:
    figures = row.h2, row.h2_se, row.h2_low, row.h2_high
    observed, liability = bounded(*figures), bounded(*(liability_factor * x for x in figures))
    return replace(
        row,
        h2_bounded=observed.h2,
        h2_bounded_low=observed.low,
        h2_bounded_high=observed.high,
        h2_liability_bounded=liability.h2,
        h2_liability_bounded_low=liability.low,
        h2_liability_bounded_high=liability.high,
    )


def reported_bounds(row: Row) -> Bounded:
    """On the liability scale, if the trait has one."""
    if math.isnan(row.h2_liability):
        return Bounded(row.h2_bounded, row.h2_bounded_low, row.h2_bounded_high)
    return Bounded(
        row.h2_liability_bounded, row.h2_liability_bounded_low, row.h2_liability_bounded_high
    )
