"""The part of a working model that needs no genotypes: the residual and any random factors.

With F for the factors' indicators, its covariance is R = diag(d) + F diag(v) F'. A sweep needs the
inverse of R off the covariates,

    W = R^-1 - R^-1 Q (Q'R^-1 Q)^-1 Q'R^-1

which comes from Henderson's equations for the levels' effects. Those are sparse, so a factor may
have as many levels as there are records.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.vectors import column_dots

# What is unsolved in a level's equation goes straight into its form, where it is not averaged.
_SQUARED_TOLERANCE = 1e-14
_MOST_STEPS = 2000
# A record with this much more residual variance tells nothing, but keeps its place in the design.
HELD_OUT_VARIANCE = 1e6


def indicators(levels: Array, dtype: type = np.float32) -> Any:
    """F, as a sparse (records, levels) matrix."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(levels), dtype), levels, np.arange(len(levels) + 1)))


class RandomEffects(NamedTuple):
    """Each record's level, and the variance of the levels' effects. It is infinite if fixed."""

    levels: Array
    variance: float


class _LevelEquations:
    """(F'D^-1 F + diag(1 / v)) u = b, for the indicators F of several factors side by side.

    The first factor's block is diagonal, and is eliminated. Conjugate gradients solve what that
    leaves of the others, in one step if the first is nested in a second.
    """

    def __init__(self, effects: Sequence[RandomEffects], precisions: Array) -> None:
        from scipy.sparse import diags_array, hstack

        blocks = [indicators(effect.levels, float) for effect in effects]
        penalties = np.repeat([1 / e.variance for e in effects], [b.shape[1] for b in blocks])
        self.indicators, self._first = hstack(blocks, format="csr"), blocks[0].shape[1]
        whole = self.indicators.T @ diags_array(precisions) @ self.indicators
        whole = (whole + diags_array(penalties)).tocsr()
        first, rest = slice(self._first), slice(self._first, None)
        self._pivots = whole.diagonal()[first, None]
        self._coupling, self._rest = whole[rest, first], whole[rest, rest]
        eliminated = self._coupling.multiply(self._coupling) @ (1 / self._pivots)
        self._diagonal = self._rest.diagonal()[:, None] - eliminated

    def _reduced(self, vectors: Array) -> Array:
        return self._rest @ vectors - self._coupling @ (self._coupling.T @ vectors / self._pivots)

    def _solve_reduced(self, left: Array) -> Array:
        solution, direction = np.zeros_like(left), left / self._diagonal
        energy = column_dots(left, direction)
        limit = _SQUARED_TOLERANCE * energy
        for _ in range(_MOST_STEPS):
            if (energy <= limit).all():
                break
            applied = self._reduced(direction)
            step = energy / np.maximum(column_dots(direction, applied), 1e-300)
            solution += step * direction
            left = left - step * applied
            before, energy = energy, column_dots(left, left / self._diagonal)
            direction = left / self._diagonal + energy / np.maximum(before, 1e-300) * direction
        return solution

    def solve(self, sums: Array) -> Array:
        first, rest = np.vsplit(sums, [self._first])
        if not len(rest):
            return first / self._pivots
        rest = self._solve_reduced(rest - self._coupling @ (first / self._pivots))
        return np.vstack([(first - self._coupling.T @ rest) / self._pivots, rest])


class Noise:
    """R on the records of a design. With no `diagonal` it is the identity, and W is M."""

    def __init__(
        self, design: Design, diagonal: Array | None = None, effects: Sequence[RandomEffects] = ()
    ) -> None:
        self.design, self._diagonal = design, diagonal
        self._effects = [effect for effect in effects if effect.variance > 0]
        assert diagonal is not None or not effects

    def without(self, records: Array) -> "Noise":
        """With the records of this mask held out."""
        assert self._diagonal is not None
        return Noise(self.design, self._diagonal + HELD_OUT_VARIANCE * records, self._effects)

    @property
    def precision(self) -> float:
        """At least W's mean eigenvalue."""
        return 1.0 if self._diagonal is None else float(np.mean(1 / self._diagonal))

    @cached_property
    def _indicators(self) -> list[Any]:
        return [indicators(effect.levels) for effect in self._effects]

    def times(self, vectors: Array) -> Array:
        """R V, in V's precision."""
        if self._diagonal is None:
            return vectors
        product = self._diagonal.astype(vectors.dtype)[:, None] * vectors
        for (levels, variance), matrix in zip(self._effects, self._indicators, strict=True):
            product += (vectors.dtype.type(variance) * (matrix.T @ vectors)).take(levels, axis=0)
        return product

    @cached_property
    def _equations(self) -> _LevelEquations | None:
        """A design's strata are one more factor, whose effects are not shrunk."""
        assert self._diagonal is not None
        strata = [] if self.design.strata is None else [RandomEffects(self.design.strata, np.inf)]
        effects = sorted(self._effects + strata, key=lambda effect: -effect.levels.max())
        return _LevelEquations(effects, 1 / self._diagonal) if effects else None

    def _off_the_levels(self, vectors: Array) -> Array:
        assert self._diagonal is not None
        weighed = vectors / self._diagonal[:, None]
        if equations := self._equations:
            fitted = equations.indicators @ equations.solve(equations.indicators.T @ weighed)
            fitted /= self._diagonal[:, None]
            weighed -= fitted
        return weighed

    @cached_property
    def _covariates(self) -> Array:
        """C, such that CC' is what the design's basis takes out of the inverse."""
        weighed = self._off_the_levels(self.design.basis)
        return np.linalg.solve(np.linalg.cholesky(self.design.basis.T @ weighed), weighed.T).T

    def solve(self, vectors: Array) -> Array:
        """W V, in V's precision."""
        if self._diagonal is None:
            return self.design.project(vectors)
        weighed = self._off_the_levels(vectors)
        weighed -= self._covariates @ (self._covariates.T @ vectors)
        return weighed.astype(vectors.dtype, copy=False)
