"""REML and the weighted estimator for a batch of traits, by the route that the plan names."""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Group
from zeroest_cli.estimators.core.probes import random_signs
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.reml.stochastic import TraitRun, fit_reml
from zeroest_cli.estimators.weighted.by_products import filter_by_products
from zeroest_cli.estimators.weighted.by_sweeps import filter_by_sweeps
from zeroest_cli.estimators.weighted.equations import FilteredFit
from zeroest_cli.estimators.weighted.exact import fit_exactly
from zeroest_cli.estimators.weighted.stochastic import fit_by_probes
from zeroest_cli.seeds import Draw
from zeroest_cli.steps.grms import Grms


def _lanczos_reml(grms: Grms, groups: Sequence[Group]) -> dict[TraitRun, list[Estimate]]:
    plan = grms.plan

    def more_noise(number: int) -> Array:
        rng = Draw.MORE_NOISE.rng(grms.seed, number)
        return random_signs(grms.main.samples, plan.probes.noise, rng).astype(np.float32)

    if plan.form_grm:
        grms.main.form()
    noise = grms.probes.noise
    return fit_reml(grms.main, groups, noise, more_noise, plan.reml_precision, plan.most_passes)


def fit_filtered(grms: Grms, groups: Sequence[Group]) -> list[FilteredFit]:
    """For each trait. Without weights, that is REML alone."""
    plan, weighted_grms = grms.plan, grms.weighting.grms if grms.weighting else None
    if plan.exact_traces:
        return [fit for group in groups for fit in fit_exactly(grms.main, group, weighted_grms)]
    if not weighted_grms:
        remls = _lanczos_reml(grms, groups).values()
        return [FilteredFit(estimate) for estimates in remls for estimate in estimates]
    if plan.sweep:
        filtered = filter_by_sweeps(grms.sweeps, groups, grms.probes)
    else:
        solver = grms.solver(sweep=False)
        filtered = filter_by_products(solver, groups, _lanczos_reml(grms, groups), grms.probes)
    return fit_by_probes(groups, filtered, weighted_grms)
