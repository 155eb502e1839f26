"""Q beyond the windows: too faint to know pair by pair, but worth several percent in all.

On each chromosome it is taken as h_j' B h_k, for a few features h of the variants. B is a least
squares fit to the far pairs' r^2, whose sums come from Gram matrices of the samples:

    sum over j and k of h_ja h_kb r_jk^2 = <G_a, G_b>,   with G_a = X diag(h_a) X'

Pairs on different chromosomes show what the panel's own structure and relatives add to every r^2.
A GWAS is adjusted for those, so that much is taken off every pair.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.scaled import ScaledGenotypes

_STEP = 256


class FarSums(NamedTuple):
    """Over a chromosome's sampled variants, for each feature or pair of features."""

    grams: Array
    totals: Array  # Of h.
    design: Array  # Of h h'.
    far: Array  # Of h_j h_k' times r^2 less chance, over the far pairs.


class Piece(NamedTuple):
    """The columns that some long rows have on a span of variants."""

    span: slice
    rows: Array


class _Overlap(NamedTuple):
    """The variants that a span shares with one chromosome."""

    chromosome: int
    in_panel: slice
    in_span: slice


def unit_rows(x: Array) -> Array:
    """Their products are correlations. A standardised variant with no carrier here becomes 0."""
    x = x - x.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(x, axis=1, keepdims=True)
    x *= (lengths > 0.1) / np.maximum(lengths, 0.1)
    return x


def far_sums(genotypes: ScaledGenotypes, features: Array, first: Array) -> FarSums:
    """No feature is negative. A variant is near those before it from `first` on."""
    x = unit_rows(genotypes.read().dense())
    h, chance = features * x.any(axis=1), 1 / (x.shape[1] - 1)
    roots = (x * np.sqrt(feature, dtype=np.float32)[:, None] for feature in h)
    grams = np.array([root.T @ root for root in roots]).reshape(len(h), -1)
    far = _all_pairs(grams.astype(float), h.sum(axis=1), chance) - (1 - chance) * h @ h.T
    for start in range(0, len(x), _STEP):
        block, before = slice(start, start + _STEP), np.arange(first[start], start + _STEP)
        before = before[before < len(x)]
        is_near = (before >= first[block, None]) & (before < np.arange(len(x))[block, None])
        near = h[:, block] @ (((x[block] @ x[before].T) ** 2 - chance) * is_near) @ h[:, before].T
        far -= near + near.T
    return FarSums(grams, h.sum(axis=1), h @ h.T, far)


def _all_pairs(grams: Array, totals: Array, chance: float) -> Array:
    return grams @ grams.T - chance * np.outer(totals, totals)


def _fitted(design: Array, sums: Array) -> Array:
    inverse = np.linalg.pinv(design, 1e-8, hermitian=True)
    return inverse @ sums @ inverse


@dataclass(frozen=True)
class FarLd:
    features: Array
    chromosomes: Sequence[slice]
    coefficients: Sequence[Array]
    unlinked: float  # The mean r^2 beyond chance between chromosomes. NaN with only one.

    @classmethod
    def of(
        cls, features: Array, chromosomes: Sequence[slice], sums: Iterable[FarSums], samples: int
    ) -> Self:
        """The first feature is constant. Only one chromosome's Gram matrices are held at a time."""
        chance, size = 1 / (samples - 1), len(features)
        grams, totals = np.zeros((size, samples**2)), np.zeros(size)
        design, within = np.zeros((2, size, size))
        coefficients, linked_pairs = [], 0.0
        for chromosome in sums:
            grams = grams + chromosome.grams
            totals = totals + chromosome.totals
            design = design + chromosome.design
            within += _all_pairs(chromosome.grams.astype(float), chromosome.totals, chance)
            linked_pairs += chromosome.totals[0] ** 2
            coefficients.append(_fitted(chromosome.design, chromosome.far))
        pairs = totals[0] ** 2 - linked_pairs
        # A stray contig beside one chromosome has too few pairs to set the level for all.
        if pairs <= 0.2 * linked_pairs:
            return cls(features, chromosomes, coefficients, np.nan)
        between = (_all_pairs(grams, totals, chance) - within) / pairs
        level = _fitted(design, between * totals[0] ** 2)
        return cls(features, chromosomes, [b - level for b in coefficients], float(between[0, 0]))

    def loadings(self, pieces: Iterable[Piece], rows: int) -> Array:
        """(chromosomes, rows, features) of v'H B, for the rows v that come in pieces."""
        sums = np.zeros((len(self.chromosomes), rows, len(self.features)))
        for span, vectors in pieces:
            for number, in_panel, in_span in self._overlaps(span):
                sums[number] += vectors[:, in_span] @ self.features[:, in_panel].T
        return sums @ np.reshape(self.coefficients, (-1, len(self.features), len(self.features)))

    def on(self, span: slice, loadings: Array) -> Array:
        """The far in_panel of Q v, for these variants."""
        products = np.zeros((loadings.shape[1], span.stop - span.start), np.float32)
        for number, in_panel, in_span in self._overlaps(span):
            products[:, in_span] = loadings[number] @ self.features[:, in_panel]
        return products

    def times(self, vectors: Array) -> Array:
        whole = slice(0, vectors.shape[1])
        return self.on(whole, self.loadings([Piece(whole, vectors)], len(vectors)))

    def _overlaps(self, span: slice) -> Iterable[_Overlap]:
        for number, chromosome in enumerate(self.chromosomes):
            low, high = max(chromosome.start, span.start), min(chromosome.stop, span.stop)
            if low < high:
                yield _Overlap(number, slice(low, high), slice(low - span.start, high - span.start))
