"""The heritability's two equations, for a pair of traits.

Each trait is first filtered within its own samples: a = (h A + 1 - h)^-1 r. Then

    a1' K a2 = t E a1(g)' K a2(g) + ecov E a1(e)' K a2(e)

and the same with I in place of K, where the probes g and e are common to both traits and go
through the same filters. The second unknown, ecov, is what keeps shared environment out of the
genetic covariance. With no shared samples it drops out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Genetic, Product, Residual
from zeroest_cli.estimators.core.design import Columns, Group
from zeroest_cli.estimators.core.moment_fit import MomentEquations, probe_means
from zeroest_cli.estimators.core.probes import ProbeCounts, Probes
from zeroest_cli.estimators.core.solver import Solver, System
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.weighted.equations import (
    GENETIC,
    components_of,
    for_real_signal,
    hidden_response,
)
from zeroest_cli.grm.operator import GrmSource
from zeroest_cli.ld.weights.spec import WeightSpec

GroupPair = tuple[int, int]


class ModelledGroup(NamedTuple):
    """Traits that share their samples and their working model."""

    group: Group
    model: WorkingModel


@dataclass(frozen=True)
class CrossForm:
    """The estimator of one covariance, as a bilinear form, on the traits and on all probe pairs."""

    groups: GroupPair
    genetic: Array  # (first group's traits, second group's traits)
    residual: Array
    on_probes: Array  # (probes, probes)
    converged: tuple[bool, bool]  # For each group's filter.


@dataclass(frozen=True)
class _Filtered:
    """One group's columns r = [signal probes, noise probes, responses], and a = V^-1 r."""

    model: WorkingModel
    columns: Columns
    solution: Columns
    converged: bool
    genetic: Product  # K a, for the plain K.
    residual: Product  # a.
    present: Array  # Which of all the samples it has.

    def shared_with(self, other: "_Filtered") -> int:
        return int(np.count_nonzero(self.present & other.present))


def _filtered(solver: Solver, groups: Sequence[ModelledGroup], probes: Probes) -> list[_Filtered]:
    blocks, samples = [], solver.operator.samples
    for group, _ in groups:
        vectors = np.hstack([probes.within(group.design).joined, group.responses], dtype=np.float32)
        blocks.append(Columns(group.design, vectors))
    solutions = solver.solve(
        [System(block, model) for block, (_, model) in zip(blocks, groups, strict=True)]
    )
    genetic = Genetic(solver.operator).products([solution.columns for solution in solutions])
    residual = Residual(samples).products([solution.columns for solution in solutions])
    return [
        _Filtered(
            model,
            blocks[k],
            solutions[k].columns,
            solutions[k].converged,
            genetic[k],
            residual[k],
            present=np.isin(np.arange(samples), group.design.rows),
        )
        for k, (group, model) in enumerate(groups)
    ]


def _solve_pair(
    first: _Filtered, second: _Filtered, genetic: Product, counts: ProbeCounts, hidden: float = 0.0
) -> Array:
    """t and ecov for every pair of columns. `genetic` is the equations' K times the second's a."""
    grams = np.array([genetic.gram(first.solution), second.residual.gram(first.solution)])
    means = for_real_signal(probe_means(grams, counts), hidden)
    if not first.shared_with(second):
        # Noise reaches neither form, and the second form is zero. So it only says that ecov = 0.
        means = np.diag([means[GENETIC, GENETIC], 1])
    return MomentEquations.of_means(means).solve(grams)


def _cross_form(
    groups: GroupPair, filtered: Sequence[_Filtered], genetic: Array, residual: Array, probes: int
) -> CrossForm:
    traits, converged = np.s_[probes:, probes:], [filtered[k].converged for k in groups]
    on_probes = genetic[:probes, :probes]
    return CrossForm(
        groups, genetic[traits], residual[traits], on_probes, (converged[0], converged[1])
    )


def unweighted_forms(
    solver: Solver, groups: Sequence[ModelledGroup], probes: Probes
) -> Iterator[CrossForm]:
    """With one K in the filter and in the equations, t is the genetic covariance."""
    filtered, numbers = _filtered(solver, groups, probes), range(len(groups))
    for a, b in [*zip(numbers, numbers, strict=True), *combinations(numbers, 2)]:
        first, second = filtered[a], filtered[b]
        genetic, residual = _solve_pair(first, second, second.genetic, probes.counts)
        yield _cross_form((a, b), filtered, genetic, residual, probes.counts.total)


