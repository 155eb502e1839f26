"""Fitting mixed models, by exact traces or by sweeps, for a batch of traits that share passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.vectors import excess_kurtosis
from zeroest_cli.estimators.core.working_model import FactorShare, WorkingModel
from zeroest_cli.estimators.estimate import either_test, in_step
from zeroest_cli.estimators.mixed import equations
from zeroest_cli.estimators.mixed.confounding import confounded
from zeroest_cli.estimators.mixed.equations import Measured, Variances
from zeroest_cli.estimators.mixed.exact import ExactModel, Top
from zeroest_cli.estimators.mixed.model import MixedModel
from zeroest_cli.estimators.mixed.modes import Modes, WeightedModes, Weighting
from zeroest_cli.estimators.mixed.probes import DrawnProbes
from zeroest_cli.estimators.mixed.swept import SweptModel, sweep_to_reml
from zeroest_cli.grm.operator import BlockSolver, FormedOperator, GrmSource
from zeroest_cli.ld.weights.spec import UNFILTERED

# A later fit's working model keeps every factor, whose variance it estimates again.
_LEAST_SHARE = 1e-6
# Above this excess kurtosis, the likelihood ratio rejects too often among diverse lines.
_HEAVY_TAILS = 2

Gather: TypeAlias = Callable[[str, Sequence[tuple[Any, ...]]], list[Any]]
"""Given a label and some functions with their arguments, it returns their results."""


class Coding(NamedTuple):
    """The variants, coded for additive effects or for dominance."""

    operator: FormedOperator
    weighted_grms: GrmSource | None
    spread: float  # The variance of K's eigenvalues, among all of the study's samples.

    def ld_score(self) -> float:
        return max(self.spread * self.operator.variants / self.operator.samples, 1)

    def weighted(self, modes: Modes, model: MixedModel) -> WeightedModes:
        share = len(np.unique(model.individuals)) / model.samples
        return WeightedModes.of(modes, self.spread * share, self.ld_score())


class Target(NamedTuple):
    model: MixedModel
    response: Array  # Net of the covariates, with a variance of one.


@dataclass(frozen=True)
class MixedFit:
    """The variances are of the model's named components, as shares of the response's variance."""

    model: MixedModel
    variances: Variances  # The weighted estimator's, or with no weights REML's.
    p_values: list[float]
    reml: Variances
    parameters: Array  # REML's, as the model takes them.
    untied: Variances | None  # Of the kinds, if there is an environment. They are not rescaled.
    units: Array
    working_model: WorkingModel  # The nearest with only the additive component and the factors.
    settled: bool


class Confounded(NamedTuple):
    """In place of a fit: the components that the data cannot tell apart."""

    names: list[str]


def _weightings(
    codings: Sequence[Coding], targets: Sequence[Target], modes: Sequence[Sequence[Modes]]
) -> list[list[Weighting]]:
    """For each trait: the usual and the absolute. All of a coding's weights share a pass."""
    by_trait = [
        [
            coding.weighted(of_term, target.model)
            for coding, of_term in zip(codings, of_trait, strict=True)
        ]
        for target, of_trait in zip(targets, modes, strict=True)
    ]
    # Only dominance and an interaction are measured by absolute weights.
    kinds = False, targets[0].model.genetic_parameters > 1
    grms = []
    for coding, weighted in zip(codings, zip(*by_trait, strict=True), strict=True):
        assert coding.weighted_grms
        specs = sorted({spec for w in weighted for kind in kinds for spec in w.of_kind(kind)})
        grms.append(dict(zip(specs, coding.weighted_grms(specs), strict=True)))
    return [
        [Weighting.of(target.model, weighted, grms, absolute) for absolute in dict.fromkeys(kinds)]
        for target, weighted in zip(targets, by_trait, strict=True)
    ]


def _working_model(
    model: MixedModel, measured: Measured, coding: Coding, weightings: Sequence[Weighting]
) -> WorkingModel:
    reporting, traces = model.reporting(measured.units), measured.moments.means[:, 0]
    variances = reporting @ model.workable(measured.working)
    total, first, factors = variances.sum(), model.genetic_parameters, model.factors
    shares = np.maximum(variances[first:-1] / total, _LEAST_SHARE)
    of_kinds = traces[: len(model.ties)] * total
    return WorkingModel(
        h=float(variances[0] / total),
        unit=float(measured.units[0] * coding.operator.diagonal[model.individuals].mean()),
        trace=float(of_kinds[model.residuals] @ model.constant),
        spec=weightings[0].parts[0][0].grm.spec if weightings else UNFILTERED,
        ld_score=coding.ld_score(),
        factors=tuple(map(FactorShare, factors, shares.tolist())),
        factors_trace=float(shares @ of_kinds[model.genetic_kinds :][: len(factors)]),
    )


