"""From one filtered trait's forms to its variances: REML's, and the weighted estimator's.

Each kind has a plain form a'K_c a. With weights, each genetic kind has two more, and there is one
of the trait itself:

- Under the *usual* weights, a genetic signal of any architecture cancels out of the variances of
  the residual and the factors.
- The *total* r'Wr takes the individuals as unrelated, so it counts every variant alike. What those
  variances leave of it is genetic. With no factor, that is h2 = 1 - sigma2.
- Under *absolute* weights, the forms measure each genetic variance itself, which splits that sum.

Each set of equations is a step from the working model, as in `core/moment_fit.py`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.estimate import NAN, upper_tail
from zeroest_cli.estimators.mixed.model import MixedModel

# The standard error at zero is extrapolated, and is trusted down to this share of the fitted one.
_LEAST_NULL_ERROR = 0.1


class Weighted(NamedTuple):
    """What the weighted estimator needs beyond the forms."""

    hidden: Sequence[Array]  # That of the usual `Weighting`, and of any absolute one.
    total_response: Array  # The total's mean under each parameter.


@dataclass(frozen=True)
class Measured:
    """A trait's forms under the `working` parameters, and what probes of that model show of them.

    With weights, the plain forms are followed by the usual, any absolute, and the total. The
    `moments` end with one more for each genetic parameter: the total of its own values alone.
    """

    working: Array
    forms: Array
    moments: ProbeMoments
    grams: Sequence[Array]  # As in `Forms`. With exact traces, a probe is a column of P's root.
    units: Array  # What the covariates leave of each genetic component.
    weighted: Weighted | None = None

    @property
    def probes(self) -> float:
        return self.moments.counts[0]

    @property
    def excess(self) -> Array:
        return self.forms - self.moments.means[: len(self.forms), 0]

    @property
    def products(self) -> Array:
        """trace(B P B* P) for two forms. An inverse of pairs' means would be a little too large."""
        pairs = self.probes * (self.probes - 1) / 2
        return self.moments.products[0, 0] / (1 - (len(self.working) + 1) / pairs)

    def information(self, ties: Array) -> Array:
        return ties.T @ self.products[: len(ties), : len(ties)] @ ties

    def skewness(self, mix: Array) -> float:
        """Of a mix of the forms. From probes it is taken two of its own errors lower."""
        form, start = np.zeros(self.grams[0].shape[1:], self.grams[0].dtype), 0
        for grams in self.grams:
            weights = mix[start : (start := start + len(grams))]
            if weights.any():
                form += np.tensordot(weights.astype(grams.dtype), grams, 1)
        pairs = triples = 1
        if math.isfinite(self.probes):
            np.fill_diagonal(form, 0)
            pairs, triples = (math.perm(len(form), size) for size in (2, 3))
        form /= math.sqrt(float(np.einsum("ij,ij->", form, form, dtype=float)) / pairs)
        third = float(np.einsum("ij,ij->", form @ form, form, dtype=float)) / triples
        return math.sqrt(8) * (third - 2 * math.sqrt(6 / triples) * math.isfinite(self.probes))


class Quantity(NamedTuple):
    value: float
    error: float


NO_QUANTITY = Quantity(NAN, NAN)


@dataclass(frozen=True)
class Variances:
    """Estimates, and the covariance of their errors."""

    values: Array
    covariance: Array

    def mapped(self, matrix: Array) -> "Variances":
        return Variances(matrix @ self.values, matrix @ self.covariance @ matrix.T)

    def of(self, function: Callable[[Array], float]) -> Quantity:
        """A smooth function of them, with its error by the delta method."""
        size = 1e-6 * np.abs(self.values).max()
        shifts = size * np.eye(len(self.values))
        slopes = np.array([function(self.values + s) - function(self.values - s) for s in shifts])
        variance = slopes @ self.covariance @ slopes / (2 * size) ** 2
        return Quantity(float(function(self.values)), math.sqrt(max(variance, 0)))

    def ratio(self, above: Array, below: Array) -> Quantity:
        if not below @ self.values > 0:
            return NO_QUANTITY
        return self.of(lambda values: float(above @ values) / float(below @ values))


class _Step(NamedTuple):
    """Estimates that are the working values plus `mix` times the forms' excess."""

    values: Array
    mix: Array


def _step(model: MixedModel, measured: Measured, ties: Array, weights: int | None) -> _Step:
    """For the unknowns that `ties` makes of the kinds. `weights` is 0 for usual, 1 for absolute."""
    kinds, genetic = len(model.ties), slice(model.genetic_kinds)
    forms, hidden = np.arange(kinds), np.zeros((kinds, kinds))
    if measured.weighted and weights is not None:
        weights = min(weights, len(measured.weighted.hidden) - 1)
        forms[genetic] += kinds + weights * model.genetic_kinds
        hidden[genetic, genetic] = measured.weighted.hidden[weights]
    working = model.ties @ measured.working
    response = ties.T @ (measured.products[forms, :kinds] - hidden) @ ties
    mix = np.zeros((ties.shape[1], len(measured.products)))
    mix[:, forms] = np.linalg.solve(response, ties.T)
    departure = mix[:, forms] @ (measured.excess[forms] + hidden @ working)
    return _Step(np.linalg.pinv(ties) @ working + departure, mix)


