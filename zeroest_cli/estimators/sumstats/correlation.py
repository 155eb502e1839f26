"""Genetic covariance from two traits' scores: E x_j y_j = c + sqrt(n_j m_j) (Q u)_j.

Shared samples make c their share times the traits' correlation. It is estimated as an intercept.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.partition.shares import MISSING, WEAK_BELOW, Measured
from zeroest_cli.estimators.sumstats.heritability import Scores, covariance, with_fixed_intercept
from zeroest_cli.estimators.sumstats.intercept import CLEARLY
from zeroest_cli.estimators.sumstats.jackknife import measured, two_sided_p, variance
from zeroest_cli.estimators.sumstats.tilted_weights import TiltedWeights


@dataclass(frozen=True)
class PairFit:
    rg: Measured = MISSING
    gcov: Measured = MISSING
    intercept: Measured = MISSING
    p: float = np.nan
    weak: Sequence[int] = ()  # Which of the two traits cannot be divided by.


def cross_intercept(
    weights: TiltedWeights,
    pair: Sequence[Scores],
    cross: Array,
    own: Array,
    used: Sequence[Array | float],
) -> Array:
    """Uneven effects put a part of the signal into an estimated intercept.

    The sum of the traits' `own` intercepts shows how large a part, as they are known to be those
    `used`. The same part of the shared signal is taken back out of the `cross` one.
    """
    sloped: Array = weights.mean(pair[0].x ** 2 + pair[1].x ** 2) - own
    surplus = own - used[0] - used[1]
    is_sloped, is_off = (abs(x) > CLEARLY * error for x, error in map(measured, (sloped, surplus)))
    if not is_sloped:  # The traits are weak, or all their signal looks like an intercept.
        return cross * np.nan if is_off else cross
    shared = weights.mean(pair[0].x * pair[1].x) - cross
    return cross - shared / sloped * surplus


def fit_pair(
    weights: TiltedWeights,
    pair: Sequence[Scores],
    used: Sequence[Array | float],
    candidates: Sequence[Array],
    fixed: float | None,
) -> PairFit:
    """Of the `candidates` for c the tightest is taken, unless c is `fixed`."""
    c = min(candidates, key=lambda own: np.nan_to_num(variance(own), nan=np.inf))
    gcov = covariance(weights, pair[0], pair[1], c if fixed is None else fixed)
    h2 = [covariance(weights, own, own, a) for own, a in zip(pair, used, strict=True)]

    def is_weak(k: int) -> bool:
        a, error = used[k], measured(h2[k])[1]
        if isinstance(a, float):
            error = with_fixed_intercept(weights, pair[k], a).h2_se
        return not (h2[k][0] > WEAK_BELOW * error and h2[k].min() > 0)

    weak = list(filter(is_weak, (0, 1)))
    rg = MISSING if weak else measured(gcov / np.sqrt(h2[0] * h2[1]))
    return PairFit(rg, measured(gcov), measured(c), two_sided_p(gcov), weak)
