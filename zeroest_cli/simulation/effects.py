"""Effect sizes under each architecture, and the genetic values that they give."""

from collections.abc import Callable

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.simulation.haplotypes import FOUNDERS, SEGMENT, Population

SPARSE_VARIANTS = 10
RARE_FREQUENCY = 0.05


def effect_sd(architecture: str, frequency: Array, ld_scores: Callable[[], Array]) -> Array:
    """The standard deviation of each standardised variant's effect, up to a factor."""
    minor = np.minimum(frequency, 1 - frequency)
    if architecture == "common":
        return np.sqrt(2 * minor * (1 - minor))
    if architecture == "rare":
        return 1.0 * ((minor < RARE_FREQUENCY) | (minor == minor.min()))
    if architecture in ("low-ld", "high-ld"):
        scores = ld_scores() * (1 if architecture == "low-ld" else -1)
        return 1.0 * (scores <= np.quantile(scores, 0.25))
    return np.ones(len(frequency))


def draw_effects(architecture: str, sd: Array, traits: int, rng: np.random.Generator) -> Array:
    """(variants, traits) effects on the standardised variants."""
    effects = rng.standard_normal((len(sd), traits), np.float32) * sd[:, None].astype(np.float32)
    if architecture == "sparse":
        for column in effects.T:
            causal = rng.choice(len(column), min(SPARSE_VARIANTS, len(column)), replace=False)
            column[np.setdiff1d(np.arange(len(column)), causal, assume_unique=True)] = 0
    return effects


class GeneticValues:
    """Sums people's genetic values segment by segment, and their exact population covariance."""

    def __init__(self, population: Population, effects: Array, people: int) -> None:
        self._population, self._effects = population, effects
        traits = effects.shape[1]
        self.values = np.zeros((people, traits), np.float32)
        self.variance, self.covariance_with_first = np.zeros((2, traits))
        # What a haplotype has gathered so far, on average, given the founder that it now copies.
        self._carried = np.zeros((FOUNDERS, traits))

    def add(self, segment: int, founders: Array) -> None:
        effects = self._effects[SEGMENT * segment : SEGMENT * (segment + 1)]
        founder_values = self._population.standardised(segment)[: len(effects)].T @ effects
        before = self._carried * (1 - self._population.switch[segment])
        self._carried = after = before + founder_values
        self.variance += 2 * np.mean(after**2 - before**2, axis=0)
        with_first = after * after[:, :1] - before * before[:, :1]
        self.covariance_with_first += 2 * np.mean(with_first, axis=0)
        if effects.any():
            for haplotype in founders:
                self.values += founder_values.astype(np.float32).take(haplotype, axis=0)
