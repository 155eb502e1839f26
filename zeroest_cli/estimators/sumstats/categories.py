"""Categories from marginal statistics. Effects have the variances v = F t / p, so that

    E (x_j^2 - a) / n_j = (Q F t)_j / p

Each column of F, over the LD score, weighs these into one equation. Errors are the jackknife's.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from itertools import chain, pairwise

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import NAN, WEAK_BELOW, Estimate
from zeroest_cli.estimators.partition.effect_model import Candidates, EffectModel
from zeroest_cli.estimators.partition.shares import (
    MISSING,
    CategoryShare,
    FittedModel,
    Measured,
    on_headline,
)
from zeroest_cli.estimators.sumstats.heritability import Scores, heritability, left_by_control
from zeroest_cli.estimators.sumstats.jackknife import measured, two_sided_p
from zeroest_cli.estimators.sumstats.tilted_weights import TiltedWeights

FEWEST_BLOCKS = 3
# A trace of each block stays in, or a category that lies within one would leave no solution.
_LEFT_OUT = 1 - 1e-6
# Bins of frequency nearly span the baseline, and without a block the equations could be singular.
_RIDGE = 1e-6


def _damping(weights: TiltedWeights) -> Array:
    return 1 / np.maximum(weights.ld_scores, 1)


def block_sums(
    weights: TiltedWeights,
    model: EffectModel | Candidates,
    products: Iterable[tuple[slice, Array]],
    traits: Sequence[Scores],
) -> Array:
    """For each block: the equations' left sides, then two right sides for each trait.

    `products` yields pieces of F'Q.
    """
    edges, size, damping = weights.blocks.edges, model.size, _damping(weights)
    sums = np.zeros((len(weights.blocks), size, size + 2 * len(traits)), np.float32)
    for span, responses in products:
        sides = [side for x, n in traits for side in (x[span] ** 2 / n[span], 1 / n[span])]
        right = np.vstack([responses, *sides], dtype=np.float32)
        left = model.columns(span) * damping[span]
        inside = np.clip(edges, span.start, span.stop) - span.start
        for block, (low, high) in enumerate(pairwise(inside.tolist())):
            if low < high:
                sums[block] += left[:, low:high] @ right[:, low:high].T
    return sums


def on_columns(sums: Array, columns: Array) -> Array:
    """The `block_sums` of a model that has only these of the columns."""
    _, size, width = sums.shape
    return sums[:, columns[:, None], np.r_[columns, size:width]]


def _blocks_with(weights: TiltedWeights, model: EffectModel, number: int) -> float:
    """How many blocks a category rests on in effect, or the rest does if that is fewer."""
    if not 0 < model.shares[number] < 1:
        return len(weights.blocks)
    members, damping = model.candidates.terms[number].values, _damping(weights)
    masses = (weights.blocks.sums(damping * side) for side in (members, ~members))
    return float(min(mass.sum() ** 2 / np.square(mass).sum() for mass in masses))


class CategoryEquations:
    """For traits on the same variants, from their `block_sums`."""

    def __init__(
        self, weights: TiltedWeights, model: EffectModel, sums: Array, traits: Sequence[Scores]
    ) -> None:
        self._weights, self._model, self._traits = weights, model, traits
        whole, size = sums.sum(axis=0, dtype=float), model.size
        hidden = np.arange(model.named, size)
        whole[hidden, hidden] *= 1 + _RIDGE
        systems = chain([whole], (whole - _LEFT_OUT * block.astype(float) for block in sums))
        self._solved = model.variants * np.array(
            [np.linalg.solve(system[:, :size], system[:, size:]) for system in systems]
        )
        self._blocks = cache(partial(_blocks_with, weights, model))

    def fitted(self, trait: int, intercept: Array | float, headline: Estimate) -> FittedModel:
        squares, ones = np.moveaxis(self._solved[:, :, 2 * trait : 2 * trait + 2], 2, 0)
        by_row = np.reshape(intercept, (-1, 1))
        t = (squares - by_row * ones) / left_by_control(by_row)
        h2 = heritability(self._weights, self._traits[trait], intercept)
        return _JackknifedShares(self._model, t, h2, headline, self._blocks)


class _JackknifedShares:
    """A `FittedModel`. The first axis of t and of h2 is jackknifed.

    `blocks` says how many of the jackknife's blocks each annotation rests on.
    """

    def __init__(
        self,
        model: EffectModel,
        t: Array,
        h2: Array,
        headline: Estimate,
        blocks: Callable[[int], float],
    ) -> None:
        self._model, self._t, self._h2, self._blocks = model, t, h2, blocks
        self._genetic = t @ model.total
        self.total = value, error = measured(self._genetic)
        strong = value > WEAK_BELOW * error and headline.h2 > WEAK_BELOW * headline.h2_se
        self.weak = not (strong and self._genetic.min() > 0)

    def _with_error(self, jackknifed: Array, number: int) -> Measured:
        if self._blocks(number) >= FEWEST_BLOCKS:
            return measured(jackknifed, self._blocks(number))
        return float(jackknifed[0]), NAN

    def category(self, number: int, of_variants: float) -> CategoryShare:
        part, blocks = self._t @ self._model.sums[number], self._blocks(number)
        h2 = on_headline(part, self._genetic, self._h2, of_variants, self.weak)
        share = MISSING if self.weak else self._with_error(part / self._genetic, number)
        gap = part - of_variants * self._genetic
        p = two_sided_p(gap, blocks) if blocks >= FEWEST_BLOCKS else NAN
        return CategoryShare(self._with_error(h2, number), share, p)

    def coefficient(self, number: int) -> Measured:
        part = self._t @ self._model.coefficients[number]
        return self._with_error(on_headline(part, self._genetic, self._h2, 0, self.weak), number)

    def p_of_coefficient(self, number: int) -> float:
        coefficient, blocks = self._t @ self._model.coefficients[number], self._blocks(number)
        half = two_sided_p(coefficient, blocks) / 2 if blocks >= FEWEST_BLOCKS else NAN
        return half if coefficient[0] > 0 else 1 - half
