"""The kernel in C. This side shapes the arrays, because that side trusts them."""

from typing import Any

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.packed import (
    ByteDosages,
    PackedCalls,
    StoredGenotypes,
    pack_codes,
)
from zeroest_cli.native.library import CROSS, LANES, PATHS, PER_SAMPLE, PER_VARIANT
from zeroest_cli.native.protocol import Centred

_NOTHING = np.zeros(0, np.float32)


def _padded(values: Array, length: int, rows: Array | None = None) -> Array:
    """In whole lanes, and in `rows` of `length`. Samples that are not in use get no weight."""
    shape = length, -(-values.shape[1] // LANES) * LANES
    if rows is None and values.shape == shape:
        return np.ascontiguousarray(values, np.float32)
    result = np.zeros(shape, np.float32)
    result[slice(None) if rows is None else rows, : values.shape[1]] = values
    return result


def _shape(stored: StoredGenotypes) -> tuple[int, int]:
    assert stored.data.shape[1] == stored.row_bytes(stored.width)
    return len(stored.data), stored.width


def _in_use(stored: StoredGenotypes, values: Array) -> Array:
    return values if stored.rows is None else values[stored.rows]


def _marks(stored: StoredGenotypes, membership: Array) -> Array:
    """(groups, width): one for each member."""
    marks = np.zeros((membership.shape[1], stored.width), np.uint8)
    marks[:, slice(None) if stored.rows is None else stored.rows] = membership.T
    return marks


def _repeats(marks: Array, group: int) -> bool:
    """Whether a group is the one before it, as when every sample has a trait."""
    return group > 0 and np.array_equal(marks[group], marks[group - 1])


class CompiledKernel:
    """A `Kernel` on one of the library's `PATHS`."""

    def __init__(self, library: Any, name: str) -> None:
        self.name, self._library, self._path = name, library, PATHS[name]

    def _multiply(
        self, genotypes: Centred, kind: int, thin: Array, columns: int, tolerance: float
    ) -> Array:
        stored, shape = genotypes.stored, _shape(genotypes.stored)
        mean = (genotypes.mean * stored.PER_COPY).astype(np.float32)
        assert mean.shape == shape[:1]
        out = np.zeros((shape[kind == PER_SAMPLE], -(-columns // LANES) * LANES), np.float32)
        failed = self._library.multiply(
            stored.data,
            mean,
            thin,
            out,
            self._path,
            kind,
            stored.BITS,
            int(genotypes.complete),
            *shape,
            columns,
            tolerance,
        )
        if failed:
            raise MemoryError
        if stored.PER_COPY != 1:
            out /= stored.PER_COPY ** (1 + (kind == CROSS))
        return out[:, :columns]

    def per_variant(self, genotypes: Centred, vectors: Array, tolerance: float) -> Array:
        thin = _padded(vectors, genotypes.stored.width, genotypes.stored.rows)
        return self._multiply(genotypes, PER_VARIANT, thin, vectors.shape[1], tolerance)

    def per_sample(self, genotypes: Centred, weights: Array, tolerance: float) -> Array:
        thin = _padded(weights, len(genotypes.mean))
        out = self._multiply(genotypes, PER_SAMPLE, thin, weights.shape[1], tolerance)
        return _in_use(genotypes.stored, out)

    def cross(self, genotypes: Centred, last: int, tolerance: float) -> Array:
        assert genotypes.stored.rows is None and 0 < last <= len(genotypes.mean)
        return self._multiply(genotypes, CROSS, _NOTHING, last, tolerance)

    def sum_tables(self, calls: PackedCalls, tables: Array) -> Array:
        assert tables.shape == (len(calls.data), 4)
        tables, out = np.ascontiguousarray(tables, np.float32), np.zeros(calls.width, np.float32)
        self._library.sum_tables(calls.data, tables, out, self._path, *_shape(calls))
        return _in_use(calls, out)

    def count_per_variant(self, calls: PackedCalls, membership: Array) -> Array:
        marks = _marks(calls, membership)
        bits = np.zeros((len(marks), len(calls.data), 3), np.int64)
        for group, (mask, out) in enumerate(zip(pack_codes(marks), bits, strict=True)):
            if _repeats(marks, group):
                out[:] = bits[group - 1]
            else:
                self._library.count_bits(calls.data, mask, out, self._path, *_shape(calls))
        low, high, both = bits.T
        two_copies = marks.sum(axis=1, dtype=np.int64) - low - high + both
        return np.stack([2 * two_copies + high - both, high - both, low - both])

    def select_samples(self, calls: PackedCalls, samples: Array) -> Array:
        assert samples.min() >= 0 and samples.max() < calls.width
        out = PackedCalls.empty(len(calls.data), len(samples)).data
        chosen = np.ascontiguousarray(samples, np.int64)
        if self._library.select_samples(calls.data, chosen, out, *_shape(calls), len(chosen)):
            raise MemoryError
        return out

    def sum_powers(self, dosages: ByteDosages, membership: Array) -> Array:
        marks = _marks(dosages, membership)
        sums = np.zeros((len(marks), len(dosages.data), 5), np.int64)
        for group, (mask, out) in enumerate(zip(marks, sums, strict=True)):
            if _repeats(marks, group):
                out[:] = sums[group - 1]
            else:
                self._library.sum_powers(dosages.data, mask, out, self._path, *_shape(dosages))
        return sums.T

    def sum_squares(self, dosages: Centred, weights: Array) -> Array:
        stored, unit = dosages.stored, dosages.stored.PER_COPY
        assert stored.BITS == 8 and weights.shape == dosages.mean.shape == (len(stored.data),)
        mean, weights = (v.astype(np.float32) for v in (dosages.mean * unit, weights / unit**2))
        out = np.zeros(stored.width, np.float32)
        self._library.sum_squares(stored.data, mean, weights, out, self._path, *_shape(stored))
        return _in_use(stored, out)

    def pack_counts(self, counts: Array) -> Array:
        assert counts.dtype == np.int8
        out = PackedCalls.empty(len(counts), counts.shape[1]).data
        self._library.pack_counts(counts.view(np.uint8), out, self._path, *counts.shape)
        return out

    def spin(self, repeats: int) -> int:
        """Run the hot loop alone, for a benchmark. Returns the multiply-adds done."""
        return int(self._library.spin(self._path, repeats))
