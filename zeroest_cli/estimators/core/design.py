"""Which samples a trait has, and what is projected out of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from scipy.linalg import qr, qr_delete

from zeroest_cli.arrays import Array
from zeroest_cli.grm.operator import ROUGH, Operator

# The covariates' columns that one pass takes.
_BASIS_COLUMNS = 128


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


@dataclass(frozen=True, eq=False)
class Design:
    """Sorted `rows` of the operator, with M = I - QQ' for an orthonormal Q.

    Q is `basis`, after a column for each of any `strata`. Those number the samples' categories
    from zero, and are projected out as means, so that many of them cost no memory.
    With `weights` u, K's entries become u_i u_k K_ik. A design with `lenders` draws on their
    probes, in these shares, and runs none of its own.
    """

    rows: Array
    basis: Array
    weights: Array | None = None
    strata: Array | None = None
    lenders: tuple[tuple["Design", float], ...] = ()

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
        own = np.einsum("ij,ij->i", self.basis, self.basis)
        return own if self.strata is None else own + 1 / self._sizes[self.strata]

    def columns(self, start: int = 0, stop: int | None = None, dtype: type = float) -> Array:
        """Of Q, written out."""
        chosen, count = np.arange(self.rank)[start:stop], len(self._sizes)
        dense, levels = self.basis[:, chosen[chosen >= count] - count], chosen[chosen < count]
        if self.strata is None:
            return dense.astype(dtype)
        indicators = (self.strata[:, None] == levels) * (self._sizes[levels] ** -0.5).astype(dtype)
        return np.hstack([indicators, dense], dtype=dtype)

    @property
    def probed(self) -> tuple[tuple["Design", float], ...]:
        """The designs whose probes calibrate this one, with their shares."""
        return self.lenders or ((self, 1.0),)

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

    def restrict(self, vectors: Array) -> Array:
        """This design's rows of (all samples, columns), weighted."""
        own = vectors if len(vectors) == self.samples else vectors[self.rows]
        return own if self.weights is None else own * self.weights[:, None].astype(own.dtype)

    def diagonal(self, operator: Operator) -> Array:
        own = operator.diagonal[self.rows]
        return own if self.weights is None else own * self.weights**2


@dataclass(frozen=True)
class Group:
    """Traits that share a design. `responses` is (samples, traits), net of covariates."""

    design: Design
    responses: Array


Blocks: TypeAlias = Sequence[tuple[Design, Array]]


def own_products(operator: Operator, blocks: Blocks, slack: float = 0.0) -> list[Array]:
    """Each design's own K times its vectors, all in one product. Nothing is projected."""
    products = full_products(operator, blocks, slack)
    return [design.restrict(part) for (design, _), part in zip(blocks, products, strict=True)]


def side_by_side(operator: Operator, blocks: Blocks) -> tuple[Array, Array]:
    """The weighted blocks side by side, zero outside their own samples, and where they meet."""
    edges = np.cumsum([0] + [vectors.shape[1] for _, vectors in blocks])
    stacked = np.zeros((operator.samples, edges[-1]), np.float32)
    for (design, vectors), start in zip(blocks, edges, strict=False):
        rows = slice(None) if design.samples == operator.samples else design.rows
        stacked[rows, start : start + vectors.shape[1]] = design.restrict(vectors)
    return stacked, edges[1:-1]


def full_products(operator: Operator, blocks: Blocks, slack: float = 0.0) -> list[Array]:
    """K times each design's weighted vectors, on all of the operator's samples."""
    stacked, edges = side_by_side(operator, blocks)
    return np.split(operator.product(stacked, slack), edges, axis=1)


def loadings_of(operator: Operator, blocks: Blocks) -> list[Array]:
    """Z' times each design's weighted vectors, roughly: enough to tell where a signal lies."""
    stacked, edges = side_by_side(operator, blocks)
    return np.split(operator.loadings(stacked, ROUGH), edges, axis=1)


def own_forms(
    operator: Operator, single: Blocks, paired: Blocks = (), slack: float = 0.0
) -> tuple[list[Array], list[Array]]:
    """v'Kv for each column of the `single` blocks, and all of V'KV for the `paired` ones."""
    stacked, edges = side_by_side(operator, [*single, *paired])
    spans = list(map(slice, [0, *edges], [*edges, None]))
    diagonal, *grams = operator.forms(stacked, spans[len(single) :], slack)
    return [diagonal[span] for span in spans[: len(single)]], grams


def covariate_traces(operator: Operator, designs: Sequence[Design]) -> list[float]:
    """trace(Q'KQ) for each design. It is a small correction, so a lender's will do."""
    traces = {lender: 0.0 for design in designs for lender, _ in design.probed}
    pieces = [(d, start) for d in traces for start in range(0, d.rank, _BASIS_COLUMNS)]
    at_once = max(1, _BASIS_COLUMNS // max(design.rank for design in traces))
    for first in range(0, len(pieces), at_once):
        blocks = [(d, d.columns(a, a + _BASIS_COLUMNS)) for d, a in pieces[first : first + at_once]]
        for (design, _), own in zip(blocks, own_forms(operator, blocks, (), ROUGH)[0], strict=True):
            traces[design] += float(own.sum())
    return [
        sum(share * traces[lender] * design.rank / lender.rank for lender, share in design.probed)
        for design in designs
    ]
