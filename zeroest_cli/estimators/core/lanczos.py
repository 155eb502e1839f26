"""Lanczos quadrature: from m products with A, a small rule for v' f(A) v, for every column v.

Border and Becker (2019, doi:10.1186/s12859-019-2978-z) use it for REML's traces in the same way.
"""

from typing import TypeAlias

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.vectors import column_dots
from zeroest_cli.grm.operator import ROUGH

# Below this, what is left of a vector is single-precision rounding error.
_EXHAUSTED = 1e-5
# The steps after which estimates are compared. The gaps grow, so slow drift cannot hide.
_CHECKPOINTS = (1, 2, 3, 4, 5, 6, 8, 11, 15, 20, 27, 36, 48, 64, 85, 113)
MOST_PASSES = 150
# Rounding then moves h2 by about a fifth of this.
_ROUNDING_OF_H2 = 1e-4

ColumnChoice: TypeAlias = Array | slice
_ALL = slice(None)


def checkpoints(most_passes: int) -> list[int]:
    return [*(step for step in _CHECKPOINTS if step < most_passes), most_passes]


def tolerance(h: Array | float, residual_df: int) -> Array | float:
    """The squared relative residual at which (h A + 1 - h)^-1 v counts as known.

    The error of v'(h A + 1 - h)^-1 v is at most the squared residual over 1 - h, whatever the
    spectrum. This holds it to a fiftieth of the least sampling error, sqrt(2 / df).
    """
    return 0.02 * np.sqrt(2 / residual_df) * np.maximum(1 - h, 0.01)


def allowed_rtol(unsolved: float, sampling_error: float) -> float:
    """How wrong the next product may be, at this squared relative residual.

    Its error reaches the solution in proportion to the residual (Simoncini and Szyld 2003,
    doi:10.1137/S1064827502406415). Being random, it then moves h2 by that share of its own error.
    """
    return min(_ROUNDING_OF_H2 / max(sampling_error * np.sqrt(unsolved), 1e-30), ROUGH)


class Lanczos:
    """Independent three-term recurrences, one per column, for a positive semidefinite A."""

    def __init__(self, start: Array) -> None:
        self.energy = column_dots(start, start)
        self.lengths = np.sqrt(np.maximum(self.energy, 1e-300))
        self.current = (start / self.lengths).astype(np.float32)
        self._previous = self.current
        self._alphas: list[Array] = []
        self._betas: list[Array] = []

    @property
    def steps(self) -> int:
        return len(self._alphas)

    def advance(self, product: Array) -> None:
        """Take one step, given A times `current`, which is overwritten."""
        if self._betas:
            product -= self._betas[-1].astype(np.float32) * self._previous
        alpha = column_dots(product, self.current)
        product -= alpha.astype(np.float32) * self.current
        beta = np.sqrt(column_dots(product, product))
        beta[beta < _EXHAUSTED * (1 + np.abs(alpha))] = 0
        product *= np.divide(1, beta, out=np.zeros_like(beta), where=beta > 0).astype(np.float32)
        self._previous, self.current = self.current, product
        self._alphas.append(alpha)
        self._betas.append(beta)

    def forget_vectors(self) -> None:
        """Only the rules can be had after this."""
        del self.current, self._previous

    def unsolved(self, h: Array | float, columns: ColumnChoice = _ALL) -> Array:
        """The squared relative residual that conjugate gradients would leave of (hA + 1 - h) a = v.

        It is h beta times the last entry of y, in (hT + 1 - h) y = e1 for the tridiagonal T.
        """
        alphas, betas = (np.array(part)[:, columns] for part in (self._alphas, self._betas))
        pivots, sides, left = h * alphas + 1 - h, h * betas, np.ones(alphas.shape[1])
        for k in range(self.steps):
            if k:
                pivots[k] -= sides[k - 1] ** 2 / pivots[k - 1]
            left *= sides[k] / pivots[k]
        return left**2

    def rules(self, columns: ColumnChoice = _ALL, steps: int | None = None) -> tuple[Array, Array]:
        """Nodes and weights, each (columns, steps + 1), from the first `steps` or from all.

        m steps give all of an (m + 1)-point Jacobi matrix but its last entry. That entry is set
        so that the last Cholesky pivot repeats. Moments up to 2m are then exact, and the next is
        too under the Marchenko-Pastur law, which unrelated samples nearly follow.
        """
        alphas, betas = (np.array(p[:steps])[:, columns].T for p in (self._alphas, self._betas))
        count, steps = alphas.shape
        pivot = np.maximum(alphas[:, 0], _EXHAUSTED)
        for step in range(1, steps):
            pivot = np.maximum(alphas[:, step] - betas[:, step - 1] ** 2 / pivot, _EXHAUSTED)
        jacobi = np.zeros((count, steps + 1, steps + 1))
        index = np.arange(steps)
        jacobi[:, index, index] = alphas
        jacobi[:, index + 1, index] = betas
        jacobi[:, steps, steps] = pivot + betas[:, -1] ** 2 / pivot
        nodes, vectors = np.linalg.eigh(jacobi)
        return np.maximum(nodes, 0), self.energy[columns, None] * vectors[:, 0, :] ** 2
