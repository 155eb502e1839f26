"""The weighted estimator calibrated on random probes, once they and the traits are filtered."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Genetic, measure
from zeroest_cli.estimators.core.design import Group
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.core.solver import Solution
from zeroest_cli.estimators.core.vectors import excess_kurtosis
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate, as_settled
from zeroest_cli.estimators.weighted.equations import (
    FilteredFit,
    components_of,
    hidden_response,
    moments_on_probes,
    weighted_estimate,
)
from zeroest_cli.grm.operator import AnyWeightedGrm, GrmSource
from zeroest_cli.ld.weights.spec import WeightSpec


@dataclass(frozen=True, eq=False)
class FilteredProbes:
    """[signal probes, noise probes] of one design, under one working model."""

    solution: Solution
    noise: Array  # The noise probes as they began.
    unit: float


@dataclass(frozen=True, eq=False)
class FilteredTraits:
    """Those of a group that share a working model. `probes` are of its design's `probed`."""

    group: Group
    numbers: Array
    model: WorkingModel
    solution: Solution
    probes: Sequence[FilteredProbes]
    remls: Sequence[Estimate]


def _borrowed(traits: FilteredTraits, genetic: Genetic, lent: list[ProbeMoments]) -> ProbeMoments:
    """The lenders' moments, moved to this design's scale of K and diagonal of K_w."""
    design, moved = traits.group.design, []
    if not design.lenders:
        return lent[0]
    for (lender, _), probes, moments in zip(design.lenders, traits.probes, lent, strict=True):
        scale = traits.model.unit / probes.unit
        shift = genetic.mean_diagonal(design) - scale * genetic.mean_diagonal(lender)
        moved.append(moments.mixed(np.array([[scale, shift], [0, 1]])))
    means = design.borrowed([moments.means for moments in moved], growth=1)
    products = design.borrowed([moments.products for moments in moved], growth=1)
    return ProbeMoments(means, products, lent[0].counts)


def _fit_with(grm: AnyWeightedGrm, work: Sequence[FilteredTraits]) -> list[list[Estimate]]:
    """The traits that share one vector of weights: take the forms, and fit them."""
    components = components_of(grm)
    all_probes = list(dict.fromkeys(probes for traits in work for probes in traits.probes))
    trait_forms, probe_forms = measure(
        components,
        [traits.solution.columns for traits in work],
        [probes.solution.columns for probes in all_probes],
    )
    moments_of = {
        probes: moments_on_probes(
            np.concatenate(forms.grams), probes.noise, probes.solution.columns.design.residual_df
        )
        for probes, forms in zip(all_probes, probe_forms, strict=True)
    }

    estimates = []
    for traits, forms in zip(work, trait_forms, strict=True):
        moments = _borrowed(traits, components.genetic, [moments_of[p] for p in traits.probes])
        hidden = hidden_response(grm, traits.model, traits.model)
        df, responses = traits.group.design.residual_df, traits.group.responses
        settled = traits.solution.converged and all(p.solution.converged for p in traits.probes)
        fitted = (
            weighted_estimate(pair, moments, df, excess_kurtosis(responses[:, number]), hidden)
            for pair, number in zip(forms.values.T, traits.numbers, strict=True)
        )
        estimates.append([as_settled(estimate, settled) for estimate in fitted])
    return estimates


def fit_by_probes(
    groups: Sequence[Group], filtered: Sequence[FilteredTraits], weighted_grms: GrmSource
) -> list[FilteredFit]:
    """For each trait of each group. One that was not filtered has no estimate."""
    by_spec, fits = dict[WeightSpec, list[FilteredTraits]](), {}
    for traits in filtered:
        by_spec.setdefault(traits.model.spec, []).append(traits)
    for grm, work in zip(weighted_grms(by_spec), by_spec.values(), strict=True):
        for traits, estimates in zip(work, _fit_with(grm, work), strict=True):
            for number, reml, estimate in zip(traits.numbers, traits.remls, estimates, strict=True):
                fits[traits.group.design, number] = FilteredFit(reml, traits.model, estimate)
    return [
        fits.get((group.design, number), FilteredFit(NO_CONTRAST, None, NO_CONTRAST))
        for group in groups
        for number in range(group.responses.shape[1])
    ]
