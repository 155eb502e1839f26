"""The variance components of one trait's records.

| component | its covariance between two records                                  |
| --------- | ------------------------------------------------------------------- |
| additive  | K                                                                   |
| dominance | K of the dominance codes                                            |
| gxe       | K if they share the environment, or K e e* for a quantitative one   |
| a factor  | one, if they share its level                                        |
| residual  | a variance for each environment, or a quadratic in a quantitative e |

A variant has an effect for each *feature* of a record: a constant, an environment's indicator, or
e. A genetic *kind* is one direction among those effects. So each environment has a kind of its own,
and the interaction is the *parameter* that ties their variances together. Every other parameter is
one kind. Both run in the table's order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Factor, Residual
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.noise import Noise, RandomEffects

ADDITIVE, DOMINANCE, GXE, INDIVIDUAL, RESIDUAL = (
    "additive", "dominance", "gxe", "individual", "residual"
)  # fmt: skip
# These two are of the variance within the levels of any factor but the individual. A filter gains
# nothing beyond them, and its weights would be unsteady.
_LEAST_GENETIC, _LEAST_NOISE = 0.01, 0.06
_LEAST_RESIDUAL = 1e-5
_CHECKED_VALUES = 41


class Environment(NamedTuple):
    """Each of the study's records has a number, or with `levels` the index of its level."""

    values: Array
    levels: Sequence[str] | None
    one_residual: bool = False  # Whether the residual variance is the same in all.


@dataclass(frozen=True, eq=False)
class Term:
    """One coding of the variants. Its `features` are scaled to give K a mean diagonal of one."""

    features: Array  # (records, features)
    directions: Array  # (kinds, features)
    kinds: Array  # Their places among the model's.

    def covariance(self, variances: Array) -> Array:
        """Of a variant's effects, given the variances of all the model's kinds."""
        return self.directions.T @ (variances[self.kinds, None] * self.directions)


class Setting(NamedTuple):
    """An environment, or a value of a quantitative one, as weights on the kinds' variances."""

    name: str
    records: Array  # Their indices, if it is a level.
    features: Array
    residual: Array


