"""The band of LD: blocks of variants, each one's context, and their covariances."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.block import GenotypeBlock
from zeroest_cli.genotypes.scaled import ScaledGenotypes

BLOCK = 128
MIN_CONTEXT = 128
MAX_CONTEXT = 1024
CONTEXT_PER_SAMPLE = 0.75
_SAMPLE_TILE = 2048


class LdBlock(NamedTuple):
    """Variants start to stop. Their context is the variants before them, from `first` on."""

    first: int
    start: int
    stop: int

    @property
    def span(self) -> slice:
        return slice(self.first, self.stop)


def chromosome_edges(chromosome: Array) -> list[int]:
    return [0, *(np.flatnonzero(np.diff(chromosome)) + 1).tolist(), len(chromosome)]


def plan_blocks(
    chromosome: Array, position: Array, window: float, fitted: int, includes_study: bool
) -> list[LdBlock]:
    """Blocks for sorted variants. `window` is in base pairs; `fitted` samples will fit L."""
    size, longest = BLOCK, min(MAX_CONTEXT, int(CONTEXT_PER_SAMPLE * fitted))
    if includes_study:
        # Whitening samples against q of their own variants removes about 2 q / fitted of their
        # signal, so the band must stay much narrower than a separate panel would allow.
        size, longest = max(1, min(BLOCK, fitted // 8)), min(MAX_CONTEXT, fitted // 5)
    blocks = []
    for low, high in pairwise(chromosome_edges(chromosome)):
        starts = np.arange(low, high, size)
        near = starts - low - np.searchsorted(position[low:high], position[starts] - window)
        contexts = np.minimum(np.minimum(np.maximum(near, MIN_CONTEXT), longest), starts - low)
        for start, context in zip(starts.tolist(), contexts.tolist(), strict=True):
            blocks.append(LdBlock(start - context, start, min(start + size, high)))
    return blocks


class Band:
    """X'X within each of some spans of variants, summed over groups of samples.

    The spans overlap, so the products are made once, in strips of BLOCK variants, and copied out.
    """

    def __init__(
        self, groups: Sequence[ScaledGenotypes], spans: Sequence[slice], dtype: type = float
    ) -> None:
        size = spans[-1].stop
        starts = np.arange(0, size, BLOCK)
        # Strip k holds the products of its variants with all from reach[k] up to its own.
        self._reach = starts.copy()
        for span in spans:
            touched = slice(span.start // BLOCK, -(-span.stop // BLOCK))
            self._reach[touched] = np.minimum(self._reach[touched], span.start)
        stops = np.minimum(starts + BLOCK, size)
        self._strips: list[Array] = [
            np.zeros(shape, dtype)
            for shape in zip(stops - starts, stops - self._reach, strict=True)
        ]
        for group in groups:
            for tile in group.read(compact=True).sample_tiles(_SAMPLE_TILE):
                self._add(tile)

    def _add(self, tile: GenotypeBlock) -> None:
        recent: list[tuple[int, Array]] = []
        for index, strip in enumerate(self._strips):
            start, first = index * BLOCK, int(self._reach[index])
            rows = tile.dense(start, start + BLOCK)
            recent = [(at, part) for at, part in recent if at + BLOCK > first] + [(start, rows)]
            for at, part in recent:
                skip = max(first - at, 0)
                strip[:, at + skip - first : at + len(part) - first] += rows @ part[skip:].T

    def diagonal(self) -> Array:
        return np.concatenate([np.diagonal(strip[:, -len(strip) :]) for strip in self._strips])

    def lower(self, span: slice) -> Array:
        """The span's products. Only the lower triangle is whole."""
        first, stop = span.start, span.stop
        lower = np.zeros((stop - first, stop - first), self._strips[0].dtype)
        for k in range(first // BLOCK, -(-stop // BLOCK)):
            start, reach = k * BLOCK, self._reach[k]
            low, high = max(start, first), min(start + BLOCK, stop)
            own = self._strips[k][low - start : high - start, first - reach : high - reach]
            lower[low - first : high - first, : high - first] = own
        return lower
