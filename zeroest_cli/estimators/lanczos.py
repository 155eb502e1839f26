"""Lanczos quadrature: from m products with A, a small rule for v' f(A) v, for every column v.

Border and Becker (2019, doi:10.1186/s12859-019-2978-z) use it for REML's traces in the same way.
"""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.forms import column_dots

# Below this, what is left of a vector is single-precision rounding error.
_EXHAUSTED = 1e-5


class Lanczos:
    """Independent three-term recurrences, one per column, for a positive semidefinite A."""

    def __init__(self, start: Array) -> None:
        self.energy = column_dots(start, start)
        self.lengths = np.sqrt(np.maximum(self.energy, 1e-300))
        self.current = (start / self.lengths).astype(np.float32)
        self._previous = self.current
        self._alphas: list[Array] = []
        self._betas: list[Array] = []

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

    def rules(self) -> tuple[Array, Array]:
        """Nodes and weights, each (columns, steps + 1).

        m steps give all of an (m + 1)-point Jacobi matrix but its last entry. That entry is set
        so that the last Cholesky pivot repeats. Moments up to 2m are then exact, and the next is
        too under the Marchenko-Pastur law, which unrelated samples nearly follow.
        """
        alphas, betas = np.array(self._alphas).T, np.array(self._betas).T
        columns, steps = alphas.shape
        pivot = np.maximum(alphas[:, 0], _EXHAUSTED)
        for step in range(1, steps):
            pivot = np.maximum(alphas[:, step] - betas[:, step - 1] ** 2 / pivot, _EXHAUSTED)
        jacobi = np.zeros((columns, steps + 1, steps + 1))
        index = np.arange(steps)
        jacobi[:, index, index] = alphas
        jacobi[:, index + 1, index] = betas
        jacobi[:, steps, steps] = pivot + betas[:, -1] ** 2 / pivot
        nodes, vectors = np.linalg.eigh(jacobi)
        return np.maximum(nodes, 0), self.energy[:, None] * vectors[:, 0, :] ** 2