class MixedModel:
    """`individuals` holds the sample of each of the design's records.

    `diagonals` has the diagonal of K for each coding: additive, and then any dominance.
    """

    def __init__(
        self,
        design: Design,
        individuals: Array,
        diagonals: Sequence[Array],
        factors: Sequence[Factor] = (),
        environment: Environment | None = None,
    ) -> None:
        self.design, self.individuals, self.factors = design, individuals, factors
        self.samples, self.environment = len(diagonals[0]), environment
        self._scales = [max(diagonal[individuals].mean(), 1e-30) ** -0.5 for diagonal in diagonals]
        ones = np.ones((design.samples, 1))
        self._features, self.patterns = ones, ones  # Of the additive term, and of the residual.
        self._directions, self._interaction = np.ones((1, 1)), np.zeros(0)
        self.settings: list[Setting] = []
        if environment and environment.levels is None:
            self._follow_quantity(environment.values[design.rows])
        elif environment:
            self._follow_levels(environment.values[design.rows], environment.levels or ())

        self._varies = bool(environment and not environment.one_residual)
        if not self._varies:
            self.patterns = ones
            self.settings = [setting._replace(residual=np.ones(1)) for setting in self.settings]

        genetic = [ADDITIVE, *[DOMINANCE] * (len(diagonals) - 1), *[GXE] * bool(environment)]
        self.names = [*genetic, *(factor.name for factor in factors), RESIDUAL]
        self.genetic_parameters = len(genetic)
        self.genetic_kinds = len(diagonals) + len(self._interaction)
        others = np.eye(len(factors) + self.patterns.shape[1])
        interaction = [self._interaction[:, None]] if environment else []
        # (kinds, parameters): the kinds' variances are this times the parameters.
        self.ties: Array = block_diag(np.eye(len(diagonals)), *interaction, others)

    def _follow_levels(self, values: Array, levels: Sequence[str]) -> None:
        present = np.unique(values)
        self._features = self.patterns = (values[:, None] == present).astype(float)
        each = np.eye(len(present))
        self._directions, self._interaction = np.vstack([each.sum(0), each]), each.sum(0)
        self.settings = [
            Setting(levels[int(level)], np.flatnonzero(values == level), row, row)
            for level, row in zip(present, each, strict=True)
        ]

    def _follow_quantity(self, values: Array) -> None:
        """The last direction lets slopes covary with intercepts, as under a change of scale."""
        mean, sd = values.mean(), max(values.std(), 1e-300)
        self.patterns = np.vander((values - mean) / sd, 3, increasing=True)
        self._features = self.patterns[:, :2]
        self._directions, self._interaction = np.array([[1.0, 0], [0, 1], [1, 1]]), np.eye(2)[0]
        self.settings = [
            Setting(f"{mean + e * sd:.4g}", np.zeros(0, int), powers[:2], powers)
            for e, powers in zip((-1, 0, 1), np.vander([-1.0, 0, 1], 3, True), strict=True)
        ]

    @cached_property
    def terms(self) -> list[Term]:
        codings = len(self._scales)
        additive = np.r_[0, codings + np.arange(len(self._interaction))]
        terms = [Term(self._scales[0] * self._features, self._directions, additive)]
        for scale in self._scales[1:]:
            features = np.full((self.design.samples, 1), scale)
            terms.append(Term(features, np.ones((1, 1)), np.array([1])))
        return terms

    @property
    def additive_scale(self) -> float:
        """The additive component's matrix is K times the square of this."""
        return float(self._scales[0])

    @property
    def interacting(self) -> Array:
        """The features that have effects of their own under the interaction."""
        return self._features @ self._directions[1:][self._interaction > 0].T

    def genetic_covariance(self, first: Setting, second: Setting) -> Array:
        """Weights on the kinds, which give that of one individual in two environments."""
        weights, directions = np.zeros(len(self.ties)), self._directions
        weights[self.terms[0].kinds] = (directions @ first.features) * (
            directions @ second.features
        )
        return weights

    @property
    def has_levels(self) -> bool:
        """Whether there is an environment that is not a quantity."""
        return bool(self.environment and self.environment.levels)

    @property
    def parameters(self) -> int:
        return int(self.ties.shape[1])

    @property
    def residuals(self) -> slice:
        """Their place among the parameters, or among the kinds."""
        return slice(-self.patterns.shape[1], None)

    @property
    def independent_components(self) -> list[Factor | Residual]:
        """The kinds that need no genotypes."""
        return [*self.factors, *(Residual(self.samples, pattern) for pattern in self.patterns.T)]

    def reporting(self, units: Array) -> Array:
        """(names, parameters): it gives the named components' variances.

        `units` are what the covariates leave of each genetic component.
        """
        of_factors = np.ones(len(self.factors))
        return block_diag(np.diag(np.r_[units, of_factors]), self.patterns.mean(axis=0))

    def noise(self, parameters: Array, with_genetic: bool = False) -> Noise:
        """`with_genetic` adds the genetic variances, as if no two individuals were related."""
        variances = dict(zip(self.names[:-1], parameters.tolist(), strict=False))
        diagonal = np.maximum(self.patterns @ parameters[self.residuals], _LEAST_RESIDUAL)
        if with_genetic:
            steady = variances[ADDITIVE] + variances.get(DOMINANCE, 0)
            diagonal += variances.get(GXE, 0) * np.square(self.interacting).sum(axis=1)
            if INDIVIDUAL in variances:
                variances[INDIVIDUAL] += steady
            else:
                diagonal += steady
        effects = [
            RandomEffects(factor.levels[self.design.rows], variances[factor.name])
            for factor in self.factors
        ]
        return Noise(self.design, diagonal, effects)

    @cached_property
    def _checked_patterns(self) -> Array:
        """Rows like those of `patterns`, at which the residual variance must be positive."""
        if self._varies and not self.has_levels:
            seen = self.patterns[:, 1]
            values = np.linspace(seen.min(), seen.max(), _CHECKED_VALUES)
            return np.vander(values, 3, increasing=True)
        return np.eye(self.patterns.shape[1])

    @cached_property
    def constant(self) -> Array:
        """The residual parameters of a variance of one everywhere."""
        checked = self._checked_patterns
        return np.linalg.lstsq(checked, np.ones(len(checked)), rcond=None)[0]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Possible parameters t have C t >= least. These are C and least."""
        named, checked = len(self.names) - 1, self._checked_patterns
        least = np.r_[np.zeros(named), np.full(len(checked), _LEAST_RESIDUAL)]
        return block_diag(np.eye(named), checked), least

    def first_guess(self, response: Array) -> Array:
        """The residual has half of each environment's variance, and the rest share the least."""
        residual = self.constant
        if self._varies and self.has_levels:
            residual = np.array([np.mean(response[s.records] ** 2) for s in self.settings])
            residual = np.maximum(residual, 1e-3)
        named, least = len(self.names) - 1, (self._checked_patterns @ residual).min()
        return np.r_[np.full(named, least / named), 2 * residual - least * self.constant] / 2

    def workable(self, parameters: Array) -> Array:
        """Possible parameters, raised where a filter needs some more of a component."""
        working, genetic = parameters.copy(), slice(self.genetic_parameters)
        individual = working[self.names.index(INDIVIDUAL)] if INDIVIDUAL in self.names else 0
        residual = self.least_residual(working)
        within = working[genetic].sum() + individual + self.mean_residual(working)
        working[genetic] = np.maximum(working[genetic], _LEAST_GENETIC * within)
        interaction = working[self.names.index(GXE)] if self.environment else 0
        least = _LEAST_NOISE * max(working[genetic].sum() - individual / _LEAST_NOISE, interaction)
        least = max(least, 1e-3 * within)
        if self.has_levels:
            working[self.residuals] = np.maximum(working[self.residuals], least)
        else:
            working[self.residuals] += max(least - residual, 0) * self.constant
        return working

    def least_residual(self, parameters: Array) -> float:
        return float((self._checked_patterns @ parameters[self.residuals]).min())

    def mean_residual(self, parameters: Array) -> float:
        return float(self.patterns.mean(axis=0) @ parameters[self.residuals])

    def name_of(self, parameter: int) -> str:
        return self.names[min(parameter, len(self.names) - 1)]
