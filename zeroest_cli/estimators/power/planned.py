"""The standard error and the power that n samples would give, for even effects.

In a large study, the traces of V = h K + s I, for s = 1 - h, settle to what the eigenvalues x of
the LD matrix give. With p for their sum, the filter's strength c solves

    n = s m + sum of cx / (1 + cx),        where m = trace V^-1 = c p / h

Then trace V^-2 is m2 = m / (s + h nu / p), for nu = the sum of x / (1 + cx)^2. The two equations of
the weighted estimator give sigma2 the variance

    2 / m2 + 2 loss nu^2 / (m^2 Q),        where Q = the sum of x^2 / (1 + cx)^2

At c = 0 the second term is the usual 2 Me / n^2, times the weights' loss.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.liability import is_far_from_random, liability_factor
from zeroest_cli.estimators.power.spectrum import LdSpectrum

WANTED_POWER = 0.8
FEWEST_SAMPLES, MOST_SAMPLES = 10, 10**9


class Disease(NamedTuple):
    prevalence: float
    case_share: float


class Outlook(NamedTuple):
    """The errors are of h2 as it is reported."""

    h2_se: float
    power: float
    estimator: str
    reml_h2_se: float = math.nan


def _strength(spectrum: LdSpectrum, n: float, h: float) -> float:
    x, per_strength = spectrum.eigenvalues, spectrum.trace * (1 - h) / h

    def excess(share: float) -> float:
        c = share * n / per_strength
        return share * n + float(c * x / (1 + c * x) @ spectrum.counts) - n

    return float(brentq(excess, 0, 1, xtol=1e-14)) * n / per_strength


def _power_of_ratio(gain: float, signals: Array, counts: Array, alpha: float) -> float:
    """The likelihood ratio has the mean 1 + `gain`, and its signed root is nearly normal.

    A direction has the signal u = h n x / p, of which the filter takes t = u / (1 + u). Where a few
    directions hold much of it, the root spreads by more than one, and its skew lowers its median.
    The ratio's variance is 2 sum(u^2), less the part that a given genetic variance fixes.
    """
    taken, squares = signals / (1 + signals), counts * signals**2
    variance = 2 * squares.sum() * (1 - np.average(taken, weights=squares) ** 2)
    of_root = max(variance / (4 * gain), 1)
    skewness = math.sqrt(8) * (taken**3 @ counts) / (taken**2 @ counts) ** 1.5
    median = math.sqrt(max(1 + gain - of_root, 0)) - skewness / 6
    return float(ndtr((median + ndtri(alpha)) / math.sqrt(of_root)))


def _filtered(spectrum: LdSpectrum, n: float, h: float, kurtosis: float, alpha: float) -> Outlook:
    """The weighted estimator, whose test is REML's."""
    c, s, p = _strength(spectrum, n, h), 1 - h, spectrum.trace
    x, counts = spectrum.eigenvalues, spectrum.counts
    gains = counts / (1 + c * x) ** 2
    m, nu, squares = c * p / h, float(x @ gains), float(x**2 @ gains)
    of_pairs = 2 * nu**2 / squares / m**2
    # h2 = 1 - sigma2 / vy, and the trait's variance vy errs too, as `weighted_estimate` has it.
    tails = max(kurtosis, 0) * 2 * h**2 * s**2 / (h**2 + s**2)
    rest = 2 * (s + h * nu / p) / m + (4 * h * s**2 - 2 * s**2 + tails) / n
    log_determinant = float(np.log1p(c * x) @ counts) + n * math.log(n / m) - n + s * m
    power = _power_of_ratio(max(-log_determinant, 1e-12), h * n * x / p, counts, alpha)
    h2_se, reml_h2_se = (math.sqrt(rest + loss * of_pairs) for loss in (spectrum.loss(c), 1))
    return Outlook(h2_se, power, "spectral", reml_h2_se)


def _pcgc(spectrum: LdSpectrum, n: float, h: float, alpha: float) -> Outlook:
    """A mean over pairs with no filter. The signal adds the first-order term of a U-statistic."""
    at_zero = 2 * spectrum.loss(0) * spectrum.independent_variants / n**2
    error = math.sqrt(at_zero + 4 * h * spectrum.unevenness / n)
    return Outlook(error, float(ndtr((h + ndtri(alpha) * math.sqrt(at_zero)) / error)), "pcgc")


def outlook(
    spectrum: LdSpectrum, n: float, h2: float, disease: Disease | None, alpha: float
) -> Outlook:
    """`alpha` is the level of the one-sided test. A disease's h2 is on the liability scale."""
    if disease is None:
        return _filtered(spectrum, n, h2, 0, alpha)
    factor, variance = liability_factor(*disease), disease.case_share * (1 - disease.case_share)
    if is_far_from_random(*disease):
        observed = _pcgc(spectrum, n, h2 / factor, alpha)
    else:
        observed = _filtered(spectrum, n, h2 / factor, 1 / variance - 6, alpha)
    return observed._replace(h2_se=factor * observed.h2_se, reml_h2_se=factor * observed.reml_h2_se)


def least_samples(outlook_at: Callable[[int], Outlook]) -> int | None:
    """The least n that reaches the `WANTED_POWER`, if any does."""
    sizes = range(FEWEST_SAMPLES, MOST_SAMPLES + 1)
    place = bisect_left(sizes, WANTED_POWER, key=lambda n: outlook_at(n).power)
    return sizes[place] if place < len(sizes) else None
