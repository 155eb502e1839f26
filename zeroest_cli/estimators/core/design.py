"""Which samples a trait has, and what is projected out of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import qr, qr_delete

from zeroest_cli.arrays import Array
from zeroest_cli.grm.operator import Operator


def orthonormal_basis(columns: Array, norms: Array | None = None) -> tuple[Array, list[int]]:
    """A basis of the columns' span, and the columns that add nothing to those before them.

    Give the `norms` that they had, if something has been taken out of them already.
    """
    limits = 1e-7 * (np.linalg.norm(columns, axis=0) if norms is None else norms)
    kept = list(range(columns.shape[1]))
    basis, triangle = qr(columns.astype(float, order="F"), overwrite_a=True, mode="economic")
    # R's diagonal is what each column adds, but only up to the first that adds nothing.
    while (idle := np.abs(np.diag(triangle)) <= limits[kept[: len(triangle)]]).any():
        basis, triangle = qr_delete(basis, triangle, idle.argmax(), which="col", overwrite_qr=True)
        del kept[idle.argmax()]
    return basis[:, : len(kept)], sorted(set(range(len(limits))) - set(kept[: len(triangle)]))


class Lender(NamedTuple):
    """A design whose probes stand in for those of another, and the share that they have."""

    design: "Design"
    share: float


@dataclass(frozen=True, eq=False)
class Design:
    """Sorted `rows` of the operator, with M = I - QQ' for an orthonormal Q.

    Q is `basis`, after a column for each of any `strata`. Those number the samples' categories
    from zero, and are projected out as means, so that many of them cost no memory.
    With `weights` u, K's entries become u_i u_k K_ik. A design with `lenders` draws on their
    probes, and runs none of its own.
    """

    rows: Array
    basis: Array
    weights: Array | None = None
    strata: Array | None = None
    lenders: tuple[Lender, ...] = ()

    @classmethod
    def centring(cls, samples: int) -> Self:
        return cls(np.arange(samples), np.full((samples, 1), samples**-0.5))

    @property
    def samples(self) -> int:
        return len(self.rows)

    @cached_property
    def _sizes(self) -> Array:
        return np.zeros(0) if self.strata is None else np.bincount(self.strata)

    @property
    def rank(self) -> int:
        return len(self._sizes) + int(self.basis.shape[1])

    @property
    def residual_df(self) -> int:
        return self.samples - self.rank

    @property
    def leverages(self) -> Array:
        """The diagonal of QQ'."""
        of_basis = np.einsum("ij,ij->i", self.basis, self.basis)
        return of_basis if self.strata is None else of_basis + 1 / self._sizes[self.strata]

    def columns(self, start: int = 0, stop: int | None = None, dtype: type = float) -> Array:
        """Of Q, written out."""
        chosen, count = np.arange(self.rank)[start:stop], len(self._sizes)
        dense, levels = self.basis[:, chosen[chosen >= count] - count], chosen[chosen < count]
        if self.strata is None:
            return dense.astype(dtype)
        indicators = (self.strata[:, None] == levels) * (self._sizes[levels] ** -0.5).astype(dtype)
        return np.hstack([indicators, dense], dtype=dtype)

    @property
    def probed(self) -> tuple[Lender, ...]:
        """The designs whose probes calibrate this one."""
        return self.lenders or (Lender(self, 1.0),)

    def lender_shares(self, growth: int) -> Array:
        """For a quantity that grows as df to this power: 1 for a sum over samples, 2 over pairs."""
        return np.array(
            [share * (self.residual_df / d.residual_df) ** growth for d, share in self.probed]
        )

    def borrowed(self, values: Sequence[Array | float] | Array, growth: int) -> Any:
        """This design's value of such a quantity, from those of the `probed` designs."""
        shares = self.lender_shares(growth)
        return sum(share * value for share, value in zip(shares, values, strict=True))

    @cached_property
    def _single_basis(self) -> Array:
        return self.basis.astype(np.float32)

    def project(self, vectors: Array) -> Array:
        """M V, in V's precision."""
        basis = self._single_basis if vectors.dtype == np.float32 else self.basis
        result: Array = vectors - basis @ (basis.T @ vectors)
        if self.strata is not None:
            for side in result if result.ndim == 3 else [result]:
                side -= (self._averaging @ side).astype(result.dtype)[self.strata]
        return result

    @cached_property
    def _averaging(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((1 / self._sizes[self.strata], (self.strata, np.arange(self.samples))))

    def take(self, vectors: Array) -> Array:
        """This design's rows of (all samples, columns)."""
        return vectors if len(vectors) == self.samples else vectors[self.rows]

    def restrict(self, vectors: Array) -> Array:
        """Those rows, weighted."""
        taken = self.take(vectors)
        return taken if self.weights is None else taken * self.weights[:, None].astype(taken.dtype)

    def diagonal(self, operator: Operator) -> Array:
        """Of this design's K."""
        diagonal = operator.diagonal[self.rows]
        return diagonal if self.weights is None else diagonal * self.weights**2


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The variants that may be large loci of a response of variance one, with rough effects."""

    response: Array
    variants: Array
    columns: Array  # Of MX.
    effects: Array
    imputation_variance: Array
    rivals: Sequence[Array]  # For each, the variants that fit about as well.
    bound: float  # The chi-square that a locus must pass.

    @property
    def _rest(self) -> Array:
        return self.response - self.columns @ self.effects

    @cached_property
    def size_of_rest(self) -> float:
        return max(float(np.linalg.norm(self._rest) / np.linalg.norm(self.response)), 1e-12)

    @property
    def rest(self) -> Array:
        """What the variants leave of the response, scaled to a variance of one."""
        return self._rest / self.size_of_rest


@dataclass(frozen=True)
class Group:
    """Traits that share a design. `responses` is (samples, traits), net of covariates.

    A response that is a shortlist's `rest` has that in `shortlists`, under its number. The
    shortlist's columns then go through the same filter.
    """

    design: Design
    responses: Array
    shortlists: Mapping[int, Shortlist] = field(default_factory=dict)

    def shortlisted(self, numbers: Sequence[int] | Array) -> Array:
        """The columns of those responses' shortlists, side by side."""
        columns = (self.shortlists[k].columns for k in numbers if k in self.shortlists)
        return np.hstack([np.zeros((self.design.samples, 0), np.float32), *columns])

    def owners(self, numbers: Sequence[int] | Array) -> Array:
        """The response that each of those columns belongs to."""
        sizes = [len(self.shortlists[k].variants) if k in self.shortlists else 0 for k in numbers]
        return np.repeat(numbers, sizes)


@dataclass(frozen=True)
class Columns:
    """Vectors A on the samples of a design: (samples, columns).

    Sweeps also leave the variants' `scores` X'A, which save a later pass or half of one.
    """

    design: Design
    vectors: Array
    scores: Array | None = None

    def take(self, columns: slice | Array) -> "Columns":
        scores = None if self.scores is None else self.scores[:, columns]
        return Columns(self.design, self.vectors[:, columns], scores)
