"""REML and the weighted estimator for a batch of traits, by the route that the plan names."""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Group
from zeroest_cli.estimators.core.probes import random_signs
from zeroest_cli.estimators.weighted.equations import FilteredFit
from zeroest_cli.estimators.weighted.exact import fit_exactly
from zeroest_cli.estimators.weighted.stochastic import fit_by_probes
from zeroest_cli.seeds import Draw
from zeroest_cli.steps.grms import Grms


def fit_filtered(grms: Grms, groups: Sequence[Group]) -> list[FilteredFit]:
    """For each trait. Without weights, that is REML alone."""
    plan, weighted_grms = grms.plan, grms.weighting.grms if grms.weighting else None
    if plan.exact_traces:
        return [fit for group in groups for fit in fit_exactly(grms.main, group, weighted_grms)]

    def more_noise(number: int) -> Array:
        rng = Draw.MORE_NOISE.rng(grms.seed, number)
        return random_signs(grms.main.samples, plan.probes.noise, rng).astype(np.float32)

    if plan.form_grm:
        grms.main.form()
    by_group = fit_by_probes(
        grms.solver,
        groups,
        grms.probes,
        weighted_grms,
        plan.reml_precision,
        more_noise,
        plan.kept_steps,
    )
    return [fit for fits in by_group for fit in fits]
