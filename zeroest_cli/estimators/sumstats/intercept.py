"""What every x^2, or every product of two traits' scores, would be with no genetic signal.

The weights answer to all effects alike, so they cannot tell this from signal. Two things can.
LD score regression (Bulik-Sullivan et al. 2015, doi:10.1038/ng.3211) takes the value at a score
of zero. That holds if effects are even. The contrasts of neighbours hold for any effects, but need
signs, and a panel whose LD is exactly the study's.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.sumstats.heritability import Scores
from zeroest_cli.estimators.sumstats.jackknife import measured
from zeroest_cli.estimators.sumstats.tilted_weights import TiltedWeights

CLEARLY = 3  # Standard errors.
# Uneven effects and a small panel move the contrasts' intercept by up to this share of the signal.
_CONTRAST_ERROR = 0.15
_MOST_LEAKED, _FEWEST_SIGNED = 0.8, 500


def by_ld_scores(weights: TiltedWeights, first: Scores, second: Scores) -> Array:
    """Jackknifed, and without the large loci.

    Each variant is weighed by its variance, and by how often LD repeats it.
    """
    ld, precision = np.maximum(weights.ld_scores, 1), np.ones(len(first.x))
    for scores in (first, second):
        precision *= ~scores.is_large(ld) / scores.expected(ld)
    column = np.sqrt(first.n * second.n) * weights.ld_scores
    return weights.blocks.intercept(first.x * second.x, column, precision / ld)


@dataclass(frozen=True)
class Contrasts:
    """With s the signal in the weighted mean H of x^2, and L the contrasts' mean square,

    H = a + s        L = a + leak s        so        a = (L - leak H) / (1 - leak)
    """

    weights: TiltedWeights
    indices: Array
    variance: Array
    values: Array  # (traits, halves, indices)
    leak: float

    @classmethod
    def of(
        cls,
        weights: TiltedWeights,
        *,
        indices: Array,
        variances: Array,
        scaled_ld_scores: Array,
        values: Array,
        far_share: float,
    ) -> Self | None:
        """None if the signs are unknown, or there is too little LD to contrast with.

        The arrays are the fields of a `PanelContrasts`, with an entry for each half of the panel.
        """
        variance = variances.sum(axis=0, dtype=float)
        scores = scaled_ld_scores.sum(axis=0, dtype=float)
        if np.count_nonzero(variance) < _FEWEST_SIGNED:
            return None
        leak = scores.sum() / variance.sum() * weights.weights.mean(dtype=float) + far_share
        return cls(weights, indices, variance, values, leak) if leak < _MOST_LEAKED else None

    def _sums(self, values: Array) -> Array:
        return self.weights.blocks.jackknifed(
            np.bincount(self.indices, values, len(self.weights.weights))
        )

    def intercept(self, traits: tuple[int, int], first: Scores, second: Scores) -> Array:
        """Jackknifed. `traits` are the numbers that the two have in `values`."""
        products = (self.values[traits[0]] * self.values[traits[1]]).sum(axis=0)
        low = self._sums(products) / self._sums(self.variance).clip(1e-300)
        return (low - self.leak * self.weights.mean(first.x * second.x)) / (1 - self.leak)


@dataclass(frozen=True)
class Intercept:
    """One trait's, in both ways. Each is jackknifed."""

    scored: Array
    contrasted: Array | None
    mean_square: float  # H

    @classmethod
    def of(cls, weights: TiltedWeights, scores: Scores, near: Contrasts | None, trait: int) -> Self:
        contrasted = near.intercept((trait, trait), scores, scores) if near else None
        mean = float(weights.mean(scores.x**2)[0])
        return cls(by_ld_scores(weights, scores, scores), contrasted, mean)

    def scores_allow(self, value: float) -> bool:
        estimate, error = measured(self.scored)
        return not abs(estimate - value) > CLEARLY * error

    def contrasts_allow(self, value: float) -> bool:
        """False if there are none."""
        if self.contrasted is None:
            return False
        estimate, error = measured(self.contrasted)
        signal = max(self.mean_square - value, 0)
        return abs(estimate - value) < CLEARLY * error + _CONTRAST_ERROR * signal

    def is_architecture(self, value: float) -> bool:
        """Whether only LD score regression rejects the value, and the contrasts lie nearer it."""
        if self.contrasted is None or self.scores_allow(value) or not self.contrasts_allow(value):
            return False
        return bool(abs(self.contrasted[0] - value) < abs(self.contrasted[0] - self.scored[0]))
