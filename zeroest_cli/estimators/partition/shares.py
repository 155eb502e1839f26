"""From the joint fit to each category's h2, share, coefficient and test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import NAN, Estimate
from zeroest_cli.estimators.partition.joint_fit import Calibration, JointFit

WEAK_BELOW = 2

Measured = tuple[float, float]
"""A value and its standard error."""
MISSING: Measured = (NAN, NAN)


@dataclass(frozen=True)
class CategoryFit:
    """`h2` and `coefficient` are on the headline's scale. `p` is two-sided."""

    h2: Measured = MISSING
    share: Measured = MISSING
    coefficient: Measured = MISSING
    p: float = NAN


@dataclass(frozen=True)
class PartitionFit:
    categories: list[CategoryFit]
    total: Measured  # The joint fit's own 1 - sigma2, before the shares are put on the headline's.
    weak: bool


def partition(
    calibration: Calibration, forms: Sequence[Array], headline: Estimate, unit: float = 1.0
) -> PartitionFit:
    """A category's h2 is its share of the headline, so that every command gives one total.

    A weak total cannot be divided by, so its gap to the headline is then shared out by variants.
    `unit` is the share of the response's variance that an h2 of one would explain.
    """
    model, fit = calibration.model, JointFit(calibration, *forms)
    whole, noise = calibration.padded(model.total), np.eye(1, len(fit.t))[0] / unit
    genetic, total = float(whole @ fit.t), ((1 - fit.t[0]) / unit, fit.error(noise))
    # One large locus makes the total vary as a whole, which a share does not feel. So its error
    # is that of even effects.
    totals = (
        (genetic, math.sqrt(2 * whole @ calibration.inverse @ whole)),
        (headline.h2, headline.h2_se),
    )
    weak = not all(value > WEAK_BELOW * error for value, error in totals)
    scale = 1 / unit if weak else headline.h2 / genetic
    # The headline errs as the fit's own 1 - sigma2 does, but by its own amount.
    slope = -noise * np.nan_to_num(headline.h2_se / total[1], nan=1)

    def as_h2(part: Array, of_variants: float, at_zero: Array | None = None) -> Measured:
        share = of_variants if weak else float(part @ fit.t) / genetic
        rest = scale * (part - share * whole)
        return share * headline.h2 + float(rest @ fit.t), fit.error(rest + share * slope, at_zero)

    def category(
        part: Array, slopes: Array, of_variants: float
    ) -> tuple[Measured, Measured, float]:
        if of_variants == 1:
            return (headline.h2, headline.h2_se), MISSING if weak else (1.0, 0.0), NAN
        own, share = float(part @ fit.t), MISSING
        at_zero = fit.nearest(part, slopes, 0) if own < 0 else None
        if not weak:
            share = own / genetic, fit.error((part - own / genetic * whole) / genetic, at_zero)
        # Its variants' mean variance is the others' just if its share is that of its variants.
        gap, others = part - of_variants * whole, max(genetic - own, 0) / (1 - of_variants)
        null = fit.nearest(gap, slopes, min(others * of_variants / own, 1) if own > 0 else 0)
        return as_h2(part, of_variants, at_zero), share, fit.test(gap, null)

    found = []
    for k, of_variants in enumerate(model.shares.tolist()):
        h2, share, p, added, count = MISSING, MISSING, NAN, MISSING, model.variants
        if of_variants > 0:
            part, slopes = map(calibration.padded, (model.sums[k], model.slopes[k]))
            h2, share, p = category(part, slopes, of_variants)
        if model.is_partition and of_variants > 0:
            added, count = h2, round(of_variants * count)
        elif not model.is_spanned[k]:
            added = as_h2(calibration.padded(model.coefficients[k]), 0)
        found.append(CategoryFit(h2, share, (added[0] / count, added[1] / count), p))
    return PartitionFit(found, total, weak)
