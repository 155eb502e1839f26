"""The heritability's two equations, for a pair of traits.

Each trait is first filtered within its own samples: a = (h A + 1 - h)^-1 r. Then

    a1' K a2 = t E a1(g)' K a2(g) + ecov E a1(e)' K a2(e)

and the same with I in place of K, where the probes g and e are common to both traits and go
through the same filters. The second unknown, ecov, is what keeps shared environment out of the
genetic covariance. With no shared samples it drops out. Each random factor adds one more equation
and unknown of the same sort.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Factor, Genetic, Product, Residual
from zeroest_cli.estimators.core.design import Columns, Group
from zeroest_cli.estimators.core.moment_fit import MomentEquations, probe_means
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.solver import Solver, System
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.weighted.equations import (
    GENETIC,
    RESIDUAL,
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


class Pairing(NamedTuple):
    """What is to be fitted. `wanted` has pairs of distinct groups, or is None for all."""

    groups: Sequence[ModelledGroup]
    probes: Probes
    factors: Sequence[Factor] = ()
    wanted: Container[GroupPair] | None = None

    @property
    def within(self) -> list[GroupPair]:
        return [(k, k) for k in range(len(self.groups))]

    @property
    def between(self) -> list[GroupPair]:
        pairs = combinations(range(len(self.groups)), 2)
        return [pair for pair in pairs if self.wanted is None or pair in self.wanted]


@dataclass(frozen=True)
class CrossForm:
    """The estimator of the covariances, as bilinear forms, on the traits and on all probe pairs."""

    groups: GroupPair
    covariances: Array  # (kind of probe, first group's traits, second group's traits)
    on_probes: Array  # (2, probes, probes): for the genetic covariance, and the residual one.
    converged: tuple[bool, bool]  # For each group's filter.


@dataclass(frozen=True)
class _Filtered:
    """One group's columns r = [probes of each kind, responses], and a = V^-1 r."""

    model: WorkingModel
    columns: Columns
    solution: Columns
    converged: bool
    genetic: Product  # K a, for the plain K.
    others: list[Product]  # a, and then FF'a for each factor.
    present: Array  # Which of all the samples it has.
    level_sizes: list[Array]  # For each factor.

    def shared_with(self, other: "_Filtered") -> int:
        return int(np.count_nonzero(self.present & other.present))

    def kinds_shared_with(self, other: "_Filtered") -> Array:
        """A factor counts only if some level joins two different samples."""
        samples, sizes = (
            self.shared_with(other),
            zip(self.level_sizes, other.level_sizes, strict=True),
        )
        return np.array([True, samples > 0, *(mine @ its > samples for mine, its in sizes)])


def _filtered(solver: Solver, pairing: Pairing) -> list[_Filtered]:
    groups, probes, factors, _ = pairing
    blocks, samples = [], solver.operator.samples
    for group, _ in groups:
        vectors = np.hstack([probes.within(group.design).joined, group.responses], dtype=np.float32)
        blocks.append(Columns(group.design, vectors))
    solutions = solver.solve(
        [System(block, model) for block, (_, model) in zip(blocks, groups, strict=True)]
    )
    solved = [solution.columns for solution in solutions]
    genetic = Genetic(solver.operator).products(solved)
    others = [Residual(samples).products(solved), *(factor.products(solved) for factor in factors)]
    return [
        _Filtered(
            model,
            blocks[k],
            solutions[k].columns,
            solutions[k].converged,
            genetic[k],
            [products[k] for products in others],
            present=np.isin(np.arange(samples), group.design.rows),
            level_sizes=[factor.sizes(group.design.rows) for factor in factors],
        )
        for k, (group, model) in enumerate(groups)
    ]


def _solve_pair(
    first: _Filtered,
    second: _Filtered,
    genetic: Product,
    counts: Sequence[int],
    hidden: float = 0.0,
) -> Array:
    """t, ecov and the factors' covariances, for every pair of columns.

    `genetic` is the equations' K times the second's a. What the two do not share is zero.
    """
    grams = np.array([product.gram(first.solution) for product in (genetic, *second.others)])
    means, shared = (
        for_real_signal(probe_means(grams, counts), hidden),
        first.kinds_shared_with(second),
    )
    solved = np.zeros_like(grams)
    solved[shared] = MomentEquations.of_means(means[np.ix_(shared, shared)]).solve(grams[shared])
    return solved


def _cross_form(
    groups: GroupPair, filtered: Sequence[_Filtered], solved: Array, probes: int
) -> CrossForm:
    first, second = (filtered[k].converged for k in groups)
    on_probes = solved[[GENETIC, RESIDUAL], :probes, :probes]
    return CrossForm(groups, solved[:, probes:, probes:].copy(), on_probes, (first, second))


def unweighted_forms(solver: Solver, pairing: Pairing) -> Iterator[CrossForm]:
    """With one K in the filter and in the equations, t is the genetic covariance."""
    filtered, counts = _filtered(solver, pairing), pairing.probes.kinds
    for a, b in pairing.within + pairing.between:
        solved = _solve_pair(filtered[a], filtered[b], filtered[b].genetic, counts)
        yield _cross_form((a, b), filtered, solved, sum(counts))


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
    psi = 1 - overlap * (1 - one.noise_trace / first_design.residual_df)
    missed = psi * two.h / (two.unit * one.trace) * second.genetic.gram(first.solution)
    return prediction / second_design.residual_df + missed


def _weighted_covariances(
    first: _Filtered, second: _Filtered, weighted: Product, counts: Sequence[int], hidden: float
) -> Array:
    """As `_solve_pair`, with gcov in place of t.

    t depends on the architecture, so it only corrects D by what the probes show that D lacks:
    gcov = D + t (1 - E D(g)) - ecov E D(e). On the same samples that is r1'r2 / df - ecov, which
    for one trait is 1 - sigma2.
    """
    solved = _solve_pair(first, second, weighted, counts, hidden)
    # Either trait can predict the other. The prediction's error is smaller in the larger sample.
    direct = np.average(
        [_predicted(first, second), _predicted(second, first).T],
        axis=0,
        weights=[second.columns.design.samples, first.columns.design.samples],
    )
    solved[GENETIC] += direct - np.tensordot(probe_means(direct, counts), solved, 1)
    return solved


def weighted_forms(
    solver: Solver, weighted_grms: GrmSource, pairing: Pairing
) -> Iterator[CrossForm]:
    """With the plain K in the filter, and the weighted one in the equations."""
    filtered, groups, counts = _filtered(solver, pairing), pairing.groups, pairing.probes.kinds

    def by_spec(pairs: Sequence[GroupPair]) -> dict[WeightSpec, list[GroupPair]]:
        alike: dict[WeightSpec, list[GroupPair]] = {}
        for a, b in pairs:
            alike.setdefault(pair_spec(groups[a].model, groups[b].model), []).append((a, b))
        return alike

    within, between = by_spec(pairing.within), by_spec(pairing.between)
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
                solved = _weighted_covariances(
                    filtered[a], filtered[b], product_of[b], counts, hidden
                )
                yield _cross_form((a, b), filtered, solved, sum(counts))

    yield from sorted(forms(within), key=lambda form: form.groups)
    yield from forms(between)
