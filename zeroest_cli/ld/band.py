"""The band of LD: blocks of variants, each one's context, and their covariances."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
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


def plan_blocks(
    chromosome: Array, position: Array, window: float, fitted: int, includes_study: bool
) -> list[LdBlock]:
    """Blocks for sorted variants. `window` is in base pairs; `fitted` samples will fit L."""
    size, longest = BLOCK, min(MAX_CONTEXT, int(CONTEXT_PER_SAMPLE * fitted))
    if includes_study:
        # Whitening samples against q of their own variants removes about 2 q / fitted of their
        # signal, so the band must stay much narrower than a separate panel would allow.
        size, longest = max(1, min(BLOCK, fitted // 8)), min(MAX_CONTEXT, fitted // 5)
    edges = [0, *(np.flatnonzero(np.diff(chromosome)) + 1).tolist(), len(chromosome)]
    blocks = []
    for low, high in pairwise(edges):
        starts = np.arange(low, high, size)
        near = starts - low - np.searchsorted(position[low:high], position[starts] - window)
        contexts = np.minimum(np.minimum(np.maximum(near, MIN_CONTEXT), longest), starts - low)
        for start, context in zip(starts.tolist(), contexts.tolist(), strict=True):
            blocks.append(LdBlock(start - context, start, min(start + size, high)))
    return blocks


def _add_band_products(group: ScaledGenotypes, reach: Array, strips: list[Array]) -> None:
    """Add to strip k the products of its variants with all from reach[k] up to its own."""
    for tile in group.read(compact=True).sample_tiles(_SAMPLE_TILE):
        recent: list[tuple[int, Array]] = []
        for index, strip in enumerate(strips):
            start, first = index * BLOCK, int(reach[index])
            rows = tile.dense(start, start + BLOCK)
            recent = [(at, part) for at, part in recent if at + BLOCK > first] + [(start, rows)]
            for at, part in recent:
                skip = max(first - at, 0)
                strip[:, at + skip - first : at + len(part) - first] += rows @ part[skip:].T


def covariances(groups: Sequence[ScaledGenotypes], blocks: Sequence[LdBlock]) -> Iterator[Array]:
    """The lower triangle of S = X'X / N for each block and its context, over all the groups.

    Neighbours overlap, so the products are made once, in strips of BLOCK variants, and copied out.
    """
    size = blocks[-1].stop
    starts = np.arange(0, size, BLOCK)
    reach = starts.copy()
    for block in blocks:
        touched = slice(block.first // BLOCK, -(-block.stop // BLOCK))
        reach[touched] = np.minimum(reach[touched], block.first)
    stops = np.minimum(starts + BLOCK, size)
    strips = [np.zeros((b - a, b - r)) for a, b, r in zip(starts, stops, reach, strict=True)]
    for group in groups:
        _add_band_products(group, reach, strips)
    fitted = sum(group.source.samples for group in groups)
    for first, _, stop in blocks:
        lower = np.zeros((stop - first, stop - first))
        for k in range(first // BLOCK, -(-stop // BLOCK)):
            low, high = max(starts[k], first), min(stops[k], stop)
            own = strips[k][low - starts[k] : high - starts[k], first - reach[k] : high - reach[k]]
            lower[low - first : high - first, : high - first] = own
        yield lower / fitted
