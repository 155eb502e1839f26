"""Filtering for the weighted estimator where K is formed: REML's h, then conjugate gradients."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.estimators.core.design import Columns, Design, Group
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.solver import Solution, Solver, System
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.reml.stochastic import TraitRun
from zeroest_cli.estimators.weighted.stochastic import FilteredProbes, FilteredTraits
from zeroest_cli.ld.weights.spec import WeightSpec


class _Traits(NamedTuple):
    group: Group
    numbers: list[int]
    system: System
    remls: list[Estimate]


def filter_by_products(
    solver: Solver,
    groups: Sequence[Group],
    remls: Mapping[TraitRun, Sequence[Estimate]],
    probes: Probes,
) -> list[FilteredTraits]:
    """`remls` is in the order of the groups."""
    work, probe_systems = list[_Traits](), dict[tuple[Design, WeightSpec], System]()
    for group, (run, estimates) in zip(groups, remls.items(), strict=True):
        noise, alike = run.noise_rule(), dict[WorkingModel, list[int]]()
        models = {h: WorkingModel.for_weights(h, noise, run.unit) for h in set(run.h2)}
        for number in np.flatnonzero(np.isfinite([e.h2 for e in estimates])).tolist():
            alike.setdefault(models[run.h2[number]], []).append(number)
        for model, numbers in alike.items():
            vectors = np.hstack([group.responses[:, numbers], group.shortlisted(numbers)])
            system = System(Columns(group.design, vectors), model)
            work.append(_Traits(group, numbers, system, [estimates[k] for k in numbers]))
            for lender in run.probed:
                if (lender.design, model.spec) not in probe_systems:
                    columns = Columns(lender.design, probes.within(lender.design).joined)
                    moved = model.moved(lender.rule(run.lanczos.steps), lender.unit)
                    probe_systems[lender.design, model.spec] = System(columns, moved)

    solutions = solver.solve([*probe_systems.values(), *(traits.system for traits in work)])
    filtered = {
        key: FilteredProbes(
            solution, system.columns.vectors[:, probes.counts.signal :], system.model.unit
        )
        for (key, system), solution in zip(probe_systems.items(), solutions, strict=False)
    }
    return [
        FilteredTraits(
            group,
            np.array(numbers),
            system.model,
            Solution(columns.take(slice(len(numbers))), converged),
            [filtered[lender, system.model.spec] for lender, _ in group.design.probed],
            estimates,
            columns.take(slice(len(numbers), None)) if group.shortlists else None,
        )
        for (group, numbers, system, estimates), (columns, converged) in zip(
            work, solutions[len(probe_systems) :], strict=True
        )
    ]
