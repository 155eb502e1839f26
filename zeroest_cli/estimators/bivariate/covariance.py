"""Genetic covariances and correlations with their errors, from any bilinear estimator of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.bivariate.cross_forms import CrossForm
from zeroest_cli.estimators.bivariate.loci_part import LociPart
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.estimate import NAN, WEAK_BELOW, upper_tail
from zeroest_cli.estimators.weighted.equations import GENETIC, RESIDUAL

_LEAST_NOISE = 0.01


@dataclass(frozen=True)
class PairEstimate:
    """Of two traits, which go by their numbers among all the groups' traits."""

    traits: tuple[int, int]
    gcov: float
    gcov_se: float
    rg: float
    rg_se: float
    p_one: float  # For rg = 1, against less.
    re: float
    re_se: float
    weak: tuple[int, ...]  # Those with too little signal for a correlation.
    unsettled: tuple[int, ...]  # Those whose filter did not converge.


class _Pair(NamedTuple):
    """For each kind of probe: two traits' variances, and what they share, beside their loci."""

    first: Array
    second: Array
    shared: Array
    traits: tuple[int, int]

    def plausible(self) -> Array:
        """(kind, trait, trait): the nearest covariances to these that could be true."""
        least = _LEAST_NOISE * (np.arange(len(self.first)) == RESIDUAL)
        one, two = np.maximum(self.first, least), np.maximum(self.second, least)
        cross = np.clip(self.shared, -np.sqrt(one * two), np.sqrt(one * two))
        return np.array([[one, cross], [cross, two]]).transpose(2, 0, 1)


def _overlaps(probes: Probes) -> Array:
    """g'g* / |g|^2 between the signal probes, and zero wherever a probe is of another kind."""
    centred = probes.signal - probes.signal.mean(axis=0, dtype=float)
    overlaps = centred.T @ centred
    return np.pad(overlaps / np.diag(overlaps).mean(), (0, sum(probes.kinds[1:])))


class _Sampling:
    """The errors of a `kind`'s three estimates, for a pair of traits from two groups.

    A pair is y = (y1, y2), with Cov y = G x Cov g + E x Cov e for 2 x 2 matrices G and E. To first
    order any function of the estimates is y'Wy, where block st of W is form st times a slope.

    The effects are fixed, so the probes' own overlap, which stands for a random size, is taken out
    of the genetic forms. In its place goes the sampling variance of g'g / n, which is
    2 trace (slopes G)^2 / n.
    """

    def __init__(
        self,
        forms: Sequence[CrossForm],
        kind: int,
        probes: Probes,
        overlaps: Array,
        loci: LociPart,
    ) -> None:
        self._loci = loci if kind == GENETIC else LociPart.none()
        first, cross, second = (form.on_probes[kind] for form in forms)
        blocks = np.array([first, cross, cross.T, second]) - overlaps * (kind == GENETIC)
        self._kind, self._moments = kind, ProbeMoments.of([blocks], probes.kinds, symmetric=False)
        self._samples, self._signal_probes = probes.signal.shape
        between_probes = overlaps - np.diag(np.diag(overlaps))
        pairs = self._signal_probes * (self._signal_probes - 1)
        self._with_overlap = np.sum(blocks * between_probes, axis=(1, 2)).reshape(2, 2) / pairs

    def values(self, pair: _Pair) -> tuple[float, float, float]:
        """The two variances and the covariance, with any loci's part."""
        (a, b), kind, of_loci = pair.traits, self._kind, self._loci.covariance
        first, second = pair.first[kind] + of_loci(a, a), pair.second[kind] + of_loci(b, b)
        return float(first), float(second), float(pair.shared[kind] + of_loci(a, b))

    def error(self, slopes: Array, pair: _Pair) -> float:
        """Of the sum of slopes[s, t] times estimate (s, t)."""
        covariances = pair.plausible()
        variance = self._moments.variance_terms(np.diag(slopes.ravel()), covariances).sum()
        if self._kind == GENETIC:
            genetic = covariances[GENETIC]
            variance += 2 * np.trace(slopes @ genetic @ slopes @ genetic) / self._samples
            # The sample's variance of g, which the overlap stood for, also moves with the rest.
            moving = np.trace((slopes * self._with_overlap) @ genetic @ slopes @ genetic)
            variance += 4 * max(moving, 0)
        # The probes' own error is that of one more data set per probe. Twins can round below 0.
        variance = max(variance, 0) * (1 + 1 / self._signal_probes)
        return float(np.sqrt(variance + self._loci.variance(slopes, pair.traits)))

    def is_weak(self, variances: Array, trait: int) -> bool:
        """Whether a trait of the first group has too little of this kind to divide by."""
        alone = _Pair(variances, 0 * variances, 0 * variances, (trait, trait))
        return not self.values(alone)[0] > WEAK_BELOW * self.error(np.diag([1.0, 0.0]), alone)

    def correlation(self, pair: _Pair) -> tuple[float, float]:
        """c12 / sqrt(c11 c22), and its error by the delta method, with slopes inside -1 to 1."""
        first, second, shared = self.values(pair)
        scale = float(np.sqrt(first * second))
        bounded = min(max(shared / scale, -1), 1)
        slopes = np.array([[-bounded / first, 1 / scale], [1 / scale, -bounded / second]])
        return shared / scale, self.error(slopes / 2, pair)

    def p_for_one(self, pair: _Pair) -> float:
        """It takes the spread that a correlation of one would have."""
        first, second, covariance = self.values(pair)
        shared, most = pair.shared.copy(), np.sqrt(first * second)
        shared[self._kind] += most - covariance
        _, error = self.correlation(pair._replace(shared=shared))
        return upper_tail((1 - covariance / most) / error, 0) if error > 0 else NAN


