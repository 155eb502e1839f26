"""What one task computes on one chunk of variants."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.block import GenotypeBlock
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm.factor import Banded, Factor


class Chunk(NamedTuple):
    """Some blocks of variants, preceded by `lead` that are only their context."""

    genotypes: ScaledGenotypes
    lead: int
    block: GenotypeBlock  # Those genotypes, as read.


def loadings(chunk: Chunk, factor: Factor, vectors: Array) -> Array:
    """(2, columns, variants): V'Z and V'X."""
    raw = chunk.block.transpose_product(vectors)
    return np.stack([factor.apply(raw).T, raw[chunk.lead :].T])


def scores(chunk: Chunk, factor: Factor, vectors: Array) -> Array:
    """Z'V."""
    return factor.apply(chunk.block.transpose_product(vectors))


def forms(chunk: Chunk, factor: Factor, vectors: Array, spans: Sequence[slice]) -> Array:
    """The diagonal of V'ZZ'V, and its block for each span, end to end."""
    all_scores = scores(chunk, factor, vectors)
    blocks = (all_scores[:, span].astype(float) for span in spans)
    diagonal = np.einsum("ij,ij->j", all_scores, all_scores, dtype=float)
    return np.concatenate([diagonal, *((block.T @ block).ravel() for block in blocks)])


def product(chunk: Chunk, factor: Factor, vectors: Array, middle_tolerance: float) -> Array:
    """ZZ'V = X L'L X'V. L acts on the thin middle."""
    middle = factor.precision(chunk.block.transpose_product(vectors))
    return chunk.block.with_tolerance(middle_tolerance).product(middle)


def product_among(chunk: Chunk, factor: Factor, rows: Array, vectors: Array, plain: int) -> Array:
    """For some of the samples: ZZ'V, but XX'V for the last `plain` columns."""
    block = chunk.block if len(rows) == chunk.block.samples else chunk.block.among(rows)
    middle, factored = block.transpose_product(vectors), vectors.shape[1] - plain
    middle[:, :factored] = factor.precision(middle[:, :factored])
    middle[: chunk.lead, factored:] = 0
    return block.product(middle)


def fitted(chunk: Chunk, factor: Factor, scores: Array) -> Array:
    """X L'L U, which is the second half of `product`."""
    return chunk.block.product(factor.precision(scores))


def sum_of_x(chunk: Chunk, _: Factor) -> Array:
    past_the_lead = np.arange(chunk.genotypes.source.variants) >= chunk.lead
    return chunk.block.power_sums(past_the_lead, 1)


def row_squares(chunk: Chunk, factor: Factor) -> Array:
    """Each sample's sum of z^2."""
    return factor.row_squares(chunk.block).astype(float)


def genetic_values(chunk: Chunk, factor: Factor, signs: Array, deflation: float) -> Array:
    """XW for effects W of these signs. With a `deflation` d, X (I - d L'L E) W comes before it.

    Missing calls add independent noise of variance E to the variants, and d L'L estimates the
    noisy variants' inverse covariance. So that is the best prediction of the complete calls' XW.
    """
    genotypes = chunk.genotypes
    weights = signs * genotypes.orientation()[:, None]
    if isinstance(factor, Banded):  # Its X is scaled by a panel's variances, and not by its own.
        weights /= genotypes.sd[:, None].astype(np.float32)
    effects = weights.copy()
    effects[: chunk.lead] = 0
    if deflation:
        noise = (deflation * genotypes.imputation_variance[:, None]).astype(np.float32)
        effects = np.hstack([effects - factor.precision(noise * weights), effects])
    return chunk.block.product(effects)


def matrices(chunk: Chunk, factor: Factor) -> tuple[Array, Array]:
    """Z' and X', each (variants, samples)."""
    dense = chunk.block.dense()
    return factor.apply(dense), dense[chunk.lead :]


def precision(chunk: Chunk, factor: Factor) -> Array:
    """These blocks' share of L'L X'."""
    return factor.precision(chunk.block.dense())


def strip(chunk: Chunk, factor: Factor, start: int) -> Array:
    """The rows of ZZ' from `start` on."""
    result = np.zeros((chunk.block.samples - start, chunk.block.samples), np.float32)
    for part in factor.dense_parts(chunk.block):
        result += part[:, start:].T @ part
    return result
