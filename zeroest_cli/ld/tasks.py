"""What one task computes on one chunk of variants. A factor of None means no whitening."""

from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.whitening import Factor

_DENSE_VARIANTS = 512


class Chunk(NamedTuple):
    """Some blocks of variants, preceded by `lead` that are only their context."""

    genotypes: ScaledGenotypes
    lead: int

    @property
    def size(self) -> int:
        return self.genotypes.source.variants - self.lead


def loadings(chunk: Chunk, factor: Factor | None, vectors: Array) -> Array:
    """(2, columns, variants): V'Z and V'X."""
    raw = chunk.genotypes.read().transpose_product(vectors)
    return np.stack([(factor.apply(raw) if factor else raw).T, raw[chunk.lead :].T])


def product(chunk: Chunk, factor: Factor | None, vectors: Array, plain: int) -> Array:
    """ZZ'V = X L'L X'V, but XX'V for the last `plain` columns. L acts on the thin middle."""
    block = chunk.genotypes.read()
    middle = block.transpose_product(vectors)
    if factor:
        whitened = vectors.shape[1] - plain
        middle[:, :whitened] = factor.precision(middle[:, :whitened])
        middle[: chunk.lead, whitened:] = 0
    return block.product(middle)


def sum_of_x(chunk: Chunk, _: Factor | None) -> Array:
    return chunk.genotypes.read().product(np.ones((chunk.size, 1)), chunk.lead)[:, 0]


def row_sums(chunk: Chunk, factor: Factor | None) -> Array:
    """(2, samples): each sample's sum of z^2, and its sum of x."""
    block, sums = chunk.genotypes.read(), np.zeros((2, chunk.genotypes.source.samples))
    if factor:
        for own, rows in factor:
            sums[0] += block.row_squares(own.first, rows.T)
    else:
        sums[0] = block.row_squares(0)
    sums[1] = block.product(np.ones((chunk.size, 1)), chunk.lead)[:, 0]
    return sums


def genetic_values(chunk: Chunk, factor: Factor | None, signs: Array, deflation: float) -> Array:
    """XW for W = signs / sd. With a `deflation` d, X (I - d L'L E) W comes before it.

    Missing calls add independent noise of variance E to the variants, and d L'L estimates the
    noisy variants' inverse covariance. So that is the best prediction of the complete calls' XW.
    """
    genotypes = chunk.genotypes
    weights = signs / genotypes.sd[:, None].astype(np.float32)
    own = weights.copy()
    own[: chunk.lead] = 0
    if factor and deflation:
        noise = (deflation * genotypes.imputation_variance[:, None]).astype(np.float32)
        own = np.hstack([own - factor.precision(noise * weights), own])
    return genotypes.read().product(own)


def matrices(chunk: Chunk, factor: Factor | None) -> tuple[Array, Array]:
    """Z' and X', each (variants, samples)."""
    dense = chunk.genotypes.read().dense()
    return factor.apply(dense) if factor else dense.copy(), dense[chunk.lead :]


def strip(chunk: Chunk, factor: Factor | None, start: int, stop: int) -> Array:
    """Rows start to stop of ZZ', up to column stop."""
    block, result = chunk.genotypes.read(slice(stop)), np.zeros((stop - start, stop), np.float32)
    if factor:
        parts = (rows @ block.dense(b.first, b.stop) for b, rows in factor)
    else:
        parts = (block.dense(j, j + _DENSE_VARIANTS) for j in range(0, chunk.size, _DENSE_VARIANTS))
    for part in parts:
        result += part[:, start:].T @ part
    return result
