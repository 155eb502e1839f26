"""Products straight from the packed bytes, through the routines of `jit.py`."""

import math
from functools import cache, cached_property

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.packed import PackedCalls, pack_codes
from zeroest_cli.kernels.jit import CALLS_PER_WORD, LANES, TABLE_ROWS, compile_routines
from zeroest_cli.kernels.twin import NumpyKernel

routines = cache(compile_routines)

# The running sums of this many rows fit a typical level-2 cache.
_TILE_ROWS = 12288
_CACHE_LINE = 64


def _aligned(shape: tuple[int, ...], dtype: type = np.float32) -> Array:
    """An empty array of 4-byte items whose rows of 16 do not straddle cache lines."""
    size = 4 * math.prod(shape)
    buffer = np.empty(size + _CACHE_LINE, np.uint8)
    offset = -buffer.ctypes.data % _CACHE_LINE
    return buffer[offset : offset + size].view(dtype).reshape(shape)


class LookupKernel(NumpyKernel):
    """Table look-ups in place of decoding and multiplying."""

    def __init__(self, calls: PackedCalls) -> None:
        super().__init__(calls)
        self._bands = -(-calls.variants // CALLS_PER_WORD)
        self._tiles = -(-calls.width // 256)
        self._tables = _aligned((4 * TABLE_ROWS, LANES))

    def _regroup(self, by_sample: bool, groups: int, rows: int) -> Array:
        # A spare line per row avoids strides that are powers of two, which thrash the cache.
        words = _aligned((groups, rows + 16), np.uint32)
        regroup = routines().group_by_sample if by_sample else routines().group_by_variant
        packed, shape = self.calls.data, (self._bands, self._tiles)
        regroup(packed.ctypes.data, words.ctypes.data, *shape, packed.shape[1], rows + 16)
        return words

    @cached_property
    def _by_variant(self) -> Array:
        return self._regroup(False, 16 * self._tiles, 16 * self._bands)

    @cached_property
    def _by_sample(self) -> Array:
        return self._regroup(True, self._bands, 256 * self._tiles)

    def _accumulate(self, words: Array, values: Array, weights: Array, out: Array) -> None:
        """Add the product to out, (rows, LANES)."""
        groups, stride = words.shape
        terms, rows = CALLS_PER_WORD * groups, len(out)
        assert values.shape == (terms, 4) and weights.shape == (terms, LANES)
        assert terms > 0 and 0 < rows <= stride
        at = [array.ctypes.data for array in (words, values, weights, out, self._tables)]
        step = -(-rows // -(-rows // _TILE_ROWS))
        for row in range(0, rows, step):
            tile = at[0] + 4 * row, at[1], at[2], at[3] + 4 * LANES * row, at[4]
            routines().accumulate(*tile, groups, min(step, rows - row), stride)

    def _product(
        self, words: Array, values: Array, indices: Array | slice, weights: Array, rows: int
    ) -> Array:
        """Multiply 16 columns at a time. Terms outside `indices` get no weight."""
        result = np.empty((rows, weights.shape[1]), np.float32)
        panel, out = np.zeros((len(values), LANES), np.float32), _aligned((rows, LANES))
        for column in range(0, weights.shape[1], LANES):
            part = weights[:, column : column + LANES]
            panel[indices, : part.shape[1]] = part
            out.fill(0)
            self._accumulate(words, values, panel, out)
            result[:, column : column + LANES] = out[:, : part.shape[1]]
        return result

    def _span(self, values: Array, start: int, count: int) -> tuple[Array, Array, slice]:
        """The words that cover `count` variants from `start`, their values, and their indices."""
        first, lead = divmod(start, CALLS_PER_WORD)
        words = self._by_sample[first : -(-(start + count) // CALLS_PER_WORD)]
        padded = np.zeros((CALLS_PER_WORD * len(words), 4), np.float32)
        indices = slice(lead, lead + count)
        padded[indices] = values
        return words, padded, indices

    def _per_variant(self, table: Array, vectors: Array) -> Array:
        words = self._by_variant[: -(-self.calls.width // CALLS_PER_WORD)]
        values = np.tile(table.astype(np.float32), (CALLS_PER_WORD * len(words), 1))
        return self._product(words, values, self.calls.rows, vectors, self.calls.variants)

    def _per_sample(self, tables: Array, weights: Array, start: int) -> Array:
        words, padded, indices = self._span(tables, start, len(weights))
        return self._product(words, padded, indices, weights, self.calls.width)[self.calls.rows]

    def count_per_variant(self, membership: Array) -> Array:
        packed, words = self.calls.data, -(-self.calls.width // 32)
        marks = np.zeros((membership.shape[1], 32 * words), np.uint8)
        marks[:, self.calls.rows] = membership.T
        bits = np.zeros((len(marks), len(packed), 3), np.int64)
        for mask, out in zip(pack_codes(marks), bits, strict=True):
            addresses = (array.ctypes.data for array in (packed, mask, out))
            routines().count_bits(*addresses, len(packed), words, packed.shape[1])
        low, high, both = bits.T
        two_copies = marks.sum(axis=1, dtype=np.int64) - low - high + both
        return np.stack([2 * two_copies + high - both, high - both, low - both])

    def _row_squares(self, tables: Array, weights: Array, offset: Array, start: int) -> Array:
        width, count = weights.shape
        words, padded, indices = self._span(tables, start, width)
        panel, offset = np.zeros((len(padded), LANES), np.float32), np.pad(offset, (0, LANES))
        out, squares = (_aligned((self.calls.width, LANES)) for _ in range(2))
        out[:] = squares[:] = 0
        for column in range(0, count, LANES):
            lanes = min(LANES, count - column)
            panel[indices, :lanes], panel[:, lanes:] = weights[:, column : column + lanes], 0
            # Later variants have no weight in these columns, so their words are skipped.
            used = -(-(indices.stop - count + column + lanes) // CALLS_PER_WORD)
            terms = CALLS_PER_WORD * used
            self._accumulate(words[:used], padded[:terms], panel[:terms], out)
            addresses = (array.ctypes.data for array in (out, offset[column:], squares))
            routines().drain_squares(*addresses, len(out))
        return (squares @ np.ones(LANES, np.float32))[self.calls.rows]
