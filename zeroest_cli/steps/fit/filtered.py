"""REML and the weighted estimator for a batch of traits, by the route that the plan names."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, Group, Shortlist
from zeroest_cli.estimators.core.probes import random_signs
from zeroest_cli.estimators.estimate import Estimate, as_settled, in_step
from zeroest_cli.estimators.reml.stochastic import TraitRun, fit_reml
from zeroest_cli.estimators.weighted.by_products import filter_by_products
from zeroest_cli.estimators.weighted.by_sweeps import filter_by_sweeps
from zeroest_cli.estimators.weighted.equations import FilteredFit
from zeroest_cli.estimators.weighted.exact import fit_exactly
from zeroest_cli.estimators.weighted.scales import unit_on_noise
from zeroest_cli.estimators.weighted.stochastic import fit_by_probes
from zeroest_cli.grm.operator import Later
from zeroest_cli.seeds import Draw
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import Study
from zeroest_cli.steps.plan import HELD_LEVELS, Plan
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, in_batches, prepare_traits

# A locus's p-value counts this many times over, so that it adds little to REML's false positives.
_LOCUS_PENALTY = 20

_NoiseUnits: TypeAlias = Later[dict[Design, float]]


class FilteredTrait(NamedTuple):
    """The fit of the whole trait, and if it has large loci, that of what they leave."""

    whole: FilteredFit
    rest: FilteredFit | None = None

    @property
    def spectral(self) -> Estimate:
        """Its test is that of the whole trait, unless a locus alone is stronger evidence."""
        reml, estimate, rest = self.whole.reml, self.whole.weighted, self.rest
        if estimate is None:
            return reml
        p = estimate.p
        if rest and rest.loci and rest.weighted:
            estimate, p = rest.weighted, max(min(p, _LOCUS_PENALTY * rest.loci.p), 1e-300)
        return as_settled(replace(estimate, p=in_step(p, estimate.h2)), reml.settled)


class _Response(NamedTuple):
    """A trait by its number in the batch, or with a shortlist, the rest of it."""

    number: int
    shortlist: Shortlist | None = None


def _lanczos_reml(grms: Grms, groups: Sequence[Group]) -> dict[TraitRun, list[Estimate]]:
    plan = grms.plan

    def more_noise(number: int) -> Array:
        rng = Draw.MORE_NOISE.rng(grms.seed, number)
        return random_signs(grms.main.samples, plan.probes.noise, rng).astype(np.float32)

    if plan.form_grm:
        grms.main.form()
    noise = grms.probes.noise
    return fit_reml(grms.main, groups, noise, more_noise, plan.reml_precision, plan.most_passes)


def _fit_groups(grms: Grms, groups: Sequence[Group], noise_units: _NoiseUnits) -> list[FilteredFit]:
    """For each response. Without weights, that is REML alone."""
    plan, weighted_grms = grms.plan, grms.weighting.grms if grms.weighting else None
    if plan.exact_traces:
        return [fit for group in groups for fit in fit_exactly(grms.main, group, weighted_grms)]
    if plan.sweep:
        filtered = filter_by_sweeps(grms.sweeps, groups, grms.probes, noise_units())
    elif weighted_grms:
        solver = grms.solver(sweep=False)
        filtered = filter_by_products(solver, groups, _lanczos_reml(grms, groups), grms.probes)
    else:
        remls = _lanczos_reml(grms, groups).items()
        return [FilteredFit(reml, run.unit) for run, of_group in remls for reml in of_group]
    return fit_by_probes(groups, filtered, weighted_grms)


def _rounds(responses: Sequence[_Response], plan: Plan) -> Iterator[list[_Response]]:
    """The rests join the whole traits' passes, unless memory has no room for their columns."""
    together, rests, room = list[_Response](), 0, plan.locus_columns
    for response in responses:
        if response.shortlist and not plan.exact_traces:
            columns = 2 + len(response.shortlist.variants)
            # A rest may well need a level of its own, with its probes.
            if columns + plan.probes.total * (rests < HELD_LEVELS) > room:
                yield together
                room = plan.batch_columns or plan.locus_columns + plan.probes.total
                together, rests = [], 0
            room -= columns + plan.probes.total * (rests < HELD_LEVELS)
            rests += 1
        together.append(response)
    yield together


def _fit_round(
    grms: Grms,
    traits: Sequence[PreparedTrait],
    responses: Sequence[_Response],
    noise_units: _NoiseUnits,
) -> Iterator[tuple[_Response, FilteredFit]]:
    by_design, groups = dict[Design, list[_Response]](), []
    for response in responses:
        by_design.setdefault(traits[response.number].design, []).append(response)
    for design, alike in by_design.items():
        vectors = [short.rest if short else traits[number].response for number, short in alike]
        shortlists = {place: short for place, (_, short) in enumerate(alike) if short}
        groups.append(Group(design, np.array(vectors).T, shortlists))
    in_order = (response for alike in by_design.values() for response in alike)
    return zip(in_order, _fit_groups(grms, groups, noise_units), strict=True)


def trait_batches(
    study: Study, grms: Grms, estimators: Sequence[str]
) -> Iterator[list[PreparedTrait]]:
    """The study's traits, in the runs that the plan lets share their passes."""
    prepared = prepare_traits(study.traits, study.covariates, estimators, grms.lending)
    levels = HELD_LEVELS if grms.plan.sweep else 1
    return in_batches(prepared, grms.plan.probes.total, grms.plan.batch_columns, levels)


def expect_noise_units(grms: Grms, traits: Sequence[PreparedTrait]) -> _NoiseUnits:
    """For the p-values of sweeps. They join the next pass."""
    if not grms.plan.sweep:
        return dict
    return unit_on_noise(grms.main, [trait.design for trait in traits], grms.noise)


def fit_filtered(
    grms: Grms,
    traits: Sequence[PreparedTrait],
    shortlists: Sequence[Shortlist | None],
    noise_units: _NoiseUnits,
) -> list[FilteredTrait]:
    responses = list(map(_Response, range(len(traits))))
    for number, (trait, shortlist) in enumerate(zip(traits, shortlists, strict=True)):
        if shortlist and "spectral" in trait.estimators:
            responses.append(_Response(number, shortlist))
    wholes, rests = dict[int, FilteredFit](), dict[int, FilteredFit]()
    for together in _rounds(responses, grms.plan):
        for (number, shortlist), fit in _fit_round(grms, traits, together, noise_units):
            if not shortlist:
                wholes[number] = fit
            elif fit.loci:
                rests[number] = fit
    return [FilteredTrait(wholes[number], rests.get(number)) for number in range(len(traits))]
