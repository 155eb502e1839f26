"""The working model V = h A + 1 - h, where A is MKM scaled to mean eigenvalue one.

A trait r is filtered as REML would filter it, to a = V^-1 r. Any h leaves the estimates unbiased,
and one near the truth makes them tight. So h comes from a short list, and traits share their
probes and their weights.

With random factors, those take their part of the 1 - h, and each trait has a model of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Factor
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.noise import Noise, RandomEffects
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.grm.operator import Operator
from zeroest_cli.ld.weights.spec import UNFILTERED, WeightSpec

# Outside this range there is no precision left to gain.
_USEFUL_H2 = (0.05, 0.85)
_FINE_GRID = np.linspace(0, 0.92, 185)
# The lists for runs with no weights. All pairs of traits are held at once, so theirs is shorter.
PAIR_GRID = (0.1, 0.3, 0.5, 0.7, 0.85)
PARTITION_GRID = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)


def strength_for(h2: Array | float, noise: Quadrature, unit: float) -> Array:
    """The c nearest to that of each h2 which is a power of two. `noise` holds A's spectrum."""
    strengths = _strengths(noise, unit)
    wanted = np.interp(np.clip(h2, *_USEFUL_H2), _FINE_GRID, strengths)
    return 2.0 ** np.minimum(np.rint(np.log2(wanted)), np.floor(np.log2(strengths[-1])))


def h_of_strength(c: float, noise: Quadrature, unit: float) -> float:
    return float(np.interp(c, _strengths(noise, unit), _FINE_GRID))


def _strengths(noise: Quadrature, unit: float) -> Array:
    traces = (1 / (1 + np.outer(_FINE_GRID, noise.nodes - 1))) @ noise.weights
    return np.maximum.accumulate(_FINE_GRID * traces / unit)


class FactorShare(NamedTuple):
    factor: Factor
    share: float


@dataclass(frozen=True)
class WorkingModel:
    """That of one design. Its filter has the strength c = h trace(V^-1) / unit."""

    h: float
    unit: float  # The mean eigenvalue of MKM.
    trace: float  # Of V^-1.
    spec: WeightSpec  # The weights that suit it.
    ld_score: float  # The variants' mean sum of squared correlations.
    factors: tuple[FactorShare, ...] = ()
    factors_trace: float = 0.0  # Of V^-1 times their part of V.

    @property
    def residual(self) -> float:
        return 1 - self.h - sum(share for _, share in self.factors)

    @property
    def noise_trace(self) -> float:
        """Of V^-1 times all of V that is not genetic."""
        return self.residual * self.trace + self.factors_trace

    def relative_noise(self, design: Design) -> Noise:
        """That part of V, over 1 - h."""
        if not self.factors:
            return Noise(design)
        rest = 1 - self.h
        effects = [RandomEffects(f.levels[design.rows], share / rest) for f, share in self.factors]
        return Noise(design, np.full(design.samples, self.residual / rest), effects)

    @property
    def ridge(self) -> float:
        """V is proportional to MKM plus this times the `relative_noise`."""
        return self.unit * (1 - self.h) / self.h

    @classmethod
    def of(cls, h: float, c: float, unit: float, spread: float, residual_df: float) -> Self:
        """`spread` is the variance of A's eigenvalues: n / Me, where Me = p / (mean LD score)."""
        spec = WeightSpec(c, pairs_only=spread < 1)
        return cls(h, unit, c * unit / h, spec, max(spread * unit / residual_df, 1))

    @classmethod
    def for_weights(cls, h2: float, noise: Quadrature, unit: float) -> Self:
        """The model nearest to this h2 whose c is a power of two. `noise` holds A's spectrum."""
        return cls._of_strength(float(strength_for(h2, noise, unit)), noise, unit)

    @classmethod
    def on_grid(cls, h2: float, grid: Sequence[float], design: Design, operator: Operator) -> Self:
        """The model nearest to this h2, with no weights. Its unit is K's mean diagonal."""
        h = min(grid, key=lambda h: abs(h - h2))
        unit = max(float(design.diagonal(operator).mean()), 1e-30)
        return cls(h, unit, design.residual_df, UNFILTERED, 1)

    def moved(self, noise: Quadrature, unit: float) -> Self:
        """The model with the same weights, on another design."""
        return replace(self._of_strength(self.spec.strength, noise, unit), spec=self.spec)

    @classmethod
    def _of_strength(cls, c: float, noise: Quadrature, unit: float) -> Self:
        return cls.of(h_of_strength(c, noise, unit), c, unit, noise.spread, noise.weights.sum())
