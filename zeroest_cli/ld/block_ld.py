"""The LD within a block of variants, roughly. Its errors cost sweeps, and move no answer."""

from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.block import GenotypeBlock
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld import cholesky

_STRIP = 128
# Samples come in runs, which are much quicker to pick out of a .bed's rows.
_RUN = 16
# Above this c, chance LD and rounding would steer the steps.
_STRONGEST = 256


class BlockSamples(NamedTuple):
    """The samples that show the LD, and an orthonormal basis of their covariates."""

    rows: Array
    basis: Array


def spread_rows(samples: int, count: int) -> Array:
    """About `count` rows, evenly spread, as a file may be sorted by batch or ancestry."""
    if count >= samples:
        return np.arange(samples)
    runs = max(count // _RUN, 1)
    starts = np.arange(runs) * (samples // _RUN) // runs * _RUN
    return (starts[:, None] + np.arange(min(_RUN, count))).ravel()


class BlockLd:
    """For the variants of a `block` that has been read from `genotypes`."""

    def __init__(
        self,
        block: GenotypeBlock,
        samples: BlockSamples,
        genotypes: ScaledGenotypes,
        kurtosis: Array,
    ) -> None:
        self._block, count = block.among(samples.rows), len(samples.rows)
        self._loadings = self._block.transpose_product(samples.basis)
        self._variance = genotypes.sd**2 * (1 + genotypes.imputation_variance)
        # A rare variant has about count / (kurtosis + 3) carriers here, and a few prove little LD.
        self._trust = 1 / (1 + (kurtosis + 2) / count)

    def _matrix(self, start: int, stop: int) -> Array:
        """The upper triangle of S, net of the covariates."""
        matrix = np.zeros((stop - start, stop - start), np.float32)
        for low in range(0, stop - start, _STRIP):
            high = min(low + _STRIP, stop - start)
            matrix[:high, low:high] = self._block.cross(start, start + low, start + high)
        variance, trust = self._variance[start:stop], self._trust[start:stop]
        # A variant with no carrier here must not be scaled up to its variance.
        squares = np.maximum(np.diagonal(matrix), 0.5 * self._block.samples * variance)
        scale = np.sqrt(trust * variance / squares).astype(np.float32)
        loadings = self._loadings[start:stop] * scale[:, None]
        matrix *= scale
        matrix *= scale[:, None]
        np.fill_diagonal(matrix, variance)
        matrix -= np.dot(loadings, loadings.T.copy())
        return matrix

    def solve(self, start: int, stop: int, columns: Array, strengths: Array) -> Array:
        """(cS + I)^-1 times each column, for its own c and the variants start to stop."""
        matrix, solved = self._matrix(start, stop), np.empty_like(columns)
        for strength in np.unique(strengths):
            chosen = strengths == strength
            solved[:, chosen] = _solved(matrix, min(strength, _STRONGEST), columns[:, chosen])
        return solved


def _solved(matrix: Array, strength: float, columns: Array) -> Array:
    system, solved = matrix * np.float32(strength), np.array(columns, np.float32, order="C")
    system.flat[:: len(system) + 1] += 1
    try:
        cholesky.solve(system, solved)
    except np.linalg.LinAlgError:  # Rounding can leave S a little short of positive.
        return _solved(matrix, strength / 4, columns) / 4
    return solved
