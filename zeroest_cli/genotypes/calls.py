"""A block of hard calls, packed as a .bed holds them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.packed import PackedCalls, dosages
from zeroest_cli.genotypes.block import GenotypeBlock, LinearScaling
from zeroest_cli.kernels.choice import fastest_kernel


class CallBlock(GenotypeBlock):
    def __init__(self, calls: PackedCalls, scaling: LinearScaling) -> None:
        super().__init__(fastest_kernel()(calls), scaling)
        self._calls = calls

    def moments(self, membership: Array) -> Array:
        copies, one_copy, missing = self._kernel.count_per_variant(membership).astype(float)
        called, two_copies = membership.sum(axis=0, dtype=float) - missing, (copies - one_copy) / 2
        mean = copies / np.maximum(called, 1)
        # Whole numbers up to the division, so that a constant variant gets exactly zero.
        variance = (called * (one_copy + 4 * two_copies) - copies**2) / np.maximum(called, 1) ** 2
        counts = (called - one_copy - two_copies, one_copy, two_copies)
        fourth = sum(count * np.square(np.square(k - mean)) for k, count in enumerate(counts))
        kurtosis = fourth / np.maximum(called * variance**2, 1e-12) - 3
        return np.stack([missing, mean, variance, kurtosis])

    def sample_counts(self) -> Array:
        return self._kernel.count_per_sample()

    @cached_property
    def _tables(self) -> Array:
        scaling = self._scaling
        return dosages(scaling.mean) * scaling.slope[:, None] + scaling.intercept[:, None]

    def dense(self, start: int = 0, stop: int | None = None) -> Array:
        return self._calls.decode(self._tables[start:stop], start, stop)

    def sample_tiles(self, size: int) -> Iterator[Self]:
        for start in range(0, self._calls.samples, size):
            yield type(self)(self._calls.sample_range(start, start + size), self._scaling)