def genetic_covariances(
    forms: Iterable[CrossForm], probes: Probes, loci: LociPart | None = None
) -> Iterator[PairEstimate]:
    """Every pair of the groups' traits, numbered in order. The groups' own forms come first."""
    overlaps, of_gcov = _overlaps(probes), np.array([[0, 0.5], [0.5, 0]])
    loci = loci or LociPart.none()
    group_forms: list[CrossForm] = []
    first_trait_of: list[int] = []
    variances: list[Array] = []
    weak_traits, noiseless_traits = set[int](), set[int]()
    for form in forms:
        (a, b), (rows, columns) = form.groups, form.covariances.shape[1:]
        if a == b:
            group_forms.append(form)
            first_trait_of.append(len(variances))
        three = group_forms[a], form, group_forms[b]
        genetic = _Sampling(three, GENETIC, probes, overlaps, loci)
        # Groups with no sample in common have no residual covariance.
        residual = (
            _Sampling(three, RESIDUAL, probes, overlaps, loci)
            if form.on_probes[RESIDUAL].any()
            else None
        )
        if a == b:
            variances += [form.covariances[:, k, k] for k in range(rows)]
            new = range(first_trait_of[a], len(variances))
            weak_traits.update(k for k in new if genetic.is_weak(variances[k], k))
            noiseless_traits.update(
                k for k in new if not residual or residual.is_weak(variances[k], k)
            )

        pairs = combinations(range(rows), 2) if a == b else product(range(rows), range(columns))
        for row, column in pairs:
            traits = first_trait_of[a] + row, first_trait_of[b] + column
            shared = form.covariances[:, row, column]
            pair = _Pair(variances[traits[0]], variances[traits[1]], shared, traits)
            gcov = genetic.values(pair)[2], genetic.error(of_gcov, pair)
            weak = tuple(trait for trait in traits if trait in weak_traits)
            rg = (NAN, NAN, NAN) if weak else (*genetic.correlation(pair), genetic.p_for_one(pair))
            has_noise = noiseless_traits.isdisjoint(traits)
            re = residual.correlation(pair) if residual and has_noise else (NAN, NAN)
            unsettled = tuple(traits[side] for side in (0, 1) if not form.converged[side])
            yield PairEstimate(traits, *gcov, *rg, *re, weak, unsettled)
