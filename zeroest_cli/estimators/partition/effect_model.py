"""How a variant's effect variance may depend on its annotations: v = F t / p, for columns F.

After the user's annotations comes a hidden baseline: a constant, then broken lines in the ranks of
LD score and of frequency. Each category also gets its own such lines. Without them, a category
that is enriched only among its low-LD variants would be misjudged as REML misjudges a genome.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.partition.ranks import mean_ranks
from zeroest_cli.ld.marginal.baseline import hats

# The lines bend at these quantiles. A category's knots are among the genome's.
_LD_KNOTS, _OWN_LD_KNOTS = (0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 1), (0, 0.3, 0.7, 1)
_FREQUENCY_KNOTS = (0, 0.2, 0.5, 1)
_SHARED, _OWN = len(_LD_KNOTS) + len(_FREQUENCY_KNOTS) - 2, len(_OWN_LD_KNOTS)
# A column adds nothing if those before it leave less than this of its sum of squares.
_SPANNED = 1e-7
_STEP = 4096
# With fewer variants than these in a category, or in all for each one, own lines only add noise.
_FEWEST_MEMBERS, _VARIANTS_PER_CATEGORY = 50, 200


def most_columns(annotations: int) -> int:
    return 1 + _SHARED + (1 + _OWN) * annotations


def ranks(values: Array) -> Array:
    """From 0 to 1. Ties share their middle."""
    return (mean_ranks(values) - 0.5) / len(values)


def _hats(rank: Array, knots: Sequence[float]) -> list[Array]:
    """With a constant, these span the lines that bend at the knots."""
    return hats(rank, knots)[1:]


class Baseline(NamedTuple):
    """(variants, features): those of the whole genome, and those that each category gets."""

    shared: Array
    per_category: Array

    @classmethod
    def of(cls, ld_scores: Array, frequency: Array) -> Self:
        ld, common = ranks(ld_scores), ranks(frequency)
        shared = np.column_stack(_hats(ld, _LD_KNOTS) + _hats(common, _FREQUENCY_KNOTS))
        shared -= shared.mean(axis=0, dtype=float)
        return cls(shared, np.column_stack(_hats(ld, _OWN_LD_KNOTS) + _hats(common, (0, 1))))

    @classmethod
    def none(cls, variants: int) -> Self:
        return cls(*np.zeros((2, variants, 0), np.float32))


def independent_columns(gram: Array) -> Array:
    """Those that add to the ones before them. LAPACK's pivoting would not keep to that order."""
    left, kept = gram.copy(), []
    for k in range(len(gram)):
        if left[k, k] > _SPANNED * gram[k, k]:
            kept.append(k)
            left[k:, k:] -= np.outer(left[k:, k], left[k, k:] / left[k, k])
    return np.array(kept)


def _with_own_lines(sizes: Array, variants: int) -> Array:
    """The largest categories, as far as the variants go. One that holds all has the genome's."""
    fitting = np.flatnonzero((sizes >= _FEWEST_MEMBERS) & (sizes < variants))
    largest = fitting[np.argsort(-sizes[fitting], kind="stable")]
    return np.sort(largest[: variants // _VARIANTS_PER_CATEGORY])


class EffectModel:
    """An annotation of booleans is a category, and any other is continuous.

    Every column but the categories and the constant is centred, within its category if it has one.
    So a category's coefficient is what it adds to its average variant, all else being equal.
    """

    def __init__(self, annotations: Sequence[Array], baseline: Baseline) -> None:
        self._annotations, self._baseline = annotations, baseline
        self.variants, count = len(annotations[0]), len(annotations)
        is_category = np.array([values.dtype == bool for values in annotations])
        sizes = np.array([np.count_nonzero(values) for values in annotations])
        self.shares = np.where(is_category, sizes / self.variants, np.nan)
        self._centres = [
            0 if values.dtype == bool else values.mean(dtype=float) for values in annotations
        ]
        self._scales = [
            1 if values.dtype == bool else values.std(dtype=float) or 1 for values in annotations
        ]
        self._bent = _with_own_lines(sizes * is_category, self.variants)
        self._means = [
            baseline.per_category[annotations[k]].mean(axis=0, dtype=float) for k in self._bent
        ]

        blocks = (
            self._candidates(slice(start, start + _STEP)).astype(float)
            for start in range(0, self.variants, _STEP)
        )
        gram = sum((block @ block.T for block in blocks), np.zeros(1)) / self.variants
        self._kept = kept = independent_columns(gram)
        self.size, self.named = len(kept), int(np.count_nonzero(kept <= count))
        self.is_spanned = ~np.isin(np.arange(count), kept)
        # Each of these, times t, gives: a category's variance, the total, and a coefficient.
        self.sums, self.total = gram[:count, kept], gram[count, kept]
        self.coefficients = np.equal.outer(np.arange(count), kept) / np.c_[self._scales]
        # And these give how much a category's variance leans on each of its own features.
        of_lines = gram[count + 1 + baseline.shared.shape[1] :, kept]
        by_category = of_lines.reshape(len(self._bent), baseline.per_category.shape[1], len(kept))
        self.slopes = dict.fromkeys(range(count), of_lines[:0])
        self.slopes |= zip(self._bent.tolist(), by_category, strict=True)
        self._named_gram = gram[np.ix_(kept[: self.named], kept[: self.named])]
        self.even = np.linalg.solve(gram[np.ix_(kept, kept)], self.total)  # F t = 1
        overlaps = gram[:count, :count][~np.eye(count, dtype=bool)]
        self.is_partition = bool(sizes.sum() == self.variants and not overlaps.any())

    def _candidates(self, span: slice | Array) -> Array:
        values = [annotation[span] for annotation in self._annotations]
        named = [(v - c) / s for v, c, s in zip(values, self._centres, self._scales, strict=True)]
        shared, per_category = (features[span].T for features in self._baseline)
        bent = (
            values[k] * (per_category - mean[:, None])
            for k, mean in zip(self._bent, self._means, strict=True)
        )
        return np.vstack([*named, np.ones(len(values[0])), shared, *bent], dtype=np.float32)

    def columns(self, span: slice) -> Array:
        """(columns, variants) of F'. The first `named` are the annotations and the constant."""
        return self._candidates(span)[self._kept]

    def share_categories(self, variants: Array) -> bool:
        """Whether every category holds all of these variants, or none."""
        members = (values[variants] for values in self._annotations if values.dtype == bool)
        return all(held.all() or not held.any() for held in members)

    def of_single_variants(self, variants: Array) -> Array:
        """(variants, columns): for each, the t that best describes a variance of one on it alone.

        It uses only the named columns. Every category's sum, and the total, are then exact.
        """
        columns = self._candidates(variants)[self._kept[: self.named]]
        fitted = np.linalg.solve(self._named_gram, columns.astype(float)).T
        return np.pad(fitted, [(0, 0), (0, self.size - self.named)])
