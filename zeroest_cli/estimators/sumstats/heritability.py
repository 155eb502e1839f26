"""h2 from marginal statistics. With x a variant's score, n its samples and a the intercept,

    E x_j^2 = a + n_j (Q v)_j       so       h2 = sum of w_j (x_j^2 - a) / n_j       if Q w = 1

for any effect variances v. The estimand is the h2 that the effects in fact have.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import Estimate, upper_tail
from zeroest_cli.estimators.sumstats.jackknife import measured, variance, widening
from zeroest_cli.estimators.sumstats.weights import Weights

# Where correlation decays exponentially, RWR = (1 + d) R at distance d. Then the diagonal of RWRWR
# is 3/2, and the squares of RWR - R add up to half of those of R.
_THIRD_MOMENT, _CROSS_PRODUCTS = 1.5, 0.5
# The weights' own relative error: a floor, and a share of the correction for the panel's size.
_SCALE_ERROR, _OF_CORRECTION = 0.01, 0.25


class Scores(NamedTuple):
    x: Array
    n: Array

    @classmethod
    def of(cls, z: Array, samples: Array) -> Self:
        """x^2 is N - 1 times the squared correlation. Unlike z^2, it is linear in large effects."""
        z, samples = z.astype(float), samples.astype(float)
        return cls(z * np.sqrt((samples - 1) / (z**2 + samples - 2)), samples - 2)


def covariance(weights: Weights, first: Scores, second: Scores, intercept: Array | float) -> Array:
    """Jackknifed, as the intercept may be. Of a trait with itself, it is h2."""
    each = 1 / np.sqrt(first.n * second.n)
    return weights.total(first.x * second.x * each) - intercept * weights.total(each)


def _scale_variance(weights: Weights) -> float:
    return _SCALE_ERROR**2 + (_OF_CORRECTION * (1 - weights.panel_correction)) ** 2


def with_fixed_intercept(weights: Weights, scores: Scores, intercept: float) -> Estimate:
    """Sampling the people gives a variance of

        2 a^2 sum of w (Q w) / n^2  +  (4 a k h2 - 2 h2^2) / n,       k = 3/2

    What the jackknife finds beyond that comes from the effects. A third is error, from the products
    of neighbours' effects. The rest is true differences in h2 between the blocks.
    """
    found = covariance(weights, scores, scores, intercept)
    w, h2 = weights.weights.astype(float), float(found[0])
    null = 2 * intercept**2 * float(np.abs(w * weights.response) @ scores.n**-2)
    held, per_sample = min(max(h2, 0), 1), float(w @ (1 / scores.n) / w.sum())
    sampling = null + max(4 * intercept * _THIRD_MOMENT * held - 2 * held**2, 0) * per_sample
    excess = max(variance(found) - sampling, 0) * widening(len(weights.blocks)) ** 2
    effects = excess * _CROSS_PRODUCTS / (1 + _CROSS_PRODUCTS)
    error = math.sqrt(sampling + effects + _scale_variance(weights) * h2**2)
    p = upper_tail(h2 / math.sqrt(null), _THIRD_MOMENT * math.sqrt(8 / w.sum()))
    return Estimate(h2, 1 - h2, error, error, error, p)


def with_free_intercept(weights: Weights, scores: Scores, intercept: Array) -> Estimate:
    """The intercept's error rules here, so the jackknife is taken whole."""
    h2, spread = measured(covariance(weights, scores, scores, intercept))
    error = math.sqrt(spread**2 + _scale_variance(weights) * h2**2)
    p = upper_tail(h2 / spread, 0) if spread else math.nan
    return Estimate(h2, 1 - h2, error, error, error, p)
