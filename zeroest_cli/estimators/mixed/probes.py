"""Probes of a mixed model: a part for each parameter, which add up to any working covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.noise import Noise
from zeroest_cli.estimators.core.vectors import column_dots
from zeroest_cli.estimators.mixed.model import DOMINANCE, MixedModel
from zeroest_cli.estimators.weighted.scales import mean_eigenvalue


@dataclass(frozen=True)
class DrawnProbes:
    """For all the traits. Each array is (samples, levels or records; probes)."""

    additive: Array
    interaction: Sequence[Array]  # Independent genetic values for each environment.
    dominance: Array | None
    factors: Sequence[Array]
    noise: Array


class MixedProbes:
    """One model's view of them."""

    def __init__(self, model: MixedModel, drawn: DrawnProbes) -> None:
        self._model, rows, individuals = model, model.design.rows, model.individuals
        terms = model.terms
        scale = np.float32(model.additive_scale)
        # Each named component's, but the residual's, at a variance of one.
        self.parts = [scale * drawn.additive[individuals]]
        if DOMINANCE in model.names[: model.genetic_parameters]:
            assert drawn.dominance is not None
            self.parts.append(np.float32(terms[1].features[0, 0]) * drawn.dominance[individuals])
        if model.environment:
            self.parts.append(self._interaction(drawn.interaction, scale))
        for factor, effects in zip(model.factors, drawn.factors, strict=True):
            self.parts.append(effects[factor.levels[rows]].astype(np.float32))
        self._noise = drawn.noise[rows].astype(np.float32)

    def _interaction(self, values: Sequence[Array], scale: np.float32) -> Array:
        model = self._model
        assert model.environment
        if model.environment.levels is None:
            slopes = model.terms[0].features[:, 1:].astype(np.float32)
            return slopes * values[0][model.individuals]
        part = np.empty((model.design.samples, values[0].shape[1]), np.float32)
        for setting, genetic in zip(model.settings, values, strict=False):
            part[setting.records] = scale * genetic[model.individuals[setting.records]]
        return part

    def mixed(self, working: Array) -> Array:
        """With the covariance V."""
        variances = np.maximum(self._model.patterns @ working[self._model.residuals], 0)
        probes = np.sqrt(variances, dtype=np.float32)[:, None] * self._noise
        for part, variance in zip(self.parts, working, strict=False):
            probes += np.float32(variance**0.5) * part
        return probes

    def sizes(self) -> tuple[Array, Array]:
        """What the covariates leave of each genetic component, and of these probes of it."""
        genetic = self.parts[: self._model.genetic_parameters]
        units, sizes, _ = np.array([mean_eigenvalue(self._model.design, g, 1.0) for g in genetic]).T
        return units, sizes

    def totals(self, noise: Noise) -> tuple[Array, list[Array]]:
        """The mean of z'Wz under each parameter, and each genetic part's Z'WZ."""
        grams = [(part.T @ noise.solve(part)).astype(float) for part in self.parts]
        of_records = column_dots(self._noise.T, noise.solve(self._noise).T) / self._noise.shape[1]
        means = np.r_[[np.diag(gram).mean() for gram in grams], of_records @ self._model.patterns]
        return means, grams[: self._model.genetic_parameters]
