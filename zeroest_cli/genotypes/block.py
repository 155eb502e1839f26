"""Some variants' genotypes in memory, as the floors above see them: moments, X'V and XW."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.packed import StoredGenotypes
from zeroest_cli.native.choice import fastest_kernel
from zeroest_cli.native.protocol import Centred

# A tolerance that is as good as single precision.
PRECISE = 3e-6
# One that gives up only digits that no estimate can feel.
FINE = 3e-4
_SQUARED_COLUMNS = 64


def group_sizes(membership: Array) -> Array:
    """The columns' sums. NumPy's own sum is slow down so narrow a matrix."""
    return (np.ones(len(membership), membership.dtype) @ membership).astype(float)


@dataclass(frozen=True)
class LinearScaling:
    """For each variant, x = slope (dosage - mean) + offset, with the mean for a missing call.

    No other coding can be written down, because the products rest on X being linear in the dosage.
    """

    mean: Array
    slope: Array
    offset: Array
    complete: Array  # True promises that the variant has no missing call.

    @classmethod
    def identity(cls, variants: int) -> Self:
        zeros = np.zeros(variants)
        return cls(zeros, np.ones(variants), zeros, np.zeros(variants, bool))

    def take(self, variants: Array | slice) -> Self:
        return type(self)(*(values[variants] for values in vars(self).values()))

    @property
    def intercept(self) -> Array:
        return self.offset - self.slope * self.mean


class GenotypeBlock(ABC):
    """X is (samples, variants). A product may be off by the tolerance that it was read with."""

    samples: int

    @abstractmethod
    def with_tolerance(self, tolerance: float) -> "GenotypeBlock":
        """The same genotypes, with no copy."""

    @abstractmethod
    def among(self, samples: Array) -> "GenotypeBlock":
        """A compact copy of some of the samples, which are in ascending order."""

    @abstractmethod
    def dense(self, start: int = 0, stop: int | None = None) -> Array:
        """Rows start to stop of X', in single precision."""

    @abstractmethod
    def power_sums(self, weights: Array, power: Literal[1, 2]) -> Array:
        """For each sample, the sum over the variants of weight * x^power."""

    @abstractmethod
    def transpose_product(self, vectors: Array) -> Array:
        """X'V."""

    @abstractmethod
    def product(self, weights: Array, start: int = 0) -> Array:
        """XW. W's rows belong to the variants from `start` on."""

    @abstractmethod
    def cross(self, first: int, start: int, stop: int) -> Array:
        """X'X, for a compact block's variants first to stop by its variants start to stop."""

    def row_squares(self, start: int, weights: Array) -> Array:
        """Each sample's sum of squares of XW, where W is the last columns of an upper triangle."""
        (size, count), total = weights.shape, np.zeros(self.samples)
        for column in range(0, count, _SQUARED_COLUMNS):
            stop = column + _SQUARED_COLUMNS
            rows = self.product(weights[: size - count + stop, column:stop], start)
            total += np.einsum("ij,ij->i", rows, rows)
        return total


class StoredBlock(GenotypeBlock):
    """X = C diag(slope) + 1 offset', for the centred dosages C.

    X is never formed for a product: the scaling acts on the thin matrix that goes in or comes out.
    """

    def __init__(self, stored: StoredGenotypes, scaling: LinearScaling, tolerance: float) -> None:
        self.samples = stored.samples
        self._kernel, self._scaling, self._tolerance = fastest_kernel(), scaling, tolerance
        self._centred = Centred(stored, scaling.mean, bool(scaling.complete.all()))
        self._slope, self._offset = (v.astype(np.float32) for v in (scaling.slope, scaling.offset))

    @abstractmethod
    def moments(self, membership: Array) -> Array:
        """(4, variants, groups): missing calls, and the dosage's mean, variance and kurtosis."""

    @abstractmethod
    def sample_counts(self) -> Array:
        """(2, samples): missing and heterozygous calls."""

    def with_tolerance(self, tolerance: float) -> Self:
        block = copy(self)
        block._tolerance = tolerance
        return block

    def transpose_product(self, vectors: Array) -> Array:
        """X'V = slope * C'V + offset 1'V."""
        result = self._kernel.per_variant(self._centred, vectors, self._tolerance)
        result *= self._slope[:, None]
        if self._offset.any():
            result += np.outer(self._offset, np.ones(len(vectors), vectors.dtype) @ vectors)
        return result

    def product(self, weights: Array, start: int = 0) -> Array:
        """XW = C (slope * W) + 1 offset'W."""
        variants = slice(start, start + len(weights))
        scaled = self._slope[variants, None] * weights
        result = self._kernel.per_sample(self._centred.take(variants), scaled, self._tolerance)
        if self._offset.any():
            result += self._offset[variants] @ weights
        return result

    @cached_property
    def _sums(self) -> Array:
        """C'1, which is zero only among the samples that gave the means."""
        ones = np.ones((self.samples, 1), np.float32)
        return self._kernel.per_variant(self._centred, ones, self._tolerance)[:, 0]

    def cross(self, first: int, start: int, stop: int) -> Array:
        rows, columns = slice(first, stop), slice(start, stop)
        slope, offset = self._slope, self._offset
        result = self._kernel.cross(self._centred.take(rows), stop - start, self._tolerance)
        result *= slope[rows, None]
        result *= slope[columns]
        # X'X = slope C'C slope + slope C'1 offset' + offset 1'X, and the kernel added C'1 shift'.
        sums = slope[rows] * self._sums[rows]
        shift = self._centred.stored.shift(self._scaling.mean[columns]).astype(np.float32)
        totals = sums[start - first :] + self.samples * offset[columns]
        left, right = [sums, offset[rows]], [offset[columns] - slope[columns] * shift, totals]
        result += np.transpose(left) @ right
        return result
