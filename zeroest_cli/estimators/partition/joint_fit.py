"""One joint fit of the effect model's columns to the filtered scores, and its errors.

The components are the noise's, then K_d = X diag(F_d) X' for each column of the effect model. The
probes have the working model's covariance, so the fit is the scoring step of `core/moment_fit.py`.
"""

import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Forms
from zeroest_cli.estimators.core.moment_fit import CycleTraces, MomentEquations, ProbeMoments
from zeroest_cli.estimators.estimate import upper_tail
from zeroest_cli.estimators.partition.effect_model import EffectModel

# A fit with negative variances could otherwise claim to have no error.
_LEAST_VARIANCE = 0.1
_MEDIAN_CHI_SQUARE = 0.455

Chances: TypeAlias = Iterable[tuple[float, float]]


class JointModel:
    """What the probes show of one design and filter. It takes over their Gram matrices.

    `noise` has the working variances of the noise's components: the residual's, a zero for any
    pattern in it, and those of any factors.
    """

    def __init__(
        self, model: EffectModel, h: float, on_probes: Forms, noise: Array | None = None
    ) -> None:
        assert on_probes.by_stretch is not None
        self.model, self._grams = model, on_probes.grams
        components, self.probes = on_probes.values.shape
        self.noises = components - model.size
        self._stretch_means = on_probes.by_stretch[0]
        self._references = self.within_stretches(on_probes.by_stretch[1:])

        noise = np.r_[1 - h, np.zeros(self.noises - 1)] if noise is None else noise
        # Times t, it gives all the variance that is not genetic.
        self.not_genetic = np.r_[noise > 0, np.zeros(model.size)]
        working = np.r_[noise, h * model.even]
        working_forms = on_probes.values.mean(axis=1)
        information = ProbeMoments.of(self._grams, [self.probes]).information
        self.equations = MomentEquations.of_information(information, working, working_forms)
        named = slice(self.noises + model.named)
        self._named_equations = MomentEquations.of_information(
            information[named, named], working[named], working_forms[named]
        )
        for grams in self._grams:
            grams[:, np.arange(self.probes), np.arange(self.probes)] = 0

    def padded(self, weights: Array) -> Array:
        """For weights on the effect model's columns alone."""
        return np.concatenate([np.zeros((*weights.shape[:-1], self.noises)), weights], axis=-1)

    def on_pairs(self, weights: Array) -> Array:
        """The sum of weight_d K_d, between distinct probes."""
        total, start = np.zeros((self.probes, self.probes), np.float32), 0
        for grams in self._grams:
            total += np.tensordot(weights[start : start + len(grams)].astype(grams.dtype), grams, 1)
            start += len(grams)
        return total

    def within_stretches(self, sums: Array) -> Array:
        """Each stretch's forms, less what they would be if its scores were all raised alike."""
        level = sums[..., -1:] / np.maximum(self._stretch_means[:, -1:], 1e-300)
        return (sums - level * self._stretch_means)[..., :-1]

    def plausible_departure(self, forms: Array) -> Array:
        """t - t0 for the variances. The baseline's many columns are shrunk, as noise would add."""
        excess = forms - self.equations.working_forms
        whole, named = self.equations.inverse @ excess, np.zeros(len(excess))
        size = len(self._named_equations.inverse)
        named[:size] = self._named_equations.inverse @ excess[:size]
        length = max(float((whole - named) @ excess), 1e-30)
        return named + max(1 - 2 * (len(excess) - size) / length, 0) * (whole - named)

    def large_loci(self, mix: Array, stretches: Array, inflation: float) -> float:
        """What a few large effects add to the variance: their neighbours take part of the credit.

        It is the scatter between stretches, as in a block jackknife, beyond that of the probes.
        """
        mix = mix[self.noises :]
        parts: Array = np.vstack([stretches @ mix, self._references @ mix])
        expected = np.square(parts[1:]).mean(axis=0) + 1e-300
        parts -= parts.sum(axis=1, keepdims=True) * (expected / expected.sum())
        # Enrichment alone raises all the stretches, which their weighted median shows.
        ratios = parts[0] ** 2 / expected
        order = np.argsort(ratios)
        middle = order[np.searchsorted(np.cumsum(expected[order]), expected.sum() / 2)]
        level = max(inflation, ratios[middle] / _MEDIAN_CHI_SQUARE)
        scatter = np.square(parts).sum(axis=1)
        return max(scatter[0] - level * (scatter[1:].mean() + scatter[1:].std()), 0)


class JointFit:
    """One trait's t, and the errors of its linear functions."""

    def __init__(self, joint: JointModel, forms: Array, by_stretch: Array) -> None:
        self.joint, self._stretches = joint, joint.within_stretches(by_stretch)
        self.t = joint.equations.solve(forms)
        departure = joint.plausible_departure(forms)
        self._plausible = joint.equations.working + departure
        self._fitted = joint.on_pairs(departure)

    def nearest(self, zero: Array, slopes: Array, kept: float) -> Array:
        """D for the nearest model with zero't = 0, and with slopes `kept` times as steep."""
        rules = np.vstack([zero, slopes])
        excess = rules @ self._plausible * np.r_[1, np.full(len(slopes), 1 - kept)]
        directions = self.joint.equations.mix(rules).T
        step = directions @ np.linalg.lstsq(rules @ directions, excess, rcond=1e-9)[0]
        return self._fitted - self.joint.on_pairs(step)

    def working_error(self, contrast: Array) -> float:
        """Of contrast't, if the working model were true and the probes endless."""
        return math.sqrt(2 * self.joint.equations.mix(contrast) @ contrast)

    def error(self, contrast: Array, change: Array | None = None) -> float:
        """Of contrast't, under the fitted model, or that of another D, with the probes' error."""
        joint, change = self.joint, self._fitted if change is None else change
        mix = joint.equations.mix(contrast)
        base = float(mix @ contrast)
        if not base > 0:
            return 0.0
        cycles = CycleTraces.of(joint.on_pairs(mix / base**0.5), change)
        inflation = max(1 + 2 * cycles.three + cycles.four, _LEAST_VARIANCE)
        variance = base * (2 * inflation + 2 / joint.probes + cycles.information_variance)
        return math.sqrt(variance + joint.large_loci(mix, self._stretches, inflation))

    def test(self, contrast: Array, null: Array, by_chance: Chances) -> float:
        """Two-sided, for contrast't = 0."""
        return min(2 * min(self.tails(contrast, null, by_chance)), 1)

    def tails(self, contrast: Array, null: Array, by_chance: Chances) -> tuple[float, float]:
        """The chances of a contrast't so high, and so low, under the D of a `null`.

        `by_chance` has the values that the null allows contrast't to take, with their chances.
        """
        form = self.joint.on_pairs(self.joint.equations.mix(contrast))
        form /= np.sqrt(np.vdot(form, form) / math.perm(len(form), 2))
        skewness = 8**0.5 * float(np.vdot(form @ form, form)) / math.perm(len(form), 3)
        found, error, above, below = float(contrast @ self.t), self.error(contrast, null), 0.0, 0.0
        for value, chance in by_chance:
            score = (found - value) / error
            # Unlike a chi-square this has no least value, so its short tail is taken as normal.
            tail = upper_tail(abs(score), skewness * math.copysign(1, score))
            above += chance * (tail if score > 0 else 1 - tail)
            below += chance * (1 - tail if score > 0 else tail)
        return above, below
