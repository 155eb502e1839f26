"""A solver gives V^-1 B under a working model, and says whether it converged.

The one here needs only products with K, so it serves a K that is formed or whitened. For plain
streamed genotypes, `sweeps.py` takes far fewer passes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns
from zeroest_cli.estimators.core.lanczos import MOST_PASSES, tolerance
from zeroest_cli.estimators.core.products import products_within
from zeroest_cli.estimators.core.vectors import column_dots
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.grm.operator import FormedOperator

# Where a few eigenvalues are large, the scores feel a residual that REML's form does not. So the
# filter's tolerance is that of REML over this.
REML_LEEWAY = 10


def filter_tolerance(h: float, residual_df: int, leeway: float) -> float:
    """The squared relative residual at which a filter has converged."""
    return float(tolerance(h, residual_df)) * leeway / REML_LEEWAY


@dataclass(frozen=True, eq=False)
class System:
    """V A = B for some columns B of one design."""

    columns: Columns
    model: WorkingModel
    leeway: float = 1.0  # It multiplies the solver's tolerance.


class Solution(NamedTuple):
    columns: Columns
    converged: bool


class Solver(Protocol):
    @property
    def operator(self) -> FormedOperator:
        """The K of the working models."""

    def solve(self, systems: Sequence[System], product_rtol: float = 0.0) -> list[Solution]:
        """The systems share their passes, and each stops once it has converged."""


class _Iterate:
    """Conjugate gradients on every column at once.

    SciPy's takes one vector and calls the product itself, so each column would pay its own passes.
    """

    def __init__(self, system: System) -> None:
        self.design, self._model = system.columns.design, system.model
        self._noise = system.model.relative_noise(self.design)
        self._residual = system.columns.vectors.astype(np.float32)
        self.solution = np.zeros_like(self._residual)
        self.direction = self._residual.copy()
        self._energy = column_dots(self._residual, self._residual)
        limit = filter_tolerance(system.model.h, self.design.residual_df, system.leeway)
        self._limit = limit * self._energy

    @property
    def converged(self) -> bool:
        return bool((self._energy <= self._limit).all())

    def advance(self, product: Array) -> None:
        """One step, given K times `direction`."""
        applied = product * np.float32(self._model.h / self._model.unit)
        applied += np.float32(1 - self._model.h) * self._noise.times(self.direction)
        applied = self.design.project(applied)
        curvature = np.maximum(column_dots(self.direction, applied), 1e-30)
        step = (self._energy / curvature).astype(np.float32)
        self.solution += step * self.direction
        self._residual -= step * applied
        energy = column_dots(self._residual, self._residual)
        carried = (energy / np.maximum(self._energy, 1e-30)).astype(np.float32)
        self.direction, self._energy = self._residual + carried * self.direction, energy


@dataclass(frozen=True)
class ConjugateGradients:
    operator: FormedOperator
    most_passes: int = MOST_PASSES

    def solve(self, systems: Sequence[System], product_rtol: float = 0.0) -> list[Solution]:
        states = list(map(_Iterate, systems))
        for _ in range(self.most_passes):
            if not (active := [state for state in states if not state.converged]):
                break
            directions = [Columns(state.design, state.direction) for state in active]
            products = products_within(self.operator, directions, product_rtol)
            for state, product in zip(active, products, strict=True):
                state.advance(product)
        return [Solution(Columns(s.design, s.solution), s.converged) for s in states]
