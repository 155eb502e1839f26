"""Figures within 0 to 1 that a paper can print, beside the raw ones that averages need."""

import math
from typing import Any, NamedTuple

from zeroest_cli.estimators.estimate import NAN, Z_95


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


def bounded_columns(
    h2: float, error: float, low: float, high: float, liability_factor: float
) -> dict[str, Any]:
    """On both scales, by the names that a result's row has for them."""
    columns = dict[str, Any]()
    for name, factor in (("h2_bounded", 1.0), ("h2_liability_bounded", liability_factor)):
        figures = bounded(factor * h2, factor * error, factor * low, factor * high)
        columns.update(zip((name, f"{name}_low", f"{name}_high"), figures, strict=True))
    return columns
