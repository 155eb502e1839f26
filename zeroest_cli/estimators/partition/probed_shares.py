"""The categories' shares on genotypes, with the errors that the probes give them."""

import math
from itertools import product

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import WEAK_BELOW, Estimate
from zeroest_cli.estimators.loci.confirm import LargeLoci
from zeroest_cli.estimators.partition.joint_fit import Chances, JointFit
from zeroest_cli.estimators.partition.shares import MISSING, CategoryShare, Measured, on_headline

_MOST_PLACED = 8


def _placements(shares: Array, of_variants: Array | float, known: float = 0.0) -> Chances:
    """With no enrichment, each large locus lies in a category with the chance `of_variants`.

    For each way to place them: what they add to the category beyond its due, less the part of
    that which is `known`, because those loci were taken out of the trait.
    """
    # Beyond the largest few, a locus counts at its mean.
    largest = np.argsort(-shares, kind="stable")[:_MOST_PLACED]
    inside = np.broadcast_to(of_variants, shares.shape)[largest]
    ways = np.array(list(product((False, True), repeat=len(largest))), bool)
    values = (ways - inside) @ shares[largest] - known
    chances = np.where(ways, inside, 1 - inside).prod(axis=1)
    return zip(values.tolist(), chances.tolist(), strict=True)


class ProbedShares:
    """A `FittedModel`. `unit` is the share of the response's variance that an h2 of one explains.

    `staying` has the shares of any large loci that are still in the response. The other arrays
    are contrasts: each, times t, gives what it is named for.
    """

    def __init__(self, fit: JointFit, headline: Estimate, unit: float, staying: Array) -> None:
        self._fit, self._model, self._h2, self._unit = fit, fit.joint.model, headline.h2, unit
        self._whole, self._staying = fit.joint.padded(self._model.total), staying
        self._genetic = float(self._whole @ fit.t)
        noise = fit.joint.not_genetic / unit
        self.total: Measured = 1 / unit - noise @ fit.t, fit.error(noise)
        # One large locus makes the total vary as a whole, which a share does not feel. So its
        # error is that of even effects.
        self.weak = self._fit_is_weak = not (
            self._genetic > WEAK_BELOW * fit.working_error(self._whole)
            and headline.h2 > WEAK_BELOW * headline.h2_se
        )
        # The headline errs as the fit's own 1 - sigma2 does, but by its own amount.
        self._headline = -noise * np.nan_to_num(headline.h2_se / self.total[1], nan=1)

    def _on_headline(self, part: Array, of_variants: float) -> tuple[float, Array]:
        """Its h2, and by the delta method the contrast that errs as that does."""
        variance, weak = float(part @ self._fit.t), self._fit_is_weak
        h2 = on_headline(variance, self._genetic, self._h2, of_variants, weak, self._unit)
        share = of_variants if weak else variance / self._genetic
        scale = 1 / self._unit if weak else self._h2 / self._genetic
        return h2, scale * (part - share * self._whole) + share * self._headline

    def _part(self, number: int) -> tuple[Array, Array | None]:
        """A category's variance. A negative one cannot be true, so it also gets the D at zero."""
        fit = self._fit
        part = fit.joint.padded(self._model.sums[number])
        slopes = fit.joint.padded(self._model.slopes[number])
        return part, fit.nearest(part, slopes, 0) if part @ fit.t < 0 else None

    def _null(self, number: int, of_variants: float) -> tuple[Array, Array]:
        """The contrast that is zero if a category is not enriched, and the D of such a model."""
        fit = self._fit
        part = fit.joint.padded(self._model.sums[number])
        slopes, variance = fit.joint.padded(self._model.slopes[number]), float(part @ fit.t)
        # Its variants' mean variance is the others' just if its share is that of its variants.
        gap = part - of_variants * self._whole
        like_the_others = max(self._genetic - variance, 0) / (1 - of_variants) * of_variants
        kept = min(like_the_others / variance, 1) if variance > 0 else 0
        return gap, fit.nearest(gap, slopes, kept)

    def category(self, number: int, of_variants: float) -> CategoryShare:
        fit, genetic, (part, at_zero) = self._fit, self._genetic, self._part(number)
        (h2, slopes), share = self._on_headline(part, of_variants), MISSING
        if not self.weak:
            ratio = float(part @ fit.t) / genetic
            share = ratio, fit.error((part - ratio * self._whole) / genetic, at_zero)
        p = fit.test(*self._null(number, of_variants), _placements(self._staying, of_variants))
        return CategoryShare((h2, fit.error(slopes, at_zero)), share, p)

    def coefficient(self, number: int) -> Measured:
        value, slopes = self._on_headline(
            self._fit.joint.padded(self._model.coefficients[number]), 0
        )
        return value, self._fit.error(slopes)

    def _chances_of_coefficient(self, number: int) -> Chances:
        """A locus moves the coefficient by its share, times its residual, times the leverage."""
        of_variants, leverage = self._model.shares[number], self._model.leverage(number)
        if math.isnan(of_variants):  # The residual is then taken to be one deviation, either way.
            return _placements(2 * math.sqrt(leverage) * self._staying, 0.5)
        return _placements(leverage * self._staying, of_variants)

    def p_of_coefficient(self, number: int) -> float:
        fit = self._fit
        contrast = fit.joint.padded(self._model.coefficients[number])
        null = fit.nearest(contrast, fit.joint.padded(self._model.own_lines(number)), 0)
        return min(fit.tails(contrast, null, self._chances_of_coefficient(number))[0], 1)


