"""Which samples a trait has, and what is projected out of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy.linalg import qr, qr_delete

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.operator import ROUGH, Operator


def orthonormal_basis(columns: Array, tolerance: float = 1e-7) -> tuple[Array, list[int]]:
    """A basis of the columns' span, and the columns that add nothing to those before them."""
    basis, triangle = qr(columns.astype(float, order="F"), overwrite_a=True, mode="economic")
    limits, kept = tolerance * np.linalg.norm(columns, axis=0), list(range(columns.shape[1]))
    # R's diagonal is what each column adds, but only up to the first that adds nothing.
    while (idle := np.abs(np.diag(triangle)) <= limits[kept[: len(triangle)]]).any():
        basis, triangle = qr_delete(basis, triangle, idle.argmax(), which="col", overwrite_qr=True)
        del kept[idle.argmax()]
    return basis[:, : len(kept)], sorted(set(range(len(limits))) - set(kept[: len(triangle)]))


@dataclass(frozen=True, eq=False)
class Design:
    """Sorted `rows` of the operator, with M = I - QQ' for Q = `basis`.

    With `weights` u, K's entries become u_i u_k K_ik. A design with `lenders` draws on their
    probes, in these shares, and runs none of its own.
    """

    rows: Array
    basis: Array
    weights: Array | None = None
    lenders: tuple[tuple["Design", float], ...] = ()

    @classmethod
    def centring(cls, samples: int) -> Self:
        return cls(np.arange(samples), np.full((samples, 1), samples**-0.5))

    @property
    def samples(self) -> int:
        return len(self.rows)

    @property
    def residual_df(self) -> int:
        return self.samples - int(self.basis.shape[1])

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
        return vectors - basis @ (basis.T @ vectors)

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


def _stacked(operator: Operator, blocks: Blocks) -> tuple[Array, Array]:
    """The weighted blocks side by side, zero outside their own samples, and where they meet."""
    edges = np.cumsum([0] + [vectors.shape[1] for _, vectors in blocks])
    stacked = np.zeros((operator.samples, edges[-1]), np.float32)
    for (design, vectors), start in zip(blocks, edges, strict=False):
        rows = slice(None) if design.samples == operator.samples else design.rows
        stacked[rows, start : start + vectors.shape[1]] = design.restrict(vectors)
    return stacked, edges[1:-1]


def full_products(operator: Operator, blocks: Blocks, slack: float = 0.0) -> list[Array]:
    """K times each design's weighted vectors, on all of the operator's samples."""
    stacked, edges = _stacked(operator, blocks)
    return np.split(operator.product(stacked, slack), edges, axis=1)


def loadings_of(operator: Operator, blocks: Blocks) -> list[Array]:
    """Z' times each design's weighted vectors, as `Operator.loadings` gives it, in one product."""
    stacked, edges = _stacked(operator, blocks)
    return np.split(operator.loadings(stacked), edges, axis=1)


def own_forms(
    operator: Operator, single: Blocks, paired: Blocks = (), slack: float = 0.0
) -> tuple[list[Array], list[Array]]:
    """v'Kv for each column of the `single` blocks, and all of V'KV for the `paired` ones."""
    stacked, edges = _stacked(operator, [*single, *paired])
    spans = list(map(slice, [0, *edges], [*edges, None]))
    diagonal, *grams = operator.forms(stacked, spans[len(single) :], slack)
    return [diagonal[span] for span in spans[: len(single)]], grams


def covariate_traces(operator: Operator, designs: Sequence[Design]) -> list[float]:
    """trace(Q'KQ) for each design. It is a small correction, and a sum over every variant."""
    forms, _ = own_forms(operator, [(design, design.basis) for design in designs], slack=ROUGH)
    return [float(own.sum()) for own in forms]
