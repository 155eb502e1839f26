"""Random vectors that stand for a genetic value and for noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Factor
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.vectors import column_dots
from zeroest_cli.grm.operator import GenotypeOperator, Later
from zeroest_cli.seeds import Draw


class ProbeCounts(NamedTuple):
    signal: int
    noise: int

    @property
    def total(self) -> int:
        return self.signal + self.noise


def random_signs(size: int, count: int, rng: np.random.Generator) -> Array:
    return np.ascontiguousarray(2 * rng.integers(0, 2, (count, size), dtype=np.int8).T - 1)


def noise_probes(samples: int, count: int, *seed: int) -> Array:
    return random_signs(samples, count, Draw.NOISE.rng(*seed)).astype(np.float32)


def factor_effects(factor: Factor, number: int, count: int, seed: int) -> Array:
    """(levels, probes), for the factor of this number."""
    return random_signs(factor.level_count, count, Draw.LEVELS.rng(seed, number))


@dataclass(frozen=True)
class Probes:
    """Genetic values with a random sign on every variant, and random signs: (samples, probes).

    Each random factor adds a kind that has a random sign on every level.
    """

    signal: Array
    noise: Array
    captured_variance_fraction: float = 1.0  # Of the signal, given the missing calls.
    factors: tuple[Array, ...] = ()

    @classmethod
    def later(cls, operator: GenotypeOperator, counts: ProbeCounts, *seed: int) -> Later["Probes"]:
        signs = random_signs(operator.variants, counts.signal, Draw.SIGNAL.rng(*seed))
        genetic_values = operator.genetic_values(signs)

        def result() -> "Probes":
            signal, captured = genetic_values()
            return cls(signal, noise_probes(operator.samples, counts.noise, *seed), captured)

        return result

    @classmethod
    def draw(cls, operator: GenotypeOperator, counts: ProbeCounts, *seed: int) -> "Probes":
        return cls.later(operator, counts, *seed)()

    @property
    def counts(self) -> ProbeCounts:
        return ProbeCounts(self.signal.shape[1], self.noise.shape[1])

    def with_factors(self, factors: Sequence[Factor], seed: int) -> Self:
        effects = (
            factor_effects(factor, number, self.counts.noise, seed)[factor.levels]
            for number, factor in enumerate(factors)
        )
        return replace(self, factors=tuple(values.astype(np.float32) for values in effects))

    @property
    def kinds(self) -> list[int]:
        """How many there are of each, in the order of `joined`."""
        return [*self.counts, *(values.shape[1] for values in self.factors)]

    @property
    def joined(self) -> Array:
        return np.hstack([self.signal, self.noise, *self.factors])

    def within(self, design: Design) -> Self:
        """The design's view of them: projected, with a mean variance of one for each kind."""

        def unit(vectors: Array) -> Array:
            projected = design.project(vectors)
            variance = max(column_dots(projected, projected).mean(), 1e-30) / design.residual_df
            return projected * np.float32(variance**-0.5)

        signal, noise = design.restrict(self.signal), self.noise[design.rows]
        factors = tuple(unit(values[design.rows]) for values in self.factors)
        return replace(self, signal=unit(signal), noise=unit(noise), factors=factors)
