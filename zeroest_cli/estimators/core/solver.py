"""The solver: it gives V^-1 B under a working model, and says whether it converged."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design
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
    """V A = B for some columns B of one design, and a start, which the solver overwrites."""

    design: Design
    model: WorkingModel
    energy: Array  # Each column's b'b.
    start: Array
    residual: Array  # B - V start.
    leeway: float = 1.0  # It multiplies the tolerance.

    @classmethod
    def of(cls, columns: Columns, model: WorkingModel, leeway: float = 1.0) -> Self:
        """Starting from zero."""
        design, vectors = columns
        start, residual = np.zeros(vectors.shape, np.float32), vectors.astype(np.float32)
        return cls(design, model, column_dots(vectors, vectors), start, residual, leeway)


class Solution(NamedTuple):
    columns: Columns
    converged: bool


class _ConjugateGradient:
    """On every column at once.

    SciPy's takes one vector and calls the product itself, so each column would pay its own passes.
    """

    def __init__(self, system: System) -> None:
        self.design, self._model = system.design, system.model
        self.solution, self._residual = system.start, system.residual
        self.direction = self._residual.copy()
        self._energy = column_dots(self._residual, self._residual)
        limit = filter_tolerance(system.model.h, system.design.residual_df, system.leeway)
        self._limit = limit * system.energy

    @property
    def converged(self) -> bool:
        return bool((self._energy <= self._limit).all())

    def advance(self, product: Array) -> None:
        """One step, given K times `direction`."""
        applied = self.design.project(product) * np.float32(self._model.h / self._model.unit)
        applied += np.float32(1 - self._model.h) * self.direction
        curvature = np.maximum(column_dots(self.direction, applied), 1e-30)
        step = (self._energy / curvature).astype(np.float32)
        self.solution += step * self.direction
        self._residual -= step * applied
        energy = column_dots(self._residual, self._residual)
        carried = (energy / np.maximum(self._energy, 1e-30)).astype(np.float32)
        self.direction, self._energy = self._residual + carried * self.direction, energy


@dataclass(frozen=True)
class Solver:
    """`operator` is the K of the working models."""

    operator: FormedOperator
    most_passes: int = MOST_PASSES

    def solve(
        self,
        systems: Sequence[System],
        product_rtol: float = 0.0,
        families: Sequence[Sequence[System]] = (),
    ) -> list[Solution]:
        """The systems share their passes, and each stops once it has converged.

        Given `families`, a system goes on until all in its families have. What a trait and its
        probes leave unsolved is then alike, and cancels.
        """
        states = {system: _ConjugateGradient(system) for system in systems}
        families = families or [[system] for system in systems]
        together = [[states[system] for system in family] for family in families]
        for _ in range(self.most_passes):
            unsolved = (family for family in together if not all(s.converged for s in family))
            active = list(dict.fromkeys(chain.from_iterable(unsolved)))
            if not active:
                break
            directions = [Columns(state.design, state.direction) for state in active]
            products = products_within(self.operator, directions, product_rtol)
            for state, product in zip(active, products, strict=True):
                state.advance(product)
        return [
            Solution(Columns(state.design, state.solution), state.converged)
            for state in states.values()
        ]
