"""REML's filter, a = V^-1 r for V = h A + 1 - h, where A is MKM scaled to mean eigenvalue one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, own_products
from zeroest_cli.estimators.core.lanczos import CHECKPOINTS, tolerance
from zeroest_cli.estimators.whitened.forms import Quadrature, column_dots
from zeroest_cli.grm.operator import UNFILTERED, Aim, Operator

# Any working h2 is unbiased. Outside this range there is no precision left to gain.
_WANTED = (0.05, 0.85)
_WORKING = np.linspace(0, 0.92, 185)
# Where a few eigenvalues are large, the scores feel a residual that REML's form does not.
_STRICTER = 0.1


def _strengths(noise: Quadrature, unit: float) -> Array:
    traces = (1 / (1 + np.outer(_WORKING, noise.nodes - 1))) @ noise.weights
    return np.maximum.accumulate(_WORKING * traces / unit)


def filter_tolerance(h: float, residual_df: int, strict: bool) -> float:
    """The squared relative residual at which a filter has settled."""
    return float(tolerance(h, residual_df)) * (_STRICTER if strict else 1)


@dataclass(frozen=True)
class Level:
    """One design's filter, whose strength is c = h trace(V^-1) / unit."""

    h: float
    unit: float  # The mean eigenvalue of MKM.
    trace: float  # Of V^-1.
    aim: Aim
    ld_score: float  # The variants' mean sum of squared correlations.

    @classmethod
    def near(cls, h2: float, noise: Quadrature, unit: float) -> Self:
        """The filter nearest to this h2 whose c is a power of two, so that traits share weights."""
        strengths = _strengths(noise, unit)
        wanted = float(np.interp(np.clip(h2, *_WANTED), _WORKING, strengths))
        c = 2.0 ** min(round(np.log2(wanted)), np.floor(np.log2(strengths[-1])))
        return cls.of_strength(float(c), noise, unit)

    @classmethod
    def of_strength(cls, c: float, noise: Quadrature, unit: float) -> Self:
        h, df = float(np.interp(c, _strengths(noise, unit), _WORKING)), noise.weights.sum()
        # The eigenvalues' variance is n / Me, and Me = p / (mean LD score).
        ratio = float((noise.nodes - 1) ** 2 @ noise.weights / df)
        aim = Aim(c, pairs_only=ratio < 1)
        return cls(h, unit, c * unit / h, aim, max(ratio * unit / df, 1))

    @classmethod
    def unmatched(cls, h: float, design: Design, operator: Operator) -> Self:
        """A filter that no weights were solved for. Its unit is the mean of K's diagonal."""
        unit = max(float(design.diagonal(operator).mean()), 1e-30)
        return cls(h, unit, design.residual_df, UNFILTERED, 1)

    def moved(self, noise: Quadrature, unit: float) -> Self:
        """The filter with this aim, on another design."""
        return replace(self.of_strength(self.aim.strength, noise, unit), aim=self.aim)


class Filter:
    """Conjugate gradients on every column, from zero or from a solution and its residual.

    SciPy's takes one vector and calls the product itself, so each column would pay its own passes.
    """

    def __init__(
        self,
        design: Design,
        h: float,
        unit: float,
        energy: Array,
        start: tuple[Array, Array],
        strict: bool = True,
    ) -> None:
        self.design, self._h, self._unit = design, h, unit
        self.solution, self._residual = start
        self.direction = self._residual.copy()
        self._energy = column_dots(self._residual, self._residual)
        self._limit = energy * filter_tolerance(h, design.residual_df, strict)

    @classmethod
    def of(cls, design: Design, h: float, unit: float, columns: Array, leeway: float = 1.0) -> Self:
        """`leeway` multiplies the strict tolerance."""
        start = np.zeros(columns.shape, np.float32), columns.astype(np.float32)
        return cls(design, h, unit, leeway * column_dots(columns, columns), start)

    @property
    def settled(self) -> bool:
        return bool((self._energy <= self._limit).all())

    def advance(self, product: Array) -> None:
        """One step, given K times `direction`."""
        applied = self.design.project(product) * np.float32(self._h / self._unit)
        applied += np.float32(1 - self._h) * self.direction
        curvature = np.maximum(column_dots(self.direction, applied), 1e-30)
        step = (self._energy / curvature).astype(np.float32)
        self.solution += step * self.direction
        self._residual -= step * applied
        energy = column_dots(self._residual, self._residual)
        carried = (energy / np.maximum(self._energy, 1e-30)).astype(np.float32)
        self.direction, self._energy = self._residual + carried * self.direction, energy


def settle(operator: Operator, families: Sequence[Sequence[Filter]], slack: float = 0.0) -> None:
    """Advance the filters in shared passes, until each family has settled or passes run out."""
    for _ in range(CHECKPOINTS[-1]):
        unsettled = (own for own in families if not all(each.settled for each in own))
        if not (active := list(dict.fromkeys(chain.from_iterable(unsettled)))):
            return
        products = own_products(operator, [(each.design, each.direction) for each in active], slack)
        for each, product in zip(active, products, strict=True):
            each.advance(product)