def _tested_by_reml(target: Target, has_weights: bool) -> int:
    """How many of the components. Uneven effects mislead its test, unless the null has none."""
    if not has_weights:
        return len(target.model.names) - 1
    is_normal = excess_kurtosis(target.response) < _HEAVY_TAILS
    return int(is_normal and target.model.genetic_parameters == 1)


def _finished(
    target: Target,
    measured: Measured,
    top: Top,
    coding: Coding,
    weightings: Sequence[Weighting],
    size: float = 1.0,
    ratio_tests: Sequence[float] = (),
) -> MixedFit | Confounded:
    """`size` is the response's variance, over that of what was measured.

    With exact traces, `ratio_tests` has the p-values of the components that REML tests.
    """
    model = target.model
    if names := confounded(model, measured.information(model.ties), range(model.parameters)):
        return Confounded(names)
    estimates = reml = equations.reml_variances(model, measured, top.parameters)
    count = _tested_by_reml(target, bool(weightings))
    p_values = list(ratio_tests) or equations.reml_p_values(model, measured, count)
    if weightings:
        kurtosis = excess_kurtosis(target.response)
        estimates, weighted_p = equations.weighted_variances(model, measured, kurtosis)
        additive = [in_step(either_test(p, weighted_p[0]), estimates.values[0]) for p in p_values]
        p_values = additive + weighted_p[count:]
    reporting = size * model.reporting(measured.units)
    return MixedFit(
        model,
        estimates.mapped(reporting),
        p_values,
        reml.mapped(reporting),
        size * top.parameters,
        equations.untied_variances(model, measured) if model.environment else None,
        measured.units,
        _working_model(model, measured, coding, weightings),
        top.settled,
    )


def _written_out(target: Target, codings: Sequence[Coding]) -> ExactModel:
    return ExactModel(target.model, [coding.operator.form() for coding in codings], target.response)


def _exact_top(target: Target, codings: Sequence[Coding]) -> tuple[Top, list[Modes]]:
    exact, model = _written_out(target, codings), target.model
    top = exact.top(model.first_guess(target.response))
    return top, exact.modes(model.workable(top.parameters)) if codings[0].weighted_grms else []


def _exact_fit(
    target: Target, codings: Sequence[Coding], top: Top, weightings: Sequence[Weighting]
) -> MixedFit | Confounded:
    exact = _written_out(target, codings)
    p_values = exact.p_values(top, _tested_by_reml(target, bool(weightings)))
    working = target.model.workable(top.parameters) if weightings else top.parameters
    measured = exact.measure(working, weightings)
    return _finished(target, measured, top, codings[0], weightings, ratio_tests=p_values)


def fit_exactly(
    targets: Sequence[Target], codings: Sequence[Coding], gather: Gather
) -> list[MixedFit | Confounded]:
    """Each K is formed here, as the traits' tasks must not start passes of their own."""
    for coding in codings:
        coding.operator.form()
    tops = gather("Fitting REML", [(_exact_top, target, codings) for target in targets])
    weightings: list[list[Weighting]] = [[]] * len(targets)
    if codings[0].weighted_grms:
        weightings = _weightings(codings, targets, [modes for _, modes in tops])
    for weighting in chain(*weightings):
        for part in chain(*weighting.parts):
            part.grm.operator.form()
    calls = [
        (_exact_fit, target, codings, top, of_trait)
        for target, (top, _), of_trait in zip(targets, tops, weightings, strict=True)
    ]
    return gather("Taking exact traces", calls)


def fit_by_sweeps(
    targets: Sequence[Target],
    codings: Sequence[Coding],
    solvers: Sequence[BlockSolver],
    probes: DrawnProbes,
    most_passes: int,
) -> list[MixedFit | Confounded]:
    variants = [coding.operator.variants for coding in codings]
    has_weights = bool(codings[0].weighted_grms)
    models = [SweptModel(*target, probes, variants, has_weights) for target in targets]
    sweep_to_reml(solvers, models, most_passes)
    weightings: list[list[Weighting]] = [[]] * len(targets)
    if has_weights:
        weightings = _weightings(codings, targets, [swept.modes() for swept in models])
    # The forms of pairs need the diagonals, which then share a pass.
    for weighting in chain(*weightings):
        for part in chain(*weighting.parts):
            if part.grm.spec.pairs_only:
                part.grm.operator.expect_diagonal()
    fits = []
    for target, swept, of_trait in zip(targets, models, weightings, strict=True):
        measured = swept.measure(of_trait)
        top = Top(swept.top(measured), np.nan, swept.settled)
        fits.append(_finished(target, measured, top, codings[0], of_trait, swept.scale**-2))
    return fits
