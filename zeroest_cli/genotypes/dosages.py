"""A block of dosages, of a byte each."""

from typing import Literal

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.packed import MISSING_DOSAGE, ByteDosages
from zeroest_cli.genotypes.block import PRECISE, LinearScaling, StoredBlock, group_sizes

_UNIT = ByteDosages.PER_COPY
_COUNTED_AT_ONCE = 64  # So that the counts fit in a byte.


class DosageBlock(StoredBlock):
    def __init__(self, dosages: ByteDosages, scaling: LinearScaling, tolerance: float) -> None:
        super().__init__(dosages, scaling, tolerance)
        self._dosages = dosages

    def among(self, samples: Array) -> "DosageBlock":
        chosen = self._dosages.data.take(self._dosages.places(samples), axis=1)
        return DosageBlock(ByteDosages(chosen, len(samples)), self._scaling, self._tolerance)

    def moments(self, membership: Array) -> Array:
        called, *sums = self._kernel.sum_powers(self._dosages, membership).astype(float)
        count = np.maximum(called, 1)
        # Whole numbers up to the division, so that a constant variant gets exactly zero.
        variance = (called * sums[1] - sums[0] ** 2) / count**2
        mean, second, third, fourth = (total / count for total in sums)
        central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        kurtosis = np.divide(central, variance**2, np.zeros_like(mean), where=variance > 0) - 3
        missing = group_sizes(membership) - called
        return np.stack([missing, mean / _UNIT, variance / _UNIT**2, kurtosis])

    def sample_counts(self) -> Array:
        """A dosage that is nearest to one counts as heterozygous."""
        counts, stored = np.zeros((2, self._dosages.width)), self._dosages
        for start in range(0, len(stored.data), _COUNTED_AT_ONCE):
            part = stored.data[start : start + _COUNTED_AT_ONCE]
            kinds = part == MISSING_DOSAGE, part - np.uint8(_UNIT // 2 + 1) < _UNIT
            counts += [kind.view(np.uint8).sum(axis=0, dtype=np.uint8) for kind in kinds]
        return counts if stored.rows is None else counts[:, stored.rows]

    def dense(self, start: int = 0, stop: int | None = None) -> Array:
        variants = slice(start, stop)
        result = self._dosages.take(variants).centred(self._scaling.mean[variants])
        result *= self._slope[variants, None]
        result += self._offset[variants, None]
        return result

    def power_sums(self, weights: Array, power: Literal[1, 2]) -> Array:
        """x^2 = slope^2 c^2 + 2 slope offset c + offset^2."""
        slope, offset = self._scaling.slope, self._scaling.offset
        total = np.full(self.samples, weights @ offset**power, np.float32)
        if power == 2:
            total += self._kernel.sum_squares(self._centred, weights * slope**2)
        linear = weights * slope * (2 * offset if power == 2 else 1)
        if linear.any():
            total += self._kernel.per_sample(self._centred, linear[:, None], PRECISE)[:, 0]
        return total
