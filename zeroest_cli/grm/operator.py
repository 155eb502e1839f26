"""What an estimator may ask of the covariates Z, and the answer for a plain matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from zeroest_cli.arrays import Array


class Operator(Protocol):
    """K = ZZ' for Z of shape (samples, variants), and a few views of Z."""

    @property
    def samples(self) -> int: ...

    @property
    def variants(self) -> int: ...

    @property
    def diagonal(self) -> Array: ...

    def product(self, vectors: Array, slack: float = 0.0) -> Array:
        """K V. If it saves time, random errors of up to `slack` of its size may be let in."""

    def forms(self, vectors: Array, spans: Sequence[slice], slack: float = 0.0) -> list[Array]:
        """V'KV, in half the time of a product: its diagonal, then its block for each span."""

    def loadings(self, vectors: Array, slack: float = 0.0) -> Array:
        """(2, columns, variants): V'Z, and the same for the columns that `columns` returns."""

    @property
    def pair_sums(self) -> tuple[Array, Array | None]:
        """The sum over j < k of z_j z_k for each sample, then for each held-out row.

        None in place of held-out rows means that the moments are known: Cov(z) = I.
        """

    def columns(self, variants: Array) -> tuple[Array, Array | None, Array]:
        """Some covariates' values; the same for held-out rows; and any known excess of the
        first's variances over the second's."""


class GenotypeOperator(Operator, Protocol):
    """One whose moments are not known, so that the estimators must be calibrated on X."""

    def genetic_values(self, signs: Array) -> tuple[Array, float]:
        """For effects of these signs and one size; and the fraction that missing calls leave."""

    @property
    def matrices(self) -> tuple[Array, Array, float]:
        """Z itself, then what `genetic_values` gives for each variant alone."""


class FormedOperator(Operator, Protocol):
    def form(self) -> Array:
        """K itself, for a study small enough to hold it."""


class Aim(NamedTuple):
    """All that the weights feel of a filter, and whether the forms leave the diagonal out."""

    strength: float
    pairs_only: bool


# The most slack that is ever given. It lets in the rounding of a vector to one byte an entry.
ROUGH = 0.04
UNFILTERED = Aim(0.0, pairs_only=True)


class WeightedKernel(Protocol):
    """X W X', for the weights that suit one aim."""

    @property
    def operator(self) -> FormedOperator: ...

    @property
    def left_out(self) -> Array:
        """For each sample, what the forms take off the diagonal."""

    @property
    def near_response(self) -> float:
        """What unit effects on every variant add to the weighted scores within their windows."""

    @property
    def captured_variance_fraction(self) -> float:
        """The share of that which is left if the effects act on genotypes with no missing call."""


class Weighting(Protocol):
    def at(self, aims: Iterable[Aim]) -> Sequence[WeightedKernel]: ...


def pair_sums_of(rows: Array) -> Array:
    return (rows.sum(axis=1, dtype=float) ** 2 - np.einsum("ij,ij->i", rows, rows)) / 2


@dataclass(frozen=True)
class MatrixOperator:
    """Z in memory, with held-out rows unless its moments are known."""

    matrix: Array
    held_out: Array | None = None

    @property
    def samples(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def variants(self) -> int:
        return int(self.matrix.shape[1])

    @cached_property
    def diagonal(self) -> Array:
        return np.einsum("ij,ij->i", self.matrix, self.matrix).astype(float)

    def product(self, vectors: Array, slack: float = 0.0) -> Array:
        return self.matrix @ (self.matrix.T @ vectors)

    def forms(self, vectors: Array, spans: Sequence[slice], slack: float = 0.0) -> list[Array]:
        grams = vectors.T.astype(float) @ self.product(vectors)
        return [np.diag(grams), *(grams[span, span] for span in spans)]

    def loadings(self, vectors: Array, slack: float = 0.0) -> Array:
        return np.stack([vectors.T @ self.matrix] * 2)

    @cached_property
    def pair_sums(self) -> tuple[Array, Array | None]:
        held = None if self.held_out is None else pair_sums_of(self.held_out)
        return pair_sums_of(self.matrix), held

    def columns(self, variants: Array) -> tuple[Array, Array | None, Array]:
        held = None if self.held_out is None else self.held_out[:, variants]
        return self.matrix[:, variants], held, np.zeros(len(variants))
