"""Random vectors that stand for a genetic value and for noise, and how many to draw."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.whitened.forms import column_dots
from zeroest_cli.grm.operator import GenotypeOperator
from zeroest_cli.seeds import Draw

_FEW_DESIGNS = 4
_FEWEST_PAIRED = 15
# From this many samples and calls, a standard error is about 0.005, and a pass takes seconds.
BIOBANK_SAMPLES, _BIOBANK_CALLS = 50_000, 5e9


def probe_counts(given: int | None, samples: int, variants: int, designs: int) -> tuple[int, int]:
    """Signal and noise probes: more where they are cheap. With one trait they fill panels of 16.

    Noise probes have an exact control variate, so a third as many are enough.
    """
    calls = samples * variants
    if given:
        return given, max(2, given // 3)
    if calls <= 3e7 or samples <= 1000:
        return (95, 32) if designs <= _FEW_DESIGNS else (47, 16)
    if designs > _FEW_DESIGNS:
        signal = min(23, max(5, round(23 * _FEW_DESIGNS / designs), int(3e10 / calls / designs)))
        return signal, max(2, round(signal / 3))
    return (47, 16) if calls <= 2e8 else (23, 8)


def paired_counts(given: int | None, samples: int, variants: int, designs: int) -> tuple[int, int]:
    """For the weighted estimator, which has no control variate, and takes its errors from pairs."""
    usual = 2 * given if given else sum(probe_counts(None, samples, variants, designs))
    huge = samples >= BIOBANK_SAMPLES and samples * variants >= _BIOBANK_CALLS
    total = _FEWEST_PAIRED if huge and not given else max(usual, _FEWEST_PAIRED)
    return total - total // 2, total // 2


def random_signs(size: int, count: int, rng: np.random.Generator) -> Array:
    return np.ascontiguousarray(2 * rng.integers(0, 2, (count, size), dtype=np.int8).T - 1)


@dataclass(frozen=True)
class Probes:
    """Genetic values with a random sign on every variant, and random signs: (samples, probes)."""

    signal: Array
    noise: Array
    captured_variance_fraction: float = 1.0  # Of the signal, given the missing calls.

    @classmethod
    def draw(cls, operator: GenotypeOperator, counts: tuple[int, int], *seed: int) -> Self:
        signs = random_signs(operator.variants, counts[0], Draw.SIGNAL.rng(*seed))
        signal, captured = operator.genetic_values(signs)
        noise = random_signs(operator.samples, counts[1], Draw.NOISE.rng(*seed))
        return cls(signal, noise.astype(np.float32), captured)

    @property
    def counts(self) -> tuple[int, int]:
        return self.signal.shape[1], self.noise.shape[1]

    def within(self, design: Design) -> Self:
        """The design's view of them: projected, with a mean variance of one for each kind."""

        def unit(vectors: Array) -> Array:
            own = design.project(vectors)
            variance = max(column_dots(own, own).mean(), 1e-30) / design.residual_df
            return own * np.float32(variance**-0.5)

        signal, noise = design.restrict(self.signal), self.noise[design.rows]
        return replace(self, signal=unit(signal), noise=unit(noise))