def _joined(absolute: _Step, usual: _Step, genetic: int) -> _Step:
    """The first `genetic` estimates are those of the absolute weights."""
    values = np.r_[absolute.values[:genetic], usual.values[genetic:]]
    return _Step(values, np.vstack([absolute.mix[:genetic], usual.mix[genetic:]]))


def _covariance(model: MixedModel, measured: Measured, mix: Array, fitted: Array) -> Array:
    """A probe errs as one more data set would. Pairs of them err in G, which multiplies the step.

    `fitted` holds the parameters that the step reached.
    """
    step, probes = fitted - measured.working, measured.probes
    of_pairs = step @ measured.information(model.ties) @ step / (probes * (probes - 1))
    return 2 * (1 + 1 / probes + of_pairs) * mix @ measured.moments.products[0, 0] @ mix.T


def _p_value(model: MixedModel, measured: Measured, parameter: int, step: _Step) -> float:
    """One-sided. A variance's standard error grows with it, at the rate of half the skewness.

    That gives the error at zero, and is the F test in a balanced design. No skewness can be above
    that of the parameter's own form.
    """
    mix, tie = step.mix[parameter], model.ties[:, parameter]
    error = math.sqrt(2 * (1 + 1 / measured.probes) * mix @ measured.products @ mix)
    trace = tie @ measured.moments.means[: len(tie), 0]
    most = math.sqrt(8 * measured.information(model.ties)[parameter, parameter]) / trace
    skewness = min(max(measured.skewness(mix), 0), most)
    at_zero = error - skewness / 2 * measured.working[parameter]
    return upper_tail(step.values[parameter] / max(at_zero, _LEAST_NULL_ERROR * error), skewness)


class Solved(NamedTuple):
    parameters: Variances
    p_values: list[float]  # For each named component but the residual.


def reml_variances(model: MixedModel, measured: Measured, top: Array) -> Variances:
    """`top` is the likelihood's, which is near the working model."""
    step = _step(model, measured, model.ties, None)
    return Variances(top, _covariance(model, measured, step.mix, top))


def reml_p_values(model: MixedModel, measured: Measured, count: int) -> list[float]:
    """Of the first components."""
    step = _step(model, measured, model.ties, None)
    return [_p_value(model, measured, k, step) for k in range(count)]


def _shared_out(gap: Array, errors: Array, products: Array, response: Array) -> Array:
    """The multiple of the total's gap that each genetic estimate takes, so that none is left.

    The gap has a mean of zero, so any multiples are unbiased. These leave the least squared error.
    `gap` and each estimate's `errors` are mixes of the forms.
    """
    best = -(errors @ products @ gap) / (gap @ products @ gap)
    return best + response * (1 - response @ best) / (response @ response)


def weighted_variances(model: MixedModel, measured: Measured, kurtosis: float) -> Solved:
    assert measured.weighted
    usual, absolute = (_step(model, measured, model.ties, weights) for weights in (0, 1))
    genetic, response = model.genetic_parameters, measured.weighted.total_response
    values, mix = step = _joined(absolute, usual, genetic)
    # These leave the total out. Among relatives its spread is wide, and far from that at zero.
    p_values = [_p_value(model, measured, k, step) for k in range(len(model.names) - 1)]
    # The effects are fixed, so a genetic variance is that of these genotypes, and not of a random
    # draw of effects. Its error is counted from that, and only the individuals' sampling is added.
    realised = np.zeros_like(mix)
    realised[:genetic, -genetic:] = np.diag(1 / response[:genetic])

    total = len(measured.forms) - 1
    gap = measured.excess[total] - response @ (values - measured.working)
    gap_mix = np.eye(mix.shape[1])[total] - response @ mix
    taken = _shared_out(gap_mix, (mix - realised)[:genetic], measured.products, response[:genetic])
    values[:genetic] += taken * gap
    mix[:genetic] += np.outer(taken, gap_mix)

    covariance = _covariance(model, measured, mix - realised, usual.values)
    df, working = model.design.residual_df, measured.working
    covariance[:genetic, :genetic] += np.diag(2 * working[:genetic] ** 2 / df)
    # Heavy tails: the fourth cumulant is shared out by squared variance.
    reporting = model.reporting(measured.units)
    parts, sizes = (reporting != 0) * working, reporting @ working
    parts[-1, model.residuals] = working[model.residuals]
    covariance += max(kurtosis, 0) / (sizes @ sizes) / df * parts.T @ parts
    return Solved(Variances(values, covariance), p_values)


def untied_variances(model: MixedModel, measured: Measured) -> Variances:
    """Of all the kinds, so that each environment has a genetic variance of its own."""
    kinds, genetic = np.eye(len(model.ties)), model.genetic_kinds
    usual, absolute = (_step(model, measured, kinds, weights) for weights in (0, 1))
    values, mix = _joined(absolute, usual, genetic)
    tied = np.linalg.pinv(model.ties) @ usual.values
    return Variances(values, _covariance(model, measured, mix, tied))
