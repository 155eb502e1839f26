"""The banded factor L, such that Z = X L' has nearly uncorrelated columns.

With S the reference's covariance of a block and its context, the block's rows of
chol(S + ridge)^-1 turn [context, block] into the whitened block. That a whitened K frees h2 from
the architecture is due to Ma and Dicker (arXiv:1901.02936).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.band import LdBlock, covariances


@dataclass(frozen=True)
class Factor:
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


def fit_factor(groups: list[ScaledGenotypes], blocks: Sequence[LdBlock], ridge: Array) -> Factor:
    """Fit the blocks' rows of L on all the groups' samples, each group centred on its own."""
    rows = []
    for block, covariance in zip(blocks, covariances(groups, blocks), strict=True):
        covariance[np.diag_indices_from(covariance)] += ridge[block.span]
        try:
            lower = np.linalg.cholesky(covariance).astype(np.float32)  # Reads the lower triangle.
        except np.linalg.LinAlgError as error:
            message = "The reference's LD matrix is singular at this ridge. Raise --ld-ridge."
            raise InputError(message) from error
        last = np.eye(len(lower), block.stop - block.start, block.first - block.start, np.float32)
        rows.append(solve_triangular(lower, last, trans="T", lower=True, check_finite=False).T)
    return Factor(blocks, rows)
