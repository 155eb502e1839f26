"""Genetic covariances and correlations with their errors, from any bilinear estimator of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.bivariate.cross_forms import CrossForm
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.estimate import NAN

# A ratio's interval is unbounded unless its denominator is clearly positive.
WEAKEST_SIGNAL_Z = 2.0


@dataclass(frozen=True)
class PairEstimate:
    """`weak` lists which of the two traits, 0 or 1, have too little signal for a correlation."""

    gcov: float
    gcov_se: float
    rg: float
    rg_se: float
    weak: tuple[int, ...]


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
        return float(2 * max(total, 0) * (1 + 1 / self._signal))  # Twin traits can round below 0.


def _is_weak(sampling: _Sampling, form: CrossForm, trait: int) -> bool:
    genetic, residual = form.genetic[trait, trait], form.residual[trait, trait]
    covariances = _plausible(genetic, 0, 0), _plausible(max(residual, 0.01), 0, 0)
    variance = sampling.variance([form.on_probes] * 3, np.diag([1.0, 0.0]), covariances)
    return not genetic > WEAKEST_SIGNAL_Z * np.sqrt(variance)


def _pair(
    sampling: _Sampling, forms: Sequence[CrossForm], first: int, second: int, weak: tuple[int, ...]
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
    forms: Iterable[CrossForm], probes: Probes
) -> Iterator[tuple[tuple[int, int], PairEstimate]]:
    """Every pair of the groups' traits, numbered in order. The groups' own forms come first."""
    sampling = _Sampling(probes.signal, probes.counts[1])
    own: list[CrossForm] = []
    numbers: list[range] = []
    weak: list[bool] = []
    for form in forms:
        (a, b), sizes = form.groups, form.genetic.shape
        if a == b:
            own.append(form)
            numbers.append(range(len(weak), len(weak) + sizes[0]))
            weak += [_is_weak(sampling, form, trait) for trait in range(sizes[0])]
        pairs = combinations(range(sizes[0]), 2) if a == b else product(*map(range, sizes))
        for first, second in pairs:
            key = numbers[a][first], numbers[b][second]
            sides = tuple(side for side in (0, 1) if weak[key[side]])
            yield key, _pair(sampling, [own[a], form, own[b]], first, second, sides)
