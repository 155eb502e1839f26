"""What an estimator may ask of the covariates Z, and the answer for a plain matrix."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.ld.weights.spec import WeightSpec

# The largest `product_rtol`. It lets in the rounding of a vector to one byte an entry.
ROUGH = 0.04
# The longest run of `ScoredOperator.scores`.
SCORED_VARIANTS = 4096

Value = TypeVar("Value")
Later: TypeAlias = Callable[[], Value]
"""A result that is had by calling it. Until then, its work can share any other's pass."""


class Operator(Protocol):
    """K = ZZ' for Z of shape (samples, variants), and a few views of Z."""

    @property
    def samples(self) -> int: ...

    @property
    def variants(self) -> int: ...

    @property
    def diagonal(self) -> Array: ...

    def product(self, vectors: Array, product_rtol: float = 0.0) -> Array:
        """K V. To save time, it may let in random errors of up to `product_rtol` of its size."""

    def forms(
        self, vectors: Array, spans: Sequence[slice], product_rtol: float = 0.0
    ) -> Later[list[Array]]:
        """V'KV, in half the time of a product: its diagonal, then its block for each span."""

    def loadings(self, vectors: Array, product_rtol: float = 0.0) -> Later[Array]:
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

    def genetic_values(self, signs: Array) -> Later[tuple[Array, float]]:
        """For effects of these signs and one size; and the fraction that missing calls leave."""

    @property
    def matrices(self) -> tuple[Array, Array, float]:
        """Z itself, then what `genetic_values` gives for each variant alone."""


class ScoredOperator(Operator, Protocol):
    def scores(self, vectors: Array) -> Iterator[tuple[slice, Array]]:
        """Z'V, a run of variants at a time."""


class FormedOperator(Operator, Protocol):
    def form(self) -> Array:
        """K itself, for a study small enough to hold it."""

    def expect_diagonal(self) -> None:
        """Say that the `diagonal` will be needed, so that it can share a pass."""

    def product_of_scores(self, scores: Array) -> Array:
        """K V, given the scores X'V of the variants as they are before any weights."""


class Steps(NamedTuple):
    """For some variants and columns: what each block of them would do if it moved alone."""

    slopes: Array  # X'V - B, for the effects B.
    steps: Array  # (cS + I)^-1 slopes, for each block's LD matrix S.
    fitted: Array  # X steps, on all the samples.


class BlockSolver(Protocol):
    """The variants in blocks, each of which is solved for with its own LD."""

    @property
    def operator(self) -> FormedOperator: ...

    def colours(self, shifted: bool) -> Sequence[Array]:
        """The variants of each colour. No two blocks of a colour are neighbours."""

    def steps(
        self,
        label: str,
        shifted: bool,
        colour: int,
        vectors: Array,
        effects: Array,
        strengths: Array,
        product_rtol: float,
    ) -> Steps:
        """`effects` has the rows of the colour's variants, and `strengths` each column's c.

        `product_rtol` is for X'V. The steps' own product is `ROUGH`.
        """


Formed = TypeVar("Formed", bound=FormedOperator, covariant=True)


@dataclass(frozen=True)
class WeightedGrm(Generic[Formed]):
    """K_w = X W X' for one set of weights, and what missing calls do to its answer."""

    operator: Formed
    spec: WeightSpec
    weights: Array
    # What unit effects on every variant add to the weighted scores within their windows.
    near_response: float = 0.0
    # The share of that which is left if the effects act on genotypes with no missing call.
    captured_variance_fraction: float = 1.0


AnyWeightedGrm: TypeAlias = WeightedGrm[FormedOperator]
GrmSource: TypeAlias = Callable[[Iterable[WeightSpec]], Sequence[AnyWeightedGrm]]
"""It gives K_w for each set of weights. Those that it has yet to solve for share a pass."""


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

    def product(self, vectors: Array, product_rtol: float = 0.0) -> Array:
        return self.matrix @ (self.matrix.T @ vectors)

    def forms(
        self, vectors: Array, spans: Sequence[slice], product_rtol: float = 0.0
    ) -> Later[list[Array]]:
        grams = vectors.T.astype(float) @ self.product(vectors)
        return lambda: [np.diag(grams), *(grams[span, span] for span in spans)]

    def loadings(self, vectors: Array, product_rtol: float = 0.0) -> Later[Array]:
        return lambda: np.stack([vectors.T @ self.matrix] * 2)

    @cached_property
    def pair_sums(self) -> tuple[Array, Array | None]:
        held = None if self.held_out is None else pair_sums_of(self.held_out)
        return pair_sums_of(self.matrix), held

    def columns(self, variants: Array) -> tuple[Array, Array | None, Array]:
        held = None if self.held_out is None else self.held_out[:, variants]
        return self.matrix[:, variants], held, np.zeros(len(variants))
