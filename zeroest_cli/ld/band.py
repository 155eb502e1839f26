"""The band of LD: blocks of variants, each one's context, and their covariances."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.block import GenotypeBlock

BLOCK = 128
MIN_CONTEXT = 128
MAX_CONTEXT = 1024
CONTEXT_PER_SAMPLE = 0.75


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


def longest_context(chromosome: Array, position: Array, window: float) -> int:
    """However many samples fit L."""
    blocks = plan_blocks(chromosome, position, window, 2 * MAX_CONTEXT, includes_study=False)
    return max(block.start - block.first for block in blocks)


class _Strip(NamedTuple):
    """The products of a block's variants, as columns, with its context and with each other."""

    block: LdBlock
    products: Array


class _StripColumns(NamedTuple):
    """A strip, and the variants low to high that it has of some wanted columns."""

    block: LdBlock
    products: Array
    low: int
    high: int


class Band:
    """X'X within each of some spans of variants, summed over compact blocks of samples.

    The spans overlap, so the products are made once, in strips of BLOCK columns, and copied out.
    """

    def __init__(self, spans: Sequence[slice]) -> None:
        size = spans[-1].stop
        starts = np.arange(0, size, BLOCK)
        reach = starts.copy()
        for span in spans:
            touched = slice(span.start // BLOCK, -(-span.stop // BLOCK))
            reach[touched] = np.minimum(reach[touched], span.start)
        bounds = np.column_stack([reach, starts, np.minimum(starts + BLOCK, size)])
        self._strips = [
            _Strip(LdBlock(first, start, stop), np.zeros((stop - first, stop - start), np.float32))
            for first, start, stop in bounds.tolist()
        ]

    def add(self, genotypes: GenotypeBlock) -> None:
        for at, strip in self._strips:
            strip += genotypes.cross(at.first, at.start, at.stop)

    def add_outer(self, first: int, columns: Array) -> None:
        """Add CC' to the span from `first`, for the last columns C of an upper triangle."""
        corner = first + len(columns) - columns.shape[1]
        for at, strip, low, high in self._meeting(slice(first, first + len(columns))):
            rows = columns[: high - first, max(low - corner, 0) :]
            target = strip[first - at.first : high - at.first, low - at.start : high - at.start]
            target += rows @ rows[low - first :].T

    def _meeting(self, columns: slice) -> Iterator[_StripColumns]:
        """The strips that have some of these columns, with the first and the end of those."""
        for at, strip in self._strips[columns.start // BLOCK : -(-columns.stop // BLOCK)]:
            yield _StripColumns(at, strip, max(at.start, columns.start), min(at.stop, columns.stop))

    def diagonal(self) -> Array:
        return np.concatenate([np.diagonal(s, at.first - at.start) for at, s in self._strips])

    def adjust(self, loadings: Array, scale: Array, diagonal: Array) -> None:
        """Take out the loadings' products, scale both sides, and set the diagonal."""
        for at, strip in self._strips:
            columns = slice(at.start, at.stop)
            strip -= np.dot(loadings[at.span], loadings[columns].T)  # @ is slow for one column.
            strip *= scale[at.span, None]
            strip *= scale[columns]
            np.fill_diagonal(strip[at.start - at.first :], diagonal[columns])

    def copy(self, rows: slice, columns: slice, out: Array, times: float = 1) -> None:
        """Write these entries to `out`. Those below the diagonal are not to be relied on."""
        for at, strip, low, high in self._meeting(columns):
            if low < high and (count := min(rows.stop, high) - rows.start) > 0:
                part = strip[rows.start - at.first :, low - at.start : high - at.start][:count]
                target = out[:count, low - columns.start : high - columns.start]
                np.multiply(part, times, out=target, dtype=out.dtype)

    def columns(self, first: int, start: int, stop: int, last: int) -> Array:
        """Rows first to last of the columns start to stop, on both sides of the diagonal."""
        block, entries = slice(start, stop), np.empty((last - first, stop - start), np.float32)
        below = np.empty((stop - start, last - start), np.float32)
        self.copy(block, slice(start, last), below)
        for row in range(0, last - start, BLOCK):  # In pieces, which stay in the cache.
            entries[start - first + row :][:BLOCK] = below[:, row : row + BLOCK].T
        self.copy(slice(first, start), block, entries)
        square = entries[start - first : stop - first]
        np.copyto(square, below[:, : stop - start], where=~np.tri(stop - start, dtype=bool))
        return entries

    def clear_before(self, first: int, columns: slice) -> None:
        """Set to zero these columns' products with the variants before `first`."""
        for at, strip, low, high in self._meeting(columns):
            strip[: first - at.first, low - at.start : high - at.start] = 0
            strip[low - at.first : high - at.first, : max(first - at.start, 0)] = 0

    def row_dots(self, other: "Band") -> Array:
        """The diagonal of the product with a band of the same spans."""
        dots = np.zeros(self._strips[-1].block.stop)
        for (at, strip), (_, second) in zip(self._strips, other._strips, strict=True):
            above = slice(at.start - at.first)
            dots[at.start : at.stop] += np.einsum("ij,ij->j", strip, second)
            dots[at.first : at.start] += np.einsum("ij,ij->i", strip[above], second[above])
        return dots

    def set_to_squares(self, other: "Band", times: float) -> None:
        """Those of `times` a band of the same spans, which may be this one. The diagonal is 0."""
        for (at, strip), (_, second) in zip(self._strips, other._strips, strict=True):
            np.square(np.multiply(second, times, out=strip), out=strip)
            np.fill_diagonal(strip[at.start - at.first :], 0)

    def subtract_outer(self, vector: Array) -> None:
        """Off the diagonal, which becomes 0."""
        for at, strip in self._strips:
            strip -= np.multiply.outer(vector[at.span], vector[at.start : at.stop])
            np.fill_diagonal(strip[at.start - at.first :], 0)

    def times(self, vectors: Array) -> Array:
        """For a vector, or each row. A strip serves both sides while it is in the cache."""
        products = np.zeros_like(vectors)
        for at, strip in self._strips:
            columns = slice(at.start, at.stop)
            products[..., columns] += vectors[..., at.span] @ strip
            products[..., at.first : at.start] += (
                vectors[..., columns] @ strip[: at.start - at.first].T
            )
        return products
