"""Where the weights look: a window around each block of variants, and segments solved alone.

The plan depends on the variants' places alone, so threads and memory cannot move the weights.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.ld.band import BLOCK, MAX_CONTEXT, MIN_CONTEXT, chromosome_edges

SEGMENT = 4096


class Window(NamedTuple):
    """Variants start to stop, with their context from `first` and up to `last`."""

    first: int
    start: int
    stop: int
    last: int

    @property
    def span(self) -> slice:
        return slice(self.first, self.last)

    @property
    def block(self) -> slice:
        """The block's place in its window."""
        return slice(self.start - self.first, self.stop - self.first)


class Segment(NamedTuple):
    """The variants in `span`, whose ends are only margins. The rest counts from its start."""

    span: slice
    inner: slice  # The variants between its margins.
    windows: list[Window]


def _windows(position: Array, reach: float, offset: int, most_context: int) -> list[Window]:
    size = len(position)
    # A window's solve is cubic in its width, and cheapest for a block of half the context.
    # A chain is a little faster with a quarter, but then strays from whole windows on dense data.
    typical = np.median(np.searchsorted(position, position + reach, "right") - np.arange(size))
    step = BLOCK * max(1, min(int(typical), most_context) // (2 * BLOCK))
    starts = np.arange(0, size, step)
    stops = np.minimum(starts + step, size)
    before = starts - np.searchsorted(position, position[starts] - reach)
    after = np.searchsorted(position, position[stops - 1] + reach, "right") - stops
    firsts = np.maximum(starts - before.clip(MIN_CONTEXT, most_context), 0)
    lasts = np.minimum(stops + after.clip(MIN_CONTEXT, most_context), size)
    return [Window(*row) for row in (np.stack([firsts, starts, stops, lasts], 1) + offset).tolist()]


def _chained(windows: Sequence[Window]) -> list[Window]:
    """With contexts of whole blocks, such that a block is in the window of each one in its own."""
    firsts, starts, stops, _ = np.transpose(windows)
    nearest = np.rint((firsts - starts[0]) / (stops[0] - starts[0])).astype(int)
    first = np.minimum.accumulate(nearest[::-1])[::-1]
    last = np.searchsorted(first, np.arange(len(windows)), "right") - 1
    return [
        Window(*row) for row in np.stack([starts[first], starts, stops, stops[last]], 1).tolist()
    ]


def _segment(windows: Sequence[Window], low: int, high: int) -> Segment:
    """Windows low to high, with margins of the blocks that they reach."""
    start, stop = windows[low].start, windows[high - 1].stop
    left, right = low, high
    while windows[left].start > windows[low].first:
        left -= 1
    while windows[right - 1].stop < windows[high - 1].last:
        right += 1
    first, last = windows[left].start, windows[right - 1].stop
    inside = np.clip(windows[left:right], first, last) - first
    interior = slice(start - first, stop - first)
    return Segment(slice(first, last), interior, [Window(*row) for row in inside.tolist()])


def plan_segments(
    chromosome: Array,
    position: Array,
    reach: float,
    chained: bool = False,
    most_context: int = MAX_CONTEXT,
) -> list[Segment]:
    """For sorted variants. Long chromosomes are cut evenly, and short ones share a segment."""
    windows: list[Window] = []
    cuts = [0]
    for low, high in pairwise(chromosome_edges(chromosome)):
        on_chromosome, before = _windows(position[low:high], reach, low, most_context), len(windows)
        on_chromosome = _chained(on_chromosome) if chained else on_chromosome
        windows += on_chromosome
        if before > cuts[-1] and high - windows[cuts[-1]].start > SEGMENT:
            cuts.append(before)
        # Wide margins are solved twice, so a chain, which holds less, takes longer segments.
        size = max(SEGMENT, chained * 32 * (on_chromosome[0].stop - on_chromosome[0].start))
        pieces = -(-(high - low) // size)
        cuts += [before + len(on_chromosome) * k // pieces for k in range(1, pieces)]
    return [_segment(windows, low, high) for low, high in pairwise([*cuts, len(windows)])]
