"""The categories' shares on genotypes, with the errors that the probes give them."""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import WEAK_BELOW, Estimate
from zeroest_cli.estimators.partition.joint_fit import JointFit
from zeroest_cli.estimators.partition.shares import MISSING, CategoryShare, Measured, on_headline


class ProbedShares:
    """A `FittedModel`. `unit` is the share of the response's variance that an h2 of one explains.

    Its arrays are contrasts: each, times t, gives what it is named for.
    """

    def __init__(self, fit: JointFit, headline: Estimate, unit: float = 1.0) -> None:
        self._fit, self._model, self._h2, self._unit = fit, fit.joint.model, headline.h2, unit
        self._whole = fit.joint.padded(self._model.total)
        self._genetic = float(self._whole @ fit.t)
        noise = fit.joint.not_genetic / unit
        self.total: Measured = 1 / unit - noise @ fit.t, fit.error(noise)
        # One large locus makes the total vary as a whole, which a share does not feel. So its
        # error is that of even effects.
        self.weak = not (
            self._genetic > WEAK_BELOW * fit.working_error(self._whole)
            and headline.h2 > WEAK_BELOW * headline.h2_se
        )
        # The headline errs as the fit's own 1 - sigma2 does, but by its own amount.
        self._headline = -noise * np.nan_to_num(headline.h2_se / self.total[1], nan=1)

    def _as_h2(self, part: Array, of_variants: float, change: Array | None = None) -> Measured:
        variance = float(part @ self._fit.t)
        h2 = on_headline(variance, self._genetic, self._h2, of_variants, self.weak, self._unit)
        # The delta method.
        share = of_variants if self.weak else variance / self._genetic
        scale = 1 / self._unit if self.weak else self._h2 / self._genetic
        slopes = scale * (part - share * self._whole) + share * self._headline
        return h2, self._fit.error(slopes, change)

    def category(self, number: int, of_variants: float) -> CategoryShare:
        fit, genetic = self._fit, self._genetic
        part = fit.joint.padded(self._model.sums[number])
        slopes = fit.joint.padded(self._model.slopes[number])
        variance, share = float(part @ fit.t), MISSING
        # A negative variance cannot be true, so its errors are those at zero.
        at_zero = fit.nearest(part, slopes, 0) if variance < 0 else None
        if not self.weak:
            ratio = variance / genetic
            share = ratio, fit.error((part - ratio * self._whole) / genetic, at_zero)

        # Its variants' mean variance is the others' just if its share is that of its variants.
        gap = part - of_variants * self._whole
        like_the_others = max(genetic - variance, 0) / (1 - of_variants) * of_variants
        null = fit.nearest(gap, slopes, min(like_the_others / variance, 1) if variance > 0 else 0)
        return CategoryShare(self._as_h2(part, of_variants, at_zero), share, fit.test(gap, null))

    def coefficient(self, number: int) -> Measured:
        return self._as_h2(self._fit.joint.padded(self._model.coefficients[number]), 0)
