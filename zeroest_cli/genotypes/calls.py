"""A block of hard calls, packed as a .bed holds them."""

from functools import cached_property
from typing import Literal

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.packed import (
    AS_HETEROZYGOTES,
    IS_HETEROZYGOUS,
    IS_MISSING,
    PackedCalls,
    dosages,
)
from zeroest_cli.genotypes.block import LinearScaling, StoredBlock, group_sizes

_DIGIT = 4096


class CallBlock(StoredBlock):
    def __init__(self, calls: PackedCalls, scaling: LinearScaling, tolerance: float) -> None:
        super().__init__(calls, scaling, tolerance)
        self._calls = calls

    def among(self, samples: Array) -> "CallBlock":
        chosen = self._kernel.select_samples(self._calls, self._calls.places(samples))
        return CallBlock(PackedCalls(chosen, len(samples)), self._scaling, self._tolerance)

    def take(self, variants: slice) -> "CallBlock":
        return CallBlock(self._calls.take(variants), self._scaling.take(variants), self._tolerance)

    def heterozygotes(self, scaling: LinearScaling) -> "CallBlock":
        """A block in which those have a dosage of one, and the other calls none."""
        return CallBlock(self._calls.heterozygotes(), scaling, self._tolerance)

    def moments(self, membership: Array) -> Array:
        counted = self._kernel.count_per_variant(self._calls, membership)
        copies, one_copy, missing = counted.astype(float)
        called, two_copies = group_sizes(membership) - missing, (copies - one_copy) / 2
        mean = copies / np.maximum(called, 1)
        # Whole numbers up to the division, so that a constant variant gets exactly zero.
        variance = (called * (one_copy + 4 * two_copies) - copies**2) / np.maximum(called, 1) ** 2
        counts = (called - one_copy - two_copies, one_copy, two_copies)
        fourth = sum(count * np.square(np.square(k - mean)) for k, count in enumerate(counts))
        kurtosis = fourth / np.maximum(called * variance**2, 1e-12) - 3
        return np.stack([missing, mean, variance, kurtosis])

    def sample_counts(self) -> Array:
        """One sum gives both, as the two digits of a number that float32 holds exactly."""
        table, counts = _DIGIT * IS_MISSING + IS_HETEROZYGOUS, np.zeros((2, self._calls.samples))
        for start in range(0, len(self._calls.data), _DIGIT - 1):
            calls = self._calls.take(slice(start, start + _DIGIT - 1))
            sums = self._kernel.sum_tables(calls, np.tile(table, (len(calls.data), 1)))
            counts += np.divmod(sums.astype(int), _DIGIT)
        return counts

    @cached_property
    def _tables(self) -> Array:
        scaling = self._scaling
        return dosages(scaling.mean) * scaling.slope[:, None] + scaling.intercept[:, None]

    def dense(self, start: int = 0, stop: int | None = None) -> Array:
        return self._calls.take(slice(start, stop)).decode(self._tables[start:stop])

    def power_sums(self, weights: Array, power: Literal[1, 2]) -> Array:
        return self._kernel.sum_tables(self._calls, weights[:, None] * self._tables**power)

    def power_sums_with(self, heterozygotes: "CallBlock", weights: Array, power: int) -> Array:
        """Those of this block plus its own `heterozygotes`."""
        tables = self._tables + heterozygotes._tables[:, AS_HETEROZYGOTES]
        return self._kernel.sum_tables(self._calls, weights[:, None] * tables**power)
