"""One estimator's answer for one trait."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

from scipy.special import chdtrc, ndtri

from zeroest_cli.arrays import Array

__all__ = ["Estimate"]

Z_95 = 1.959963984540054
NAN = math.nan
# A ratio's interval is unbounded unless its denominator is this many standard errors above zero.
WEAK_BELOW = 2
NOT_SETTLED = "the passes ended before the estimate settled"


def upper_tail(score: float, skewness: float) -> float:
    """P(S > score) for a standardised quadratic form, from the chi-square of equal skewness."""
    if not math.isfinite(score):
        return NAN
    if skewness < 1e-3:
        tail = math.erfc(score / math.sqrt(2)) / 2
    else:
        df = 8 / skewness**2
        tail = float(chdtrc(df, max(df + score * math.sqrt(2 * df), 0)))
    return max(tail, 1e-300)


def either_test(reml_p: float, weighted_p: float) -> float:
    """REML's test is the stronger on even effects, and the weighted one on effects in low LD.

    The second counts ten times over, so it adds at most a tenth to the false positives.
    """
    return min(reml_p, 10 * weighted_p)


def in_step(p: float, estimate: float) -> float:
    """REML's p, beside another estimate. Only one above zero can have an interval above zero."""
    return p if estimate > 0 else max(p, 0.5) if estimate <= 0 else NAN


@dataclass(frozen=True)
class Estimate:
    """Signal and noise variances, never clipped. What an estimator lacks is NaN.

    `p` tests tau2 = 0 against tau2 > 0. A zero-estimator's `variance_removed` is its share of
    the naive estimator's variance of h2, and `selected` lists the columns that selection chose.
    `beta_squared` holds the naive estimate of each squared coefficient, on plain matrices.
    `settled` is false if the passes over the genotypes ended while the estimate was still moving.
    """

    tau2: float
    sigma2: float
    tau2_se: float = NAN
    sigma2_se: float = NAN
    h2_se: float = NAN
    p: float = NAN
    variance_removed: float = NAN
    selected: tuple[int, ...] = ()
    note: str = ""
    beta_squared: Array | None = field(default=None, repr=False, compare=False)
    settled: bool = True

    @property
    def h2(self) -> float:
        total = self.tau2 + self.sigma2
        return self.tau2 / total if total > 0 else NAN

    @property
    def h2_interval(self) -> tuple[float, float]:
        """95% limits."""
        return self.h2 - Z_95 * self.h2_se, self.h2 + Z_95 * self.h2_se

    @property
    def tested_interval(self) -> tuple[float, float]:
        """`h2_interval`, but excluding zero just when p < 0.025.

        The standard error is that at the estimate, and p has the spread at zero, which is the one
        that decides whether zero is plausible. Where the two disagree, the lower limit takes the
        error that p implies: h2 / z. That error holds only near zero, so the limit never rises
        above the one on the log scale, h2 exp(-1.96 SE / h2).
        """
        low, high = self.h2_interval
        if not (self.h2 > 0 and math.isfinite(low + self.p)) or (low > 0) == (self.p < 0.025):
            return low, high
        implied = 1 - Z_95 / max(-float(ndtri(self.p)), 1)
        return self.h2 * min(implied, math.exp(-Z_95 * self.h2_se / self.h2)), high

    @property
    def tau2_interval(self) -> tuple[float, float]:
        """95% limits."""
        return self.tau2 - Z_95 * self.tau2_se, self.tau2 + Z_95 * self.tau2_se

    def scaled(self, factor: float) -> Self:
        """The estimate for a response whose variance is `factor` times as large."""
        variances = ("tau2", "sigma2", "tau2_se", "sigma2_se")
        return replace(self, **{name: factor * getattr(self, name) for name in variances})

    def with_hidden_signal(self, captured: float) -> Self:
        """The estimate when the covariates show only the fraction `captured` of the signal."""
        tau2 = self.tau2 / captured
        errors = {
            name: getattr(self, name) / captured for name in ("tau2_se", "sigma2_se", "h2_se")
        }
        return replace(self, tau2=tau2, sigma2=self.sigma2 + (self.tau2 - tau2), **errors)


def as_settled(estimate: Estimate, settled: bool) -> Estimate:
    return estimate if settled else replace(estimate, note=NOT_SETTLED, settled=False)


def no_estimate(reason: str) -> Estimate:
    return Estimate(NAN, NAN, note=reason)


NO_CONTRAST = no_estimate("too little data to tell signal from noise")
