"""Categories from marginal statistics. Effects have the variances v = F t / p, so that

    E (x_j^2 - a) / n_j = (Q F t)_j / p

Each column of F, over the LD score, weighs these into one equation. Errors are the jackknife's.
"""

from collections.abc import Iterable, Sequence
from itertools import chain, pairwise

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import NAN, Estimate
from zeroest_cli.estimators.partition.effect_model import EffectModel
from zeroest_cli.estimators.partition.shares import (
    MISSING,
    WEAK_BELOW,
    CategoryFit,
    Measured,
    PartitionFit,
)
from zeroest_cli.estimators.sumstats.heritability import Scores, covariance
from zeroest_cli.estimators.sumstats.jackknife import measured, two_sided_p
from zeroest_cli.estimators.sumstats.tilted_weights import TiltedWeights

FEWEST_BLOCKS = 3
# A trace of each block stays in, or a category that lies within one would leave no solution.
_LEFT_OUT = 1 - 1e-6


class CategoryEquations:
    """For traits on the same variants. `products` yields pieces of F'Q."""

    def __init__(
        self,
        weights: TiltedWeights,
        model: EffectModel,
        products: Iterable[tuple[slice, Array]],
        traits: Sequence[Scores],
    ) -> None:
        self._weights, self._model, self._traits = weights, model, traits
        edges, size = weights.blocks.edges, model.size
        self._damping = 1 / np.maximum(weights.ld_scores, 1)
        # For each block: the equations' left sides, then two right sides for each trait.
        sums = np.zeros((len(weights.blocks), size, size + 2 * len(traits)), np.float32)
        for span, responses in products:
            sides = [own for x, n in traits for own in (x[span] ** 2 / n[span], 1 / n[span])]
            right = np.vstack([responses, *sides], dtype=np.float32)
            left = model.columns(span) * self._damping[span]
            inside = np.clip(edges, span.start, span.stop) - span.start
            for block, (low, high) in enumerate(pairwise(inside.tolist())):
                if low < high:
                    sums[block] += left[:, low:high] @ right[:, low:high].T
        whole = sums.sum(axis=0, dtype=float)
        systems = chain([whole], (whole - _LEFT_OUT * own.astype(float) for own in sums))
        self._solved = model.variants * np.array(
            [np.linalg.solve(own[:, :size], own[:, size:]) for own in systems]
        )

    def _blocks_with(self, members: Array) -> float:
        """How many blocks a category rests on in effect, or the rest does if that is fewer."""
        masses = (self._weights.blocks.sums(self._damping * own) for own in (members, ~members))
        return float(min(mass.sum() ** 2 / np.square(mass).sum() for mass in masses))

    def fit(
        self, trait: int, intercept: Array | float, headline: Estimate, values: Sequence[Array]
    ) -> PartitionFit:
        """As for genotypes, a category's h2 is its share of the headline. `values` are F's own."""
        model, scores = self._model, self._traits[trait]
        squares, ones = np.moveaxis(self._solved[:, :, 2 * trait : 2 * trait + 2], 2, 0)
        t = squares - np.reshape(intercept, (-1, 1)) * ones
        genetic, h2 = t @ model.total, covariance(self._weights, scores, scores, intercept)
        total = measured(genetic)
        strong = total[0] > WEAK_BELOW * total[1] and headline.h2 > WEAK_BELOW * headline.h2_se
        weak = not (strong and genetic.min() > 0)

        def as_h2(own: Array, of_variants: float) -> Array:
            return own + of_variants * (h2 - genetic) if weak else own / genetic * h2

        found = []
        for k, of_variants in enumerate(model.shares.tolist()):
            blocks = self._blocks_with(values[k]) if 0 < of_variants < 1 else len(t) - 1

            def with_error(jackknifed: Array, blocks: float = blocks) -> Measured:
                enough = blocks >= FEWEST_BLOCKS
                return measured(jackknifed, blocks) if enough else (float(jackknifed[0]), NAN)

            part, share, p, added, count = MISSING, MISSING, NAN, MISSING, model.variants
            if of_variants == 1:
                part, share = (headline.h2, headline.h2_se), MISSING if weak else (1.0, 0.0)
            elif of_variants > 0:
                own = t @ model.sums[k]
                part = with_error(as_h2(own, of_variants))
                share = MISSING if weak else with_error(own / genetic)
                if blocks >= FEWEST_BLOCKS:
                    p = two_sided_p(own - of_variants * genetic, blocks)
            if model.is_partition and of_variants > 0:
                added, count = part, round(of_variants * count)
            elif not model.is_spanned[k]:
                added = with_error(as_h2(t @ model.coefficients[k], 0))
            found.append(CategoryFit(part, share, (added[0] / count, added[1] / count), p))
        return PartitionFit(found, total, weak)
