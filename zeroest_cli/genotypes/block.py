"""Some variants' genotypes in memory, as the floors above see them: moments, X'V and XW."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.kernels.protocol import Kernel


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
    """X = D diag(slope) + 1 intercept', for a kernel's dosages D, is (samples, variants).

    X is never formed for a product: the scaling acts on the thin matrix that goes in or comes out.
    """

    def __init__(self, kernel: Kernel, scaling: LinearScaling) -> None:
        self._kernel, self._scaling = kernel, scaling

    @abstractmethod
    def moments(self, membership: Array) -> Array:
        """(4, variants, groups): missing calls, and the dosage's mean, variance and kurtosis."""

    @abstractmethod
    def sample_counts(self) -> Array:
        """(2, samples): missing and heterozygous calls."""

    @abstractmethod
    def dense(self, start: int = 0, stop: int | None = None) -> Array:
        """Rows start to stop of X', in single precision."""

    @abstractmethod
    def sample_tiles(self, size: int) -> Iterator[Self]:
        """A compact block, cut into runs of `size` samples."""

    def transpose_product(self, vectors: Array) -> Array:
        """X'V = slope * D'V + intercept 1'V."""
        scaling = self._scaling
        result = self._kernel.per_variant(vectors, None if scaling.complete.all() else scaling.mean)
        result *= scaling.slope[:, None].astype(np.float32)
        sums = vectors.sum(axis=0, dtype=float).astype(np.float32)
        return result + scaling.intercept[:, None].astype(np.float32) * sums

    def product(self, weights: Array, start: int = 0) -> Array:
        """XW = D (slope * W) + 1 intercept'W. W's rows belong to the variants from `start` on."""
        scaled, offset, fill = self._on_dosages(weights, start)
        result = self._kernel.per_sample(scaled, fill, start)
        result += offset.astype(np.float32)
        return result

    def row_squares(self, start: int, weights: Array) -> Array:
        """Each sample's sum of squares of XW. W is a diagonal, or a triangle's last columns."""
        if weights.ndim == 2:
            return self._kernel.row_squares(*self._on_dosages(weights, start), start)
        own = self._scaling.take(slice(start, start + len(weights)))
        return self._kernel.row_squares(
            own.slope * weights, own.intercept * weights, own.mean, start
        )

    def _on_dosages(self, weights: Array, start: int) -> tuple[Array, Array, Array]:
        own = self._scaling.take(slice(start, start + len(weights)))
        return own.slope[:, None].astype(np.float32) * weights, own.intercept @ weights, own.mean
