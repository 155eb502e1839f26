"""How a variant's effect variance may depend on its annotations: v = F t / p, for columns F.

After the user's annotations comes a hidden baseline: a constant, then broken lines in the ranks of
LD score and of frequency. Each category also gets its own such lines. Without them, a category
that is enriched only among its low-LD variants would be misjudged as REML misjudges a genome.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.partition.ranks import mean_ranks
from zeroest_cli.ld.marginal.baseline import hats

# The lines bend at these quantiles. A category's knots are among the genome's.
_LD_KNOTS, _OWN_LD_KNOTS = (0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 1), (0, 0.3, 0.7, 1)
_FREQUENCY_KNOTS = (0, 0.2, 0.5, 1)
_SHARED, _OWN = len(_LD_KNOTS) + len(_FREQUENCY_KNOTS) - 2, len(_OWN_LD_KNOTS)
COLUMNS_PER_ANNOTATION = 1 + _OWN
# A column adds nothing if those before it leave less than this of its sum of squares.
_SPANNED = 1e-7
_STEP = 4096
# With fewer variants than these in a category, or in all for each one, own lines only add noise.
_FEWEST_MEMBERS, _VARIANTS_PER_CATEGORY = 50, 200


def most_columns(annotations: int) -> int:
    return 1 + _SHARED + COLUMNS_PER_ANNOTATION * annotations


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


class Term:
    """An annotation of booleans is a category, and any other is continuous."""

    def __init__(self, values: Array, baseline: Baseline) -> None:
        self.values, self._baseline, self.is_category = values, baseline, values.dtype == bool
        self.size = int(np.count_nonzero(values))
        self.centre = 0 if self.is_category else values.mean(dtype=float)
        self.scale = 1 if self.is_category else values.std(dtype=float) or 1

    @cached_property
    def line_means(self) -> Array:
        return self._baseline.per_category[self.values].mean(axis=0, dtype=float)


def with_own_lines(terms: Sequence[Term], variants: int) -> list[int]:
    """The largest categories, as far as the variants go. One that holds all has the genome's."""
    sizes = np.array([term.size * term.is_category for term in terms], int)
    fitting = np.flatnonzero((sizes >= _FEWEST_MEMBERS) & (sizes < variants))
    largest = fitting[np.argsort(-sizes[fitting], kind="stable")]
    return sorted(largest[: variants // _VARIANTS_PER_CATEGORY].tolist())


class Candidates:
    """The terms, the constant, the genome's lines, and then those of each term that is `bent`.

    Every column but the categories and the constant is centred, within its category if it has one.
    So a category's coefficient is what it adds to its average variant, all else being equal.
    """

    def __init__(self, terms: Sequence[Term], baseline: Baseline, bent: Sequence[int]) -> None:
        self.terms, self.baseline, self.bent = terms, baseline, bent
        self.variants, self._lines = baseline.per_category.shape
        self._first_line = len(terms) + 1 + baseline.shared.shape[1]
        self.size = self._first_line + self._lines * len(bent)

    def columns(self, span: slice | Array) -> Array:
        """(columns, variants)"""
        named = [(term.values[span] - term.centre) / term.scale for term in self.terms]
        shared, per_category = (features[span].T for features in self.baseline)
        bent = (
            self.terms[k].values[span] * (per_category - self.terms[k].line_means[:, None])
            for k in self.bent
        )
        return np.vstack([*named, np.ones(shared.shape[1]), shared, *bent], dtype=np.float32)

    @cached_property
    def gram(self) -> Array:
        blocks = (
            self.columns(slice(start, start + _STEP)).astype(float)
            for start in range(0, self.variants, _STEP)
        )
        return sum((block @ block.T for block in blocks), np.zeros(1)) / self.variants

    def lines_of(self, term: int) -> range:
        """The places of a term's own lines."""
        if term not in self.bent:
            return range(0)
        first = self._first_line + self._lines * self.bent.index(term)
        return range(first, first + self._lines)

    def part(self, terms: Sequence[int], bent: Sequence[int]) -> tuple["Candidates", Array]:
        """With only these terms and their lines, and where its columns are among the present."""
        chosen = [self.terms[term] for term in terms]
        part = Candidates(chosen, self.baseline, [terms.index(term) for term in bent])
        lines = (place for term in bent for place in self.lines_of(term))
        places = np.array([*terms, *range(len(self.terms), self._first_line), *lines])
        part.gram = self.gram[np.ix_(places, places)]
        return part, places

    @property
    def last_is_new(self) -> bool:
        """Whether the last term adds to the others and the constant."""
        count = len(self.terms)
        order = [count, *range(count)]
        return count in independent_columns(self.gram[np.ix_(order, order)])


class EffectModel:
    """Its columns are those of the `candidates` that add to the ones before them."""

    def __init__(self, candidates: Candidates) -> None:
        self.candidates, self.variants = candidates, candidates.variants
        terms, gram, count = candidates.terms, candidates.gram, len(candidates.terms)
        sizes = np.array([term.size for term in terms])
        self.shares = np.where([term.is_category for term in terms], sizes / self.variants, np.nan)
        self.kept = kept = independent_columns(gram)
        self.size, self.named = len(kept), int(np.count_nonzero(kept <= count))
        self.is_spanned = ~np.isin(np.arange(count), kept)
        # Each of these, times t, gives: a category's variance, the total, and a coefficient.
        self.sums, self.total = gram[:count, kept], gram[count, kept]
        scales = np.array([term.scale for term in terms])
        self.coefficients = np.equal.outer(np.arange(count), kept) / scales[:, None]
        # And these give how much a category's variance leans on each of its own features.
        self.slopes = [gram[list(candidates.lines_of(k))][:, kept] for k in range(count)]
        self._named_gram = gram[np.ix_(kept[: self.named], kept[: self.named])]
        self.even = np.linalg.solve(gram[np.ix_(kept, kept)], self.total)  # F t = 1
        overlaps = gram[:count, :count][~np.eye(count, dtype=bool)]
        self.is_partition = bool(sizes.sum() == self.variants and not overlaps.any())

    @classmethod
    def of(cls, annotations: Sequence[Array], baseline: Baseline) -> Self:
        terms = [Term(values, baseline) for values in annotations]
        return cls(Candidates(terms, baseline, with_own_lines(terms, len(baseline.shared))))

    def columns(self, span: slice) -> Array:
        """(columns, variants) of F'. The first `named` are the annotations and the constant."""
        return self.candidates.columns(span)[self.kept]

    def own_lines(self, number: int) -> Array:
        """Each row, times t, gives the coefficient of one of a category's own lines."""
        return np.eye(self.size)[np.isin(self.kept, self.candidates.lines_of(number))]

    def leverage(self, number: int) -> float:
        """One over the variance that the other annotations leave of this one."""
        row = self.coefficients[number, : self.named]
        return float(row @ np.linalg.solve(self._named_gram, row))

    def splits(self, number: int, variants: Array) -> bool:
        """Whether a category holds some of these variants, but not all."""
        term = self.candidates.terms[number]
        return term.is_category and 0 < np.count_nonzero(term.values[variants]) < len(variants)

    def share_categories(self, variants: Array) -> bool:
        return not any(self.splits(number, variants) for number in range(len(self.shares)))

    def of_single_variants(self, variants: Array) -> Array:
        """(variants, columns): for each, the t that best describes a variance of one on it alone.

        It uses only the named columns. Every category's sum, and the total, are then exact.
        """
        columns = self.candidates.columns(variants)[self.kept[: self.named]]
        fitted = np.linalg.solve(self._named_gram, columns.astype(float)).T
        return np.pad(fitted, [(0, 0), (0, self.size - self.named)])
