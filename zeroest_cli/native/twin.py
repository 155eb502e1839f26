"""The kernel in plain NumPy: it decodes a few variants at a time, and hands them to BLAS."""

from collections.abc import Iterator

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes import packed
from zeroest_cli.formats.genotypes.packed import ByteDosages, PackedCalls, StoredGenotypes
from zeroest_cli.native.protocol import Centred

_DECODED_CALLS = 1 << 20


def _runs(stored: StoredGenotypes) -> Iterator[slice]:
    step = max(16, _DECODED_CALLS // stored.width)
    return (slice(start, start + step) for start in range(0, len(stored.data), step))


def _decoded(genotypes: Centred, run: slice) -> Array:
    return genotypes.stored.take(run).centred(genotypes.mean[run])


class NumpyKernel:
    """A `Kernel` in single precision, whatever the tolerance."""

    name = "numpy"

    def per_variant(self, genotypes: Centred, vectors: Array, tolerance: float) -> Array:
        vectors, runs = vectors.astype(np.float32, copy=False), _runs(genotypes.stored)
        return np.concatenate([_decoded(genotypes, run) @ vectors for run in runs])

    def per_sample(self, genotypes: Centred, weights: Array, tolerance: float) -> Array:
        total = np.zeros((genotypes.stored.samples, weights.shape[1]), np.float32)
        for run in _runs(genotypes.stored):
            total += _decoded(genotypes, run).T @ weights[run].astype(np.float32, copy=False)
        return total

    def cross(self, genotypes: Centred, last: int, tolerance: float) -> Array:
        shift = genotypes.stored.shift(genotypes.mean[-last:, None])
        shifted = _decoded(genotypes, slice(-last, None)) + shift
        return self.per_variant(genotypes, shifted.T, tolerance)

    def sum_tables(self, calls: PackedCalls, tables: Array) -> Array:
        parts = (calls.take(run).decode(tables[run]).sum(axis=0) for run in _runs(calls))
        return sum(parts, np.zeros(calls.samples, np.float32))

    def count_per_variant(self, calls: PackedCalls, membership: Array) -> Array:
        tables = (packed.DOSAGE, packed.IS_HETEROZYGOUS, packed.IS_MISSING)
        runs = [calls.take(run) for run in _runs(calls)]
        return np.hstack([[run.decode(table) @ membership for table in tables] for run in runs])

    def select_samples(self, calls: PackedCalls, samples: Array) -> Array:
        return packed.select_samples(calls.data, samples)

    def sum_powers(self, dosages: ByteDosages, membership: Array) -> Array:
        # In integers, as a power of floats is a last bit off on some processors.
        tables = (np.arange(256, dtype=np.int64) ** np.arange(5)[:, None]).astype(float)
        tables[:, packed.MISSING_DOSAGE] = 0
        runs = (dosages.take(run).in_use() for run in _runs(dosages))
        return np.hstack([[table[run] @ membership for table in tables] for run in runs])

    def sum_squares(self, dosages: Centred, weights: Array) -> Array:
        parts = (weights[run] @ np.square(_decoded(dosages, run)) for run in _runs(dosages.stored))
        return sum(parts, np.zeros(dosages.stored.samples, np.float32))

    def pack_counts(self, counts: Array) -> Array:
        return packed.pack_dosages(counts)
