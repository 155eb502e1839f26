"""The factor L in Z = X L': banded for the whitening, or diagonal for weights on the variants."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.block import GenotypeBlock
from zeroest_cli.ld.band import LdBlock

_DENSE_VARIANTS = 512


@dataclass(frozen=True)
class Banded:
    """Consecutive blocks' rows of L. Indices count from the first block's context."""

    blocks: Sequence[LdBlock]
    rows: Sequence[Array]

    def __iter__(self) -> Iterator[tuple[LdBlock, Array]]:
        return zip(self.blocks, self.rows, strict=True)

    def apply(self, vectors: Array) -> Array:
        """L V: from context and blocks to the blocks alone."""
        return np.concatenate([rows @ vectors[block.span] for block, rows in self])

    def precision(self, vectors: Array) -> Array:
        """L'L V: these blocks' share of the inverse covariance, times V."""
        result = np.zeros(vectors.shape, np.float32)
        for block, rows in self:
            result[block.span] += rows.T @ (rows @ vectors[block.span])
        return result

    def row_squares(self, genotypes: GenotypeBlock) -> Array:
        """Each sample's sum of z^2."""
        parts = (genotypes.row_squares(block.first, rows.T) for block, rows in self)
        return sum(parts, np.zeros(1))

    def dense_parts(self, genotypes: GenotypeBlock) -> Iterator[Array]:
        """The rows of Z', a few at a time."""
        return (rows @ genotypes.dense(block.first, block.stop) for block, rows in self)


@dataclass(frozen=True)
class Diagonal:
    """L'L = diag(weights), with the methods of `Banded`. It needs no context."""

    weights: Array

    def apply(self, vectors: Array) -> Array:
        return np.sqrt(self.weights)[:, None] * vectors

    def precision(self, vectors: Array) -> Array:
        return self.weights[:, None] * vectors

    def row_squares(self, genotypes: GenotypeBlock) -> Array:
        return genotypes.power_sums(self.weights, 2)

    def dense_parts(self, genotypes: GenotypeBlock) -> Iterator[Array]:
        for start in range(0, len(self.weights), _DENSE_VARIANTS):
            stop = start + _DENSE_VARIANTS
            yield Diagonal(self.weights[start:stop]).apply(genotypes.dense(start, stop))


Factor: TypeAlias = Banded | Diagonal