class SharesWithLoci(ProbedShares):
    """For a `fit` of what some large `loci` leave of the trait, scaled to a variance of one.

    A locus's share goes straight to the categories of its lead, and the fit shares out the rest of
    the `headline`. A share v has the error of a squared correlation, 4 v (1 - v)^2 / df.
    """

    def __init__(
        self, fit: JointFit, headline: Estimate, loci: LargeLoci, staying: Array, residual_df: int
    ) -> None:
        self._loci, self._left, self._df = loci.whole_shares, loci.left, residual_df
        self._whole_h2, of_loci = headline.h2, float(self._loci.sum())
        h2 = (headline.h2 - of_loci) / self._left
        # What the loci's own error leaves of the headline's. Most of theirs cancels against it.
        error = max(headline.h2_se**2 - (1 - h2) ** 2 * self._variance(of_loci), 0) ** 0.5
        super().__init__(
            fit, Estimate(h2, 1 - h2, h2_se=error / self._left), 1.0, staying / self._left
        )
        self._rivals, self._placed = loci.rivals, self._model.of_single_variants(loci.variants)
        self.total = 1 + loci.hidden - self._left * (1 - self.total[0]), self._left * self.total[1]
        self.weak = not headline.h2 > WEAK_BELOW * headline.h2_se

    def _variance(self, share: float) -> float:
        share = min(max(share, 0), 1)
        return 4 * share * (1 - share) ** 2 / self._df

    def category(self, number: int, of_variants: float) -> CategoryShare:
        fit, left = self._fit, self._left
        part, at_zero = self._part(number)
        is_inside = self._placed @ self._model.sums[number] > 0.5
        inside, outside = float(self._loci @ is_inside), float(self._loci @ ~is_inside)
        of_rest, slopes = self._on_headline(part, of_variants)
        h2, share = inside + left * of_rest, MISSING
        # In a scan, a locus may lie on the category's edge, and so be wholly on the wrong side.
        on_edge = self._loci[[self._model.splits(number, rivals) for rivals in self._rivals]]
        doubt = float(on_edge @ on_edge) / 4
        error = math.sqrt((left * fit.error(slopes, at_zero)) ** 2 + self._variance(inside) + doubt)
        if not self.weak:
            ratio = h2 / self._whole_h2
            variance = (left * fit.error(slopes - ratio * self._headline, at_zero)) ** 2
            variance += (1 - ratio) ** 2 * self._variance(inside)
            variance += ratio**2 * self._variance(outside) + doubt
            share = ratio, math.sqrt(variance) / self._whole_h2
        known = (inside - of_variants * (inside + outside)) / left
        placements = _placements(np.r_[self._loci / left, self._staying], of_variants, known)
        p = fit.test(*self._null(number, of_variants), placements)
        return CategoryShare((h2, error), share, p, int(is_inside.sum()))

    def coefficient(self, number: int) -> Measured:
        value, error = super().coefficient(number)
        of_loci = self._loci * (self._placed @ self._model.coefficients[number])
        variance = (self._left * error) ** 2 + of_loci @ of_loci
        return self._left * value + float(of_loci.sum()), math.sqrt(variance)

    def _chances_of_coefficient(self, number: int) -> Chances:
        """A locus lies in the category as often as do the variants with its other annotations."""
        model, of_variants = self._model, self._model.shares[number]
        if math.isnan(of_variants):
            return super()._chances_of_coefficient(number)
        leverage, moves = model.leverage(number), self._placed @ model.coefficients[number]
        is_inside = self._placed @ model.sums[number] > 0.5
        expected = (is_inside - moves / leverage).clip(of_variants / 2, (1 + of_variants) / 2)
        loci = leverage * self._loci / self._left
        chances = np.r_[expected, np.full(len(self._staying), of_variants)]
        known = float(loci @ (is_inside - expected))
        return _placements(np.r_[loci, leverage * self._staying], chances, known)
