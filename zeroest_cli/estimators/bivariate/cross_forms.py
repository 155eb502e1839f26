"""The heritability's two equations, for a pair of traits.

Each trait is first filtered within its own samples: a = (h A + 1 - h)^-1 r. Then

    a1' K a2 = t E a1(g)' K a2(g) + ecov E a1(e)' K a2(e)

and the same with I in place of K, where the probes g and e are common to both traits and go
through the same filters. The second unknown, ecov, is what keeps shared environment out of the
genetic covariance. With no shared samples it drops out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, groupby

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, Group, full_products
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.solver import Filter, Level, settle
from zeroest_cli.estimators.estimate import NAN
from zeroest_cli.estimators.weighted.equations import hidden_response
from zeroest_cli.grm.operator import Aim, Operator, WeightedKernel, Weighting

# Any working h2 is unbiased. A few levels let traits share their probes at little cost.
WORKING_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.85)


@dataclass(frozen=True)
class CrossForm:
    """The estimator of one covariance, as a bilinear form, on the traits and on all probe pairs."""

    groups: tuple[int, int]
    genetic: Array  # (first group's traits, second group's traits)
    residual: Array
    on_probes: Array  # (probes, probes)


@dataclass(frozen=True)
class _Filtered:
    """One group's [signal probes, noise probes, responses] r, with a, and K a.

    All have a row for every sample. r and a are zero outside the group's own, so a product of two
    groups runs over the samples that they share, with no search for them.
    """

    design: Design
    present: Array
    columns: Array
    solution: Array
    product: Array

    def shared_with(self, other: "_Filtered") -> int:
        return int(np.count_nonzero(self.present & other.present))


def _on_all(design: Design, values: Array, samples: int) -> Array:
    if design.samples == samples:
        return values
    result = np.zeros((samples, *values.shape[1:]), values.dtype)
    result[design.rows] = values
    return result


def _gram(left: Array, right: Array) -> Array:
    return (left.T @ right).astype(float)


def _filtered(
    operator: Operator, groups: Sequence[tuple[Group, float, float]], probes: Probes
) -> list[_Filtered]:
    """Each group comes with its working h2 and its unit."""
    columns, filters = [], []
    for group, h, unit in groups:
        own = probes.within(group.design)
        columns.append(np.hstack([own.signal, own.noise, group.responses], dtype=np.float32))
        filters.append(Filter.of(group.design, h, unit, columns[-1]))
    settle(operator, [[each] for each in filters])
    products = full_products(operator, [(f.design, f.solution) for f in filters])
    done = []
    for product in products:
        design, solution = filters[0].design, filters.pop(0).solution
        parts = np.ones(design.samples, bool), columns.pop(0), solution
        present, start, end = (_on_all(design, values, operator.samples) for values in parts)
        done.append(_Filtered(design, present, start, end, np.ascontiguousarray(product)))
    return done


def _means(grams: Array, counts: tuple[int, int]) -> Array:
    """Each form's mean on the signal probes, and on the noise probes."""
    own = np.diagonal(grams, axis1=-2, axis2=-1)
    return np.stack([part.mean(-1) for part in np.split(own, np.cumsum(counts), -1)[:2]], -1)


def _solved(grams: Array, means: Array, overlapping: bool) -> Array:
    """t and ecov for every pair of columns."""
    if not overlapping:
        inverse = np.array([[1 / means[0, 0], 0], [0, 0]])
    else:
        inverse = np.linalg.inv(means) if np.linalg.det(means) else np.full((2, 2), NAN)
    return np.tensordot(inverse, grams, 1)


def _form(groups: tuple[int, int], genetic: Array, residual: Array, probes: int) -> CrossForm:
    traits = np.s_[probes:, probes:]
    return CrossForm(groups, genetic[traits], residual[traits], genetic[:probes, :probes])


def _pairs(groups: int) -> list[tuple[int, int]]:
    return [(a, a) for a in range(groups)] + list(combinations(range(groups), 2))


def spectral_forms(
    operator: Operator, groups: Sequence[tuple[Group, float]], probes: Probes
) -> Iterator[CrossForm]:
    """With one K in the filter and in the equations, t is the genetic covariance."""
    units = [(group, h, float(group.design.diagonal(operator).mean())) for group, h in groups]
    done = _filtered(operator, units, probes)
    for a, b in _pairs(len(groups)):
        first, second = done[a], done[b]
        grams = np.array([_gram(first.solution, v) for v in (second.product, second.solution)])
        overlapping = first.shared_with(second) > 0
        genetic, residual = _solved(grams, _means(grams, probes.counts), overlapping)
        yield _form((a, b), genetic, residual, sum(probes.counts))


