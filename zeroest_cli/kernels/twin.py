"""The kernel in plain NumPy: it decodes a few variants at a time, and hands them to BLAS."""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.packed import DOSAGE, IS_HETEROZYGOUS, IS_MISSING, PackedCalls, dosages

_DECODED_CALLS = 1 << 20
_DIGIT = 4096


class NumpyKernel:
    """A `Kernel`. Its private methods take a table of four values, one for each code of a call."""

    def __init__(self, calls: PackedCalls) -> None:
        self.calls = calls
        self._step = max(16, _DECODED_CALLS // calls.width)

    def per_variant(self, vectors: Array, fill: Array | None) -> Array:
        result = self._per_variant(DOSAGE, vectors)
        if fill is not None:
            result += self._per_variant(IS_MISSING, vectors) * fill[:, None].astype(np.float32)
        return result

    def per_sample(self, weights: Array, fill: Array, start: int) -> Array:
        return self._per_sample(dosages(fill), weights, start)

    def row_squares(self, weights: Array, offset: Array, fill: Array, start: int) -> Array:
        if weights.ndim == 2:
            return self._row_squares(dosages(fill), weights, offset.astype(np.float32), start)
        squares = np.square(dosages(fill) * weights[:, None] + offset[:, None])
        return self._per_sample(squares, np.ones((len(weights), 1)), start)[:, 0]

    def count_per_variant(self, membership: Array) -> Array:
        tables = (DOSAGE, IS_HETEROZYGOUS, IS_MISSING)
        return np.stack([self._per_variant(table, membership) for table in tables])

    def count_per_sample(self) -> Array:
        """One product gives both, as the two digits of a number that float32 holds exactly."""
        table, counts = _DIGIT * IS_MISSING + IS_HETEROZYGOUS, np.zeros((2, self.calls.samples))
        for start in range(0, self.calls.variants, _DIGIT - 1):
            ones = np.ones((min(_DIGIT - 1, self.calls.variants - start), 1))
            counts += np.divmod(self._per_sample(table, ones, start)[:, 0], _DIGIT)
        return counts

    def _per_variant(self, table: Array, vectors: Array) -> Array:
        vectors, step = vectors.astype(np.float32, copy=False), self._step
        starts = range(0, self.calls.variants, step)
        return np.concatenate([self.calls.decode(table, a, a + step) @ vectors for a in starts])

    def _per_sample(self, tables: Array, weights: Array, start: int) -> Array:
        """`tables` has a row for each row of `weights`, or is one table for them all."""
        total = np.zeros((self.calls.samples, weights.shape[1]), np.float32)
        for a in range(0, len(weights), self._step):
            part = weights[a : a + self._step].astype(np.float32, copy=False)
            own = tables if tables.ndim == 1 else tables[a : a + self._step]
            total += self.calls.decode(own, start + a, start + a + len(part)).T @ part
        return total

    def _row_squares(self, tables: Array, weights: Array, offset: Array, start: int) -> Array:
        rows = self._per_sample(tables, weights, start) + offset
        return np.einsum("ij,ij->i", rows, rows)
