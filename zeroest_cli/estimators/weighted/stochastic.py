"""REML and the weighted estimator from products with K alone, calibrated on random probes.

One Lanczos run serves both. Its quadrature gives REML, which picks each trait's filter, and its
vectors are the first steps of that filter. Every pass is shared by all the groups.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Genetic, measure
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.products import covariate_traces
from zeroest_cli.estimators.core.solver import Solver
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate, as_settled
from zeroest_cli.estimators.reml.runs import ProbeRun
from zeroest_cli.estimators.reml.stochastic import MoreNoise, TraitRun, fit_reml, step_together
from zeroest_cli.estimators.weighted.equations import (
    FilteredFit,
    components_of,
    hidden_response,
    moments_on_probes,
    weighted_estimate,
)
from zeroest_cli.grm.operator import AnyWeightedGrm, GrmSource, Operator
from zeroest_cli.ld.weights.spec import WeightSpec


class _Traits(NamedTuple):
    """Those of a run that share a working model."""

    run: TraitRun
    model: WorkingModel
    numbers: Array


class _FilteredProbes(NamedTuple):
    """A run's probes under one working model, going on from its first `steps`."""

    run: ProbeRun
    model: WorkingModel
    steps: int


def _units(operator: Operator, designs: Sequence[Design]) -> dict[Design, float]:
    """trace(MKM) / df, which is trace K less trace(Q'KQ)."""
    return {
        design: max((design.diagonal(operator).sum() - lost) / design.residual_df, 1e-30)
        for design, lost in zip(designs, covariate_traces(operator, designs), strict=True)
    }


def _lengthen(solver: Solver, work: Sequence[_Traits]) -> None:
    """More steps, while they can be kept. They are worth more than those of a new start."""
    all_lenders = [run.lenders_at(model) for run, model, _ in work]
    while True:
        worst: dict[TraitRun, float] = {}
        for (run, model, traits), lenders in zip(work, all_lenders, strict=True):
            steps = run.lanczos.steps
            probes = (lender.unfiltered(at, slice(None), steps) for lender, at in lenders)
            left = max(run.unfiltered(model, traits, steps), *probes)
            if left and run.lanczos.can_keep_more and steps < solver.most_passes:
                worst[run] = max(left, worst.get(run, 0))
        if not worst:
            return
        for run, left in worst.items():
            run.allow(left)
        step_together(solver.operator, list(worst))


def _borrowed(run: TraitRun, genetic: Genetic, lent: list[ProbeMoments]) -> ProbeMoments:
    """The lenders' moments, moved to this design's scale of K and diagonal of K_w."""
    design, moved = run.design, []
    if not design.lenders:
        return lent[0]
    for lender, moments in zip(run.probed, lent, strict=True):
        scale = run.unit / lender.unit
        shift = genetic.mean_diagonal(design) - scale * genetic.mean_diagonal(lender.design)
        moved.append(moments.mixed(np.array([[scale, shift], [0, 1]])))
    means = design.borrowed([moments.means for moments in moved], growth=1)
    products = design.borrowed([moments.products for moments in moved], growth=1)
    return ProbeMoments(means, products, lent[0].counts)


def _fit_with(solver: Solver, grm: AnyWeightedGrm, work: Sequence[_Traits]) -> list[list[Estimate]]:
    """The traits that share one vector of weights: filter, take the forms, and fit them."""
    lent_to = [
        [_FilteredProbes(*lender, run.lanczos.kept_steps) for lender in run.lenders_at(model)]
        for run, model, _ in work
    ]
    traits = [run.system(model, numbers, run.lanczos.kept_steps) for run, model, numbers in work]
    probes = {
        lent: lent.run.system(lent.model, slice(None), lent.steps)
        for lent in dict.fromkeys(lent for lenders in lent_to for lent in lenders)
    }
    families = [
        [system, *(probes[lent] for lent in lenders)]
        for system, lenders in zip(traits, lent_to, strict=True)
    ]
    solutions = solver.solve([*traits, *probes.values()], families=families)
    on_traits = solutions[: len(traits)]
    on_probes = dict(zip(probes, solutions[len(traits) :], strict=True))

    components = components_of(grm)
    trait_forms, probe_forms = measure(
        components,
        [solution.columns for solution in on_traits],
        [solution.columns for solution in on_probes.values()],
    )
    moments_of = {
        lent: moments_on_probes(
            np.concatenate(forms.grams), lent.run.noise, lent.run.design.residual_df
        )
        for lent, forms in zip(probes, probe_forms, strict=True)
    }

    estimates = []
    for k, (run, model, numbers) in enumerate(work):
        moments = _borrowed(run, components.genetic, [moments_of[lent] for lent in lent_to[k]])
        hidden, df = hidden_response(grm, model, model), run.design.residual_df
        settled = on_traits[k].converged and all(on_probes[lent].converged for lent in lent_to[k])
        fitted = (
            weighted_estimate(forms, moments, df, run.tails[trait], hidden)
            for forms, trait in zip(trait_forms[k].values.T, numbers, strict=True)
        )
        estimates.append([as_settled(estimate, settled) for estimate in fitted])
    return estimates


def _fit_weighted(
    solver: Solver, weighted_grms: GrmSource, remls: dict[TraitRun, list[Estimate]]
) -> list[list[FilteredFit]]:
    fits, by_spec = {}, dict[WeightSpec, list[_Traits]]()
    for run, estimates in remls.items():
        fits[run] = [FilteredFit(estimate, None, NO_CONTRAST) for estimate in estimates]
        noise, alike = run.noise_rule(), dict[WorkingModel, list[int]]()
        models = {h: WorkingModel.for_weights(h, noise, run.unit) for h in set(run.h2)}
        for trait in np.flatnonzero(np.isfinite([estimate.h2 for estimate in estimates])).tolist():
            alike.setdefault(models[run.h2[trait]], []).append(trait)
        for model, members in alike.items():
            by_spec.setdefault(model.spec, []).append(_Traits(run, model, np.array(members)))
    _lengthen(solver, [traits for work in by_spec.values() for traits in work])
    for grm, work in zip(weighted_grms(by_spec), by_spec.values(), strict=True):
        for (run, model, numbers), estimates in zip(
            work, _fit_with(solver, grm, work), strict=True
        ):
            for trait, estimate in zip(numbers, estimates, strict=True):
                fits[run][trait] = FilteredFit(remls[run][trait], model, estimate)
    return list(fits.values())


def fit_by_probes(
    solver: Solver,
    groups: Sequence[Group],
    probes: Probes,
    weighted_grms: GrmSource | None,
    precision: float,
    more_noise: MoreNoise,
    kept_steps: int,
) -> list[list[FilteredFit]]:
    """Each group's fits. REML's Monte Carlo error is about `precision` of its standard error.

    Past the kept steps, the filter takes passes of its own, so that memory does not grow with them.
    """
    probed = dict.fromkeys(design for group in groups for design, _ in group.design.probed)
    designs = list(probed | dict.fromkeys(group.design for group in groups))
    units = _units(solver.operator, designs)
    kept = 0 if weighted_grms is None else kept_steps
    lenders = {design: ProbeRun(design, units[design], probes, kept) for design in probed}
    runs = [TraitRun(group, units[group.design], kept, lenders) for group in groups]
    remls = fit_reml(solver, runs, precision, more_noise)
    if weighted_grms is None:
        return [list(map(FilteredFit, estimates)) for estimates in remls]
    return _fit_weighted(solver, weighted_grms, dict(zip(runs, remls, strict=True)))