def pair_aim(first: Level, second: Level) -> Aim:
    """The one c that damps a typical eigenvalue L of the LD as much as these two filters do.

    (1 + cL)^2 = (1 + c1 L)(1 + c2 L), rounded to a power of root two so that pairs share weights.
    """
    score = np.sqrt(first.ld_score * second.ld_score)
    c = (np.sqrt((1 + first.aim.strength * score) * (1 + second.aim.strength * score)) - 1) / score
    rounded = float(2 ** (round(2 * np.log2(c)) / 2)) if c else 0.0
    return Aim(rounded, first.aim.pairs_only and second.aim.pairs_only)


def _predicted(sides: Sequence[_Filtered], levels: Sequence[Level], shared: int) -> Array:
    """D: the first trait's predicted genetic value against the second trait, plus what it misses.

    The prediction is h1 A a1, and it misses a share psi of the part that a1'K a2 measures. Where
    the filter passes too much of a signal, the first term is too large and the second too small.
    """
    (first, second), (one, two) = sides, levels
    seen = first.design.residual_df, second.design.residual_df
    prediction = one.h / one.unit * _gram(first.product, second.columns)
    psi = 1 - shared / second.design.samples * (1 - (1 - one.h) * one.trace / seen[0])
    missed = psi * two.h / (two.unit * one.trace) * _gram(first.solution, second.product)
    return prediction / seen[1] + missed


def _weighted_form(
    sides: Sequence[_Filtered],
    levels: Sequence[Level],
    kernel: WeightedKernel,
    product: Array,
    counts: tuple[int, int],
) -> Array:
    """gcov and ecov, where `product` is K_w a2, less what the forms leave out.

    t depends on the architecture, so it only corrects D by what the probes show that D lacks:
    gcov = D + t (1 - E D(g)) - ecov E D(e). On the same samples that is r1'r2 / df - ecov, which
    for one trait is 1 - sigma2.
    """
    shared = sides[0].shared_with(sides[1])
    grams = np.array([_gram(sides[0].solution, right) for right in (product, sides[1].solution)])
    means = _means(grams, counts)
    means[0, 0] -= hidden_response(kernel, *levels)
    t, residual = _solved(grams, means, shared > 0)
    # Either trait can predict the other. The prediction's error is smaller in the larger sample.
    both = _predicted(sides, levels, shared), _predicted(sides[::-1], levels[::-1], shared).T
    direct = np.average(both, 0, [side.design.samples for side in sides[::-1]])
    on_signal, on_noise = _means(direct, counts)
    return np.array([direct + t * (1 - on_signal) - residual * on_noise, residual])


def weighted_forms(
    plain: Operator, weighting: Weighting, groups: Sequence[tuple[Group, Level]], probes: Probes
) -> Iterator[CrossForm]:
    """With the plain K in the filter, and the weighted one in the equations."""
    levels = [level for _, level in groups]
    done = _filtered(plain, [(group, at.h, at.unit) for group, at in groups], probes)
    distinct: dict[Aim, Aim] = {}
    aims = {
        (a, b): distinct.setdefault(aim := pair_aim(levels[a], levels[b]), aim)
        for a, b in _pairs(len(groups))
    }
    kernels = dict(zip(distinct, weighting.at(distinct), strict=True))

    def by_aim(pairs: list[tuple[int, int]]) -> Iterator[CrossForm]:
        """One pass for each vector of weights."""
        for aim, alike in groupby(sorted(pairs, key=aims.__getitem__), aims.__getitem__):
            own, kernel = list(alike), kernels[aim]
            seconds = list({b for _, b in own})
            blocks = [(done[b].design, done[b].design.restrict(done[b].solution)) for b in seconds]
            products = dict(zip(seconds, full_products(kernel.operator, blocks), strict=True))
            del blocks
            for b in seconds:
                products[b] = products[b] - kernel.left_out[:, None].astype("f") * done[b].solution
            for a, b in own:
                sides = (done[a], done[b]), (levels[a], levels[b])
                genetic, residual = _weighted_form(*sides, kernel, products[b], probes.counts)
                yield _form((a, b), genetic, residual, sum(probes.counts))

    pairs = list(aims)
    yield from sorted(by_aim(pairs[: len(groups)]), key=lambda form: form.groups)
    yield from by_aim(pairs[len(groups) :])
