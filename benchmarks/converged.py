"""The twin of the sweeps: the same traits, probes and working models, solved to the end.

It shares no solver with them. The filter is by conjugate gradients, and REML by Lanczos quadrature.
"""

from __future__ import annotations

from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy.optimize import brentq

from zeroest_cli.estimators.core.design import Columns
from zeroest_cli.estimators.core.lanczos import Lanczos
from zeroest_cli.estimators.core.products import covariate_traces, products_within
from zeroest_cli.estimators.core.solver import ConjugateGradients, System
from zeroest_cli.estimators.weighted.by_sweeps import filter_by_sweeps

# Of the usual tolerance of conjugate gradients, which is already far under the sampling error.
LEEWAY = 0.1


def _remls(operator, group, probes):
    """For each trait: the h at which REML's scoring step, with these probes, stands still."""
    design, traits = group.design, group.responses.shape[1]
    trace = design.diagonal(operator).sum() - covariate_traces(operator, [design])()[0]
    unit = trace / design.residual_df
    signal = design.project(design.restrict(probes.signal)) / np.sqrt(unit)
    lanczos = Lanczos(np.hstack([group.responses, signal, probes.within(design).noise]))
    while not lanczos.steps or lanczos.unsolved(0.85).max() > 1e-5:
        [product] = products_within(operator, [Columns(design, lanczos.current)])
        lanczos.advance(design.project(product) / np.float32(unit))
    nodes, weights = lanczos.rules()

    def step(h, trait):
        squared_filter = weights / (h * nodes + 1 - h) ** 2
        forms = np.array([(squared_filter * nodes).sum(axis=1), squared_filter.sum(axis=1)])
        kinds = np.hsplit(forms[:, traits:], [probes.counts.signal])
        means = np.column_stack([kind.mean(axis=1) for kind in kinds])
        genetic, residual = np.linalg.solve(means, forms[:, trait])
        return genetic / (genetic + residual)

    return np.array([brentq(lambda h, k=k: step(h, k) - h, 0, 0.98) for k in range(traits)])


def filter_to_the_end(solver, groups, probes, noise_units):
    """As `filter_by_sweeps`, for designs that run their own probes."""
    operator, swept = solver.operator, filter_by_sweeps(solver, groups, probes, noise_units)
    remls = {group.design: _remls(operator, group, probes) for group in groups}
    systems = []
    for traits in swept:
        design = traits.group.design
        group, numbers = traits.group, traits.numbers
        responses = np.hstack([group.responses[:, numbers], group.shortlisted(numbers)])
        for vectors in responses, probes.within(design).joined:
            systems.append(System(Columns(design, vectors), traits.model, LEEWAY))
    solutions = ConjugateGradients(operator, most_passes=1000).solve(systems)
    return [
        replace(
            traits,
            solution=of_traits._replace(columns=of_traits.columns.take(slice(len(traits.numbers)))),
            shortlisted=of_traits.columns.take(slice(len(traits.numbers), None)),
            probes=[replace(traits.probes[0], solution=of_probes)],
            remls=[
                replace(reml, tau2=h2, sigma2=1 - h2)
                for reml, h2 in zip(
                    traits.remls, remls[traits.group.design][traits.numbers], strict=True
                )
            ],
        )
        for traits, of_traits, of_probes in zip(swept, solutions[::2], solutions[1::2], strict=True)
    ]


def converged_sweeps():
    """A context in which runs use the twin."""
    return patch("zeroest_cli.steps.fit.filtered.filter_by_sweeps", filter_to_the_end)