def pair_spec(first: WorkingModel, second: WorkingModel) -> WeightSpec:
    """The one c that damps a typical eigenvalue L of the LD as much as these two filters do.

    (1 + cL)^2 = (1 + c1 L)(1 + c2 L), rounded to a power of root two so that pairs share weights.
    """
    score = np.sqrt(first.ld_score * second.ld_score)
    damping = np.sqrt((1 + first.spec.strength * score) * (1 + second.spec.strength * score))
    c = (damping - 1) / score
    rounded = float(2 ** (round(2 * np.log2(c)) / 2)) if c else 0.0
    return WeightSpec(rounded, first.spec.pairs_only and second.spec.pairs_only)


def _predicted(first: _Filtered, second: _Filtered) -> Array:
    """D: the first trait's predicted genetic value against the second trait, plus what it misses.

    The prediction is h1 A a1, and it misses a share psi of the part that a1'K a2 measures. Where
    the filter passes too much of a signal, the first term is too large and the second too small.
    """
    one, two = first.model, second.model
    first_design, second_design = first.columns.design, second.columns.design
    prediction = one.h / one.unit * first.genetic.gram(second.columns).T
    overlap = first.shared_with(second) / second_design.samples
    psi = 1 - overlap * (1 - (1 - one.h) * one.trace / first_design.residual_df)
    missed = psi * two.h / (two.unit * one.trace) * second.genetic.gram(first.solution)
    return prediction / second_design.residual_df + missed


def _weighted_covariances(
    first: _Filtered, second: _Filtered, weighted: Product, counts: ProbeCounts, hidden: float
) -> tuple[Array, Array]:
    """gcov and ecov for every pair of columns.

    t depends on the architecture, so it only corrects D by what the probes show that D lacks:
    gcov = D + t (1 - E D(g)) - ecov E D(e). On the same samples that is r1'r2 / df - ecov, which
    for one trait is 1 - sigma2.
    """
    t, residual = _solve_pair(first, second, weighted, counts, hidden)
    # Either trait can predict the other. The prediction's error is smaller in the larger sample.
    direct = np.average(
        [_predicted(first, second), _predicted(second, first).T],
        axis=0,
        weights=[second.columns.design.samples, first.columns.design.samples],
    )
    on_signal, on_noise = probe_means(direct, counts)
    return direct + t * (1 - on_signal) - residual * on_noise, residual


def weighted_forms(
    solver: Solver, weighted_grms: GrmSource, groups: Sequence[ModelledGroup], probes: Probes
) -> Iterator[CrossForm]:
    """With the plain K in the filter, and the weighted one in the equations."""
    filtered, numbers = _filtered(solver, groups, probes), range(len(groups))

    def by_spec(pairs: Iterator[GroupPair]) -> dict[WeightSpec, list[GroupPair]]:
        alike: dict[WeightSpec, list[GroupPair]] = {}
        for a, b in pairs:
            alike.setdefault(pair_spec(groups[a].model, groups[b].model), []).append((a, b))
        return alike

    within, between = by_spec(zip(numbers, numbers, strict=True)), by_spec(combinations(numbers, 2))
    specs = list(within | between)
    grms = dict(zip(specs, weighted_grms(specs), strict=True))

    def forms(pairs_by_spec: dict[WeightSpec, list[GroupPair]]) -> Iterator[CrossForm]:
        """One pass for each vector of weights."""
        for spec, pairs in pairs_by_spec.items():
            component, seconds = components_of(grms[spec]).genetic, list({b for _, b in pairs})
            products = component.products([filtered[b].solution for b in seconds])
            product_of = dict(zip(seconds, products, strict=True))
            for a, b in pairs:
                hidden = hidden_response(grms[spec], groups[a].model, groups[b].model)
                genetic, residual = _weighted_covariances(
                    filtered[a], filtered[b], product_of[b], probes.counts, hidden
                )
                yield _cross_form((a, b), filtered, genetic, residual, probes.counts.total)

    yield from sorted(forms(within), key=lambda form: form.groups)
    yield from forms(between)
