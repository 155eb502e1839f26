"""Genetic covariances and correlations with their errors, from any bilinear estimator of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.bivariate.cross_forms import CrossForm
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.estimate import NAN, WEAK_BELOW

_LEAST_NOISE = 0.01


@dataclass(frozen=True)
class PairEstimate:
    """Of two traits, which go by their numbers among all the groups' traits."""

    traits: tuple[int, int]
    gcov: float
    gcov_se: float
    rg: float
    rg_se: float
    weak: tuple[int, ...]  # Those with too little signal for a correlation.
    unsettled: tuple[int, ...]  # Those whose filter did not converge.


class _Variances(NamedTuple):
    """A trait's estimates, or what two traits share."""

    genetic: float
    residual: float


def _plausible(first: _Variances, second: _Variances, shared: _Variances) -> Array:
    """(kind, trait, trait): the nearest covariances to these that could be true."""
    matrices = []
    for one, two, cross, least in zip(first, second, shared, (0, _LEAST_NOISE), strict=True):
        one, two = max(one, least), max(two, least)
        cross = min(max(cross, -np.sqrt(one * two)), np.sqrt(one * two))
        matrices.append([[one, cross], [cross, two]])
    return np.array(matrices)


def _overlaps(probes: Probes) -> Array:
    """g'g* / |g|^2 between the signal probes, and zero wherever a probe is noise."""
    centred = probes.signal - probes.signal.mean(axis=0, dtype=float)
    overlaps = centred.T @ centred
    return np.pad(overlaps / np.diag(overlaps).mean(), (0, probes.counts.noise))


class _Sampling:
    """The errors of the three estimates of a pair of traits from two groups.

    A pair is y = (y1, y2), with Cov y = G x Cov g + E x Cov e for 2 x 2 matrices G and E. To first
    order any function of the estimates is y'Wy, where block st of W is form st times a slope.

    The effects are fixed, so the probes' own overlap, which stands for a random size, is taken out
    of the forms. In its place goes the sampling variance of g'g / n, 2 trace (slopes G)^2 / n.
    """

    def __init__(
        self, first: CrossForm, cross: CrossForm, second: CrossForm, probes: Probes, overlaps: Array
    ) -> None:
        blocks = [first.on_probes, cross.on_probes, cross.on_probes.T, second.on_probes]
        forms = np.array(blocks) - overlaps
        self._moments = ProbeMoments.of([forms], probes.counts, symmetric=False)
        self._samples, self._signal_probes = probes.signal.shape
        between_probes = overlaps - np.diag(np.diag(overlaps))
        pairs = self._signal_probes * (self._signal_probes - 1)
        self._with_overlap = np.sum(forms * between_probes, axis=(1, 2)).reshape(2, 2) / pairs

    def error(self, slopes: Array, covariances: Array) -> float:
        """Of the sum of slopes[s, t] times estimate (s, t)."""
        genetic = covariances[0]
        variance = self._moments.variance_terms(np.diag(slopes.ravel()), covariances).sum()
        variance += 2 * np.trace(slopes @ genetic @ slopes @ genetic) / self._samples
        # The sample's variance of g, which the overlap stood for, also moves with the rest.
        variance += 4 * max(np.trace((slopes * self._with_overlap) @ genetic @ slopes @ genetic), 0)
        # The probes' own error is that of one more data set per probe. Twins can round below 0.
        return float(np.sqrt(max(variance, 0) * (1 + 1 / self._signal_probes)))


def _variances(form: CrossForm, first: int, second: int) -> _Variances:
    return _Variances(float(form.genetic[first, second]), float(form.residual[first, second]))


def _is_weak(sampling: _Sampling, trait: _Variances) -> bool:
    covariances = _plausible(trait, _Variances(0, 0), _Variances(0, 0))
    return not trait.genetic > WEAK_BELOW * sampling.error(np.diag([1.0, 0.0]), covariances)


def _correlation(
    sampling: _Sampling, first: _Variances, second: _Variances, shared: _Variances
) -> tuple[float, float]:
    """rg = g12 / sqrt(g11 g22), and its error by the delta method, with slopes inside -1 to 1."""
    scale = float(np.sqrt(first.genetic * second.genetic))
    bounded = min(max(shared.genetic / scale, -1), 1)
    slopes = np.array(
        [[-bounded / first.genetic, 1 / scale], [1 / scale, -bounded / second.genetic]]
    )
    return shared.genetic / scale, sampling.error(slopes / 2, _plausible(first, second, shared))


def genetic_covariances(forms: Iterable[CrossForm], probes: Probes) -> Iterator[PairEstimate]:
    """Every pair of the groups' traits, numbered in order. The groups' own forms come first."""
    overlaps, of_gcov = _overlaps(probes), np.array([[0, 0.5], [0.5, 0]])
    group_forms: list[CrossForm] = []
    first_trait_of: list[int] = []
    variances: list[_Variances] = []
    weak_traits: set[int] = set()
    for form in forms:
        (a, b), (rows, columns) = form.groups, form.genetic.shape
        if a == b:
            group_forms.append(form)
            first_trait_of.append(len(variances))
        sampling = _Sampling(group_forms[a], form, group_forms[b], probes, overlaps)
        if a == b:
            variances += [_variances(form, k, k) for k in range(rows)]
            new = range(first_trait_of[a], len(variances))
            weak_traits.update(trait for trait in new if _is_weak(sampling, variances[trait]))

        pairs = combinations(range(rows), 2) if a == b else product(range(rows), range(columns))
        for row, column in pairs:
            traits = first_trait_of[a] + row, first_trait_of[b] + column
            first, second = variances[traits[0]], variances[traits[1]]
            shared = _variances(form, row, column)
            gcov_se = sampling.error(of_gcov, _plausible(first, second, shared))
            weak = tuple(trait for trait in traits if trait in weak_traits)
            rg, rg_se = (NAN, NAN) if weak else _correlation(sampling, first, second, shared)
            unsettled = tuple(traits[side] for side in (0, 1) if not form.converged[side])
            yield PairEstimate(traits, shared.genetic, gcov_se, rg, rg_se, weak, unsettled)
