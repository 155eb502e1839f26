"""Genetic covariance: the spectral estimator's two equations, for a pair of traits.

Each trait is first filtered within its own samples: a = (h A + 1 - h)^-1 r. Then

    a1' K a2 = gcov E a1(g)' K a2(g) + ecov E a1(e)' K a2(e)

and the same with I in place of K, where the probes g and e are common to both traits and go
through the same filters. The second unknown, ecov, is what keeps shared environment out of
gcov. With no shared samples it drops out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.design import Design, Group, full_products
from zeroest_cli.estimators.estimate import NAN
from zeroest_cli.estimators.forms import column_dots
from zeroest_cli.estimators.operator import Operator
from zeroest_cli.estimators.probes import Probes

# Any working h2 is unbiased. A few levels let traits share their probes at little cost.
WORKING_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.85)
# A ratio's interval is unbounded unless its denominator is clearly positive.
WEAKEST_SIGNAL_Z = 2.0
_RESIDUAL = 0.003
_MAX_STEPS = 200


@dataclass(frozen=True)
class PairEstimate:
    """`weak` lists which of the two traits, 0 or 1, have too little signal for a correlation."""

    gcov: float
    gcov_se: float
    rg: float
    rg_se: float
    weak: tuple[int, ...]


class _Filter:
    """Conjugate gradients for (h A + 1 - h) a = v on every column, keeping K a as well.

    SciPy's takes one vector and calls the product itself, so each column would pay its own passes.
    """

    def __init__(self, design: Design, h: float, columns: Array, operator: Operator) -> None:
        self.design, self._h = design, h
        self._unit = float(design.diagonal(operator).mean())
        self._residual = columns.astype(np.float32)
        self.direction = self._residual.copy()
        self._energy = self._start = column_dots(columns, columns)
        self.solution, self.product = np.zeros((2, operator.samples, columns.shape[1]), np.float32)

    def advance(self, product: Array) -> bool:
        """One step, given K times `direction` on all samples. True once it has converged."""
        applied = self.design.project(self.design.restrict(product))
        applied *= np.float32(self._h / self._unit)
        applied += np.float32(1 - self._h) * self.direction
        curvature = np.maximum(column_dots(self.direction, applied), 1e-30)
        step = (self._energy / curvature).astype(np.float32)
        self.solution[self.design.rows] += step * self.direction
        self.product += step * product
        self._residual -= step * applied
        energy = column_dots(self._residual, self._residual)
        carried = (energy / np.maximum(self._energy, 1e-30)).astype(np.float32)
        self.direction, self._energy = self._residual + carried * self.direction, energy
        return bool((energy <= _RESIDUAL**2 * self._start).all())


@dataclass(frozen=True)
class _Form:
    """The estimator of one covariance, as a bilinear form, on the traits and on all probe pairs."""

    genetic: Array  # (first group's traits, second group's traits)
    residual: Array
    on_probes: Array  # (probes, probes)


def _form(first: _Filter, second: _Filter, signal: int, noise: int) -> _Form:
    """Solve the two equations for every pair of columns, from a1' K a2 and a1' a2."""
    left, probes = first.solution.T.astype(float), signal + noise
    grams = np.array([left @ second.product, left @ second.solution])
    own = np.diagonal(grams[:, :probes, :probes], axis1=1, axis2=2)
    expected = np.column_stack([own[:, :signal].mean(axis=1), own[:, signal:].mean(axis=1)])
    if not np.intersect1d(first.design.rows, second.design.rows, assume_unique=True).size:
        inverse = np.array([[1 / expected[0, 0], 0], [0, 0]])
    else:
        inverse = np.linalg.inv(expected) if np.linalg.det(expected) else np.full((2, 2), NAN)
    genetic, residual = np.tensordot(inverse, grams, 1)
    return _Form(genetic[probes:, probes:], residual[probes:, probes:], genetic[:probes, :probes])


def _plausible(first: float, second: float, cross: float) -> Array:
    """The nearest thing to these variances and this covariance that could be true."""
    first, second = max(first, 0), max(second, 0)
    cross = float(np.clip(cross, -np.sqrt(first * second), np.sqrt(first * second)))
    return np.array([[first, cross], [cross, second]])


class _Sampling:
    """Covariances of a pair's three estimates, from the forms' values on pairs of distinct probes.

    A pair of traits is y = (y1, y2), with Cov y = G x Cov g + E x Cov e for 2 x 2 matrices G and E.
    To first order any function of the estimates is y'Wy, where block st of W is form st times a
    slope. For normal y, Var(y'Wy) = 2 E (u'Wv)^2 with u and v independent copies of y. So

        Var = 2 sum over (C, D) in {G, E}^2 of (C x D) . mean of f f'

    where f holds the four blocks' values on a probe of C's kind and another of D's. The effects
    are fixed, so the probes' own overlap g'g* / |g|^2, which stands for a random size, is taken
    out of f. In its place goes the sampling variance of g'g / n, 2 trace (slopes G)^2 / n.
    """

    def __init__(self, signal: Array, noise: int) -> None:
        centred = signal - signal.mean(axis=0, dtype=float)
        self._samples, self._signal = signal.shape
        overlap = centred.T @ centred
        self._overlap = np.pad(overlap / np.diag(overlap).mean(), (0, noise))
        self._kinds = (slice(self._signal), slice(self._signal, None))

    def variance(
        self, forms: Sequence[Array], slopes: Array, covariances: Sequence[Array]
    ) -> float:
        """Of the sum of slopes[s, t] times estimate (s, t). `forms` are for 11, 12 and 22."""
        own, cross, other = (form - self._overlap for form in forms)
        entries = np.array([[own, cross], [cross.T, other]]) * slopes[:, :, None, None]
        entries *= 1 - np.eye(len(own))
        total = np.trace(np.linalg.matrix_power(slopes @ covariances[0], 2)) / self._samples
        for rows, left in zip(self._kinds, covariances, strict=True):
            for columns, right in zip(self._kinds, covariances, strict=True):
                block = entries[:, :, rows, columns]
                pairs = block[0, 0].size - (rows == columns) * block.shape[2]
                flat = block.reshape(4, -1)
                total += np.sum(np.kron(left, right) * (flat @ flat.T)) / pairs
        # The sample's variance of g, which the overlap stood for, also moves with the rest.
        with_overlap = np.sum(entries * self._overlap, axis=(2, 3))
        with_overlap /= self._signal * (self._signal - 1)
        total += 2 * max(np.trace(with_overlap @ covariances[0] @ slopes @ covariances[0]), 0)
        # The probes' own error is that of one more data set per probe.
        return float(2 * total * (1 + 1 / self._signal))


def _is_weak(sampling: _Sampling, form: _Form, trait: int) -> bool:
    genetic, residual = form.genetic[trait, trait], form.residual[trait, trait]
    covariances = _plausible(genetic, 0, 0), _plausible(max(residual, 0.01), 0, 0)
    variance = sampling.variance([form.on_probes] * 3, np.diag([1.0, 0.0]), covariances)
    return not genetic > WEAKEST_SIGNAL_Z * np.sqrt(variance)


def _pair(
    sampling: _Sampling, forms: Sequence[_Form], first: int, second: int, weak: tuple[int, ...]
) -> PairEstimate:
    indices = [(first, first), (first, second), (second, second)]
    g11, g12, g22 = (float(f.genetic[at]) for f, at in zip(forms, indices, strict=True))
    e11, e12, e22 = (float(f.residual[at]) for f, at in zip(forms, indices, strict=True))
    covariances = _plausible(g11, g22, g12), _plausible(max(e11, 0.01), max(e22, 0.01), e12)

    def error(d11: float, d12: float, d22: float) -> float:
        slopes = np.array([[d11, d12 / 2], [d12 / 2, d22]])
        return float(np.sqrt(sampling.variance([f.on_probes for f in forms], slopes, covariances)))

    if weak:
        return PairEstimate(g12, error(0, 1, 0), NAN, NAN, weak)
    scale = float(np.sqrt(g11 * g22))
    # The delta method for rg = g12 / sqrt(g11 g22), with its slopes taken inside -1 to 1.
    bounded = min(max(g12 / scale, -1), 1)
    rg_se = error(-bounded / (2 * g11), 1 / scale, -bounded / (2 * g22))
    return PairEstimate(g12, error(0, 1, 0), g12 / scale, rg_se, ())


def genetic_covariances(
    operator: Operator, groups: Sequence[tuple[Group, float]], probes: Probes
) -> dict[tuple[int, int], PairEstimate]:
    """Every pair of the groups' traits, numbered in order. Each group has its working h2."""
    filters = []
    for group, h in groups:
        own = probes.within(group.design)
        columns = np.hstack([own.signal, own.noise, group.responses])
        filters.append(_Filter(group.design, h, columns, operator))
    active = filters
    for _ in range(_MAX_STEPS):
        products = full_products(operator, [(f.design, f.direction) for f in active])
        active = [f for f, product in zip(active, products, strict=True) if not f.advance(product)]
        if not active:
            break

    signal, noise = probes.counts
    sampling = _Sampling(probes.signal, noise)

    @lru_cache(maxsize=2 * len(groups) + 1)
    def form(first: int, second: int) -> _Form:
        return _form(filters[first], filters[second], signal, noise)

    traits = [(g, k) for g, (own, _) in enumerate(groups) for k in range(own.responses.shape[1])]
    weak = [_is_weak(sampling, form(group, group), trait) for group, trait in traits]
    found = {}
    for (i, (a, first)), (j, (b, second)) in combinations(enumerate(traits), 2):
        sides = tuple(side for side, trait in enumerate((i, j)) if weak[trait])
        found[i, j] = _pair(sampling, [form(a, a), form(a, b), form(b, b)], first, second, sides)
    return found
