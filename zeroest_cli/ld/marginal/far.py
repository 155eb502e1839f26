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

# Of a chromosome. On a million array variants these limits leave an error of about 0.1% of h2.
MOST_VARIANTS, MOST_SAMPLES = 6144, 640
_STEP = 256


class FarSums(NamedTuple):
    """Over a chromosome's sampled variants, for each feature or pair of features."""

    grams: Array
    totals: Array  # Of h.
    design: Array  # Of h h'.
    far: Array  # Of h_j h_k' times r^2 less chance, over the far pairs.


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
    roots = (x * np.sqrt(own, dtype=np.float32)[:, None] for own in h)
    grams = np.array([root.T @ root for root in roots]).reshape(len(h), -1)
    far = _all_pairs(grams.astype(float), h.sum(axis=1), chance) - (1 - chance) * h @ h.T
    for start in range(0, len(x), _STEP):
        own, before = slice(start, start + _STEP), np.arange(first[start], start + _STEP)
        before = before[before < len(x)]
        is_near = (before >= first[own, None]) & (before < np.arange(len(x))[own, None])
        near = h[:, own] @ (((x[own] @ x[before].T) ** 2 - chance) * is_near) @ h[:, before].T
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
        own, linked_pairs = [], 0.0
        for each in sums:
            grams, totals, design = grams + each.grams, totals + each.totals, design + each.design
            within += _all_pairs(each.grams.astype(float), each.totals, chance)
            linked_pairs += each.totals[0] ** 2
            own.append(_fitted(each.design, each.far))
        pairs = totals[0] ** 2 - linked_pairs
        # A stray contig beside one chromosome has too few pairs to set the level for all.
        if pairs <= 0.2 * linked_pairs:
            return cls(features, chromosomes, own, np.nan)
        between = (_all_pairs(grams, totals, chance) - within) / pairs
        level = _fitted(design, between * totals[0] ** 2)
        return cls(features, chromosomes, [b - level for b in own], float(between[0, 0]))

    def loadings(self, pieces: Iterable[tuple[slice, Array]], rows: int) -> Array:
        """(chromosomes, rows, features) of v'H B, for the rows v that come in pieces."""
        sums = np.zeros((len(self.chromosomes), rows, len(self.features)))
        for span, vectors in pieces:
            for number, part, inside in self._cut(span):
                sums[number] += vectors[:, inside] @ self.features[:, part].T
        return sums @ np.reshape(self.coefficients, (-1, *[len(self.features)] * 2))

    def on(self, span: slice, loadings: Array) -> Array:
        """The far part of Q v, for these variants."""
        found = np.zeros((loadings.shape[1], span.stop - span.start), np.float32)
        for number, part, inside in self._cut(span):
            found[:, inside] = loadings[number] @ self.features[:, part]
        return found

    def times(self, vectors: Array) -> Array:
        whole = slice(0, vectors.shape[1])
        return self.on(whole, self.loadings([(whole, vectors)], len(vectors)))

    def _cut(self, span: slice) -> Iterable[tuple[int, slice, slice]]:
        for number, own in enumerate(self.chromosomes):
            low, high = max(own.start, span.start), min(own.stop, span.stop)
            if low < high:
                yield number, slice(low, high), slice(low - span.start, high - span.start)
