"""A panel's Q, streamed by segments. Several sets of its variants share each pass."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Call, Engine
from zeroest_cli.genotypes.moments import CountedGenotypes
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.band import MIN_CONTEXT, chromosome_edges
from zeroest_cli.ld.marginal.far import MOST_SAMPLES, MOST_VARIANTS, FarLd, far_sums
from zeroest_cli.ld.marginal.near import NearLd
from zeroest_cli.ld.weighting import held_bytes
from zeroest_cli.ld.windows import Segment, Window, plan_segments

SETS_AT_ONCE = 4
# The halves of the panel only give a ratio, which this many variants fix to about 0.1%.
_ENOUGH_FOR_HALVES = 40_000


@dataclass(frozen=True)
class Responses:
    """For one set of variants. The last axis of each array runs over that set."""

    frequency: Array  # Of the minor allele.
    candidates: Array  # The solved weights w, then w tilted by LD score, and by frequency.
    to_candidates: Array  # Q times each of those.
    # Q times effect variances that are even, that fall with LD score, and that rise with frequency.
    to_architectures: Array
    far_share: float  # Of Q w.
    panel_correction: float  # What the weights would be multiplied by in an endless panel.


def _vectors(weights: Array, scores: Array, frequency: Array, chosen: Array) -> Array:
    """(5, ...): the three candidates, and the two uneven architectures."""
    scores, common = np.maximum(scores, 1), np.sqrt(frequency)
    tilted = weights * np.log(scores), weights * common
    return np.array([weights, *tilted, chosen / scores, chosen * common], np.float32)


def _solve(
    genotypes: ScaledGenotypes, windows: Sequence[Window], own: slice, *given: Array
) -> Array:
    """(7, sets, variants): w, the LD scores, and the near part of Q times `_vectors`."""
    (chosen, frequency), near = given, NearLd(genotypes, windows)
    scores, weights = near.solve(chosen)
    vectors = _vectors(weights, scores, frequency, chosen)
    products = near.times(vectors.reshape(-1, chosen.shape[1])).reshape(vectors.shape)
    return np.concatenate([[weights, scores], products])[:, :, own].copy()


def _halves(
    genotypes: ScaledGenotypes, windows: Sequence[Window], own: slice, chosen: Array
) -> Array:
    """(2, sets): the sums of w and of Q w, over both halves of the samples."""
    sums = np.zeros((2, len(chosen)))
    for half in (0, 1):
        near = NearLd(genotypes.take_samples(slice(half, None, 2)), windows)
        weights = near.solve(chosen)[1]
        sums += np.array([weights, near.times(weights) * chosen])[:, :, own].sum(axis=2)
    return sums


def _times(genotypes: ScaledGenotypes, windows: Sequence[Window], own: slice, rows: Array) -> Array:
    return NearLd(genotypes, windows).times(rows)[:, own]


def _own(segment: Segment) -> slice:
    return slice(segment.span.start + segment.own.start, segment.span.start + segment.own.stop)


def task_bytes(segments: Sequence[Segment], samples: int, bits: int) -> int:
    """The most that a segment or a chromosome takes."""
    longest = max(segment.span.stop - segment.span.start for segment in segments)
    few = min(samples, MOST_SAMPLES)
    near = max(held_bytes(each, max(samples, 2 * longest), bits, 1, True) for each in segments)
    return max(near, few * (12 * min(MOST_VARIANTS, longest * len(segments)) + 80 * few))


class PanelLd:
    """It holds the variants that any of the sets has, in the order of the genome."""

    def __init__(
        self, panel: CountedGenotypes, loci: tuple[Array, Array], reach: float, engine: Engine
    ) -> None:
        self._genotypes = ScaledGenotypes.of(panel, *panel.moments.standardising)
        self._frequency = (np.minimum(panel.moments.mean, 2 - panel.moments.mean) / 2).astype("f")
        self._chromosome, self._segments = loci[0], plan_segments(*loci, reach, chained=True)
        held = task_bytes(self._segments, panel.source.samples, panel.source.bits)
        threads = engine.resources.at_once(held)
        self._engine = engine.within(replace(engine.resources, threads=threads))
        self._far: FarLd | None = None

    @property
    def unlinked(self) -> float:
        assert self._far is not None
        return self._far.unlinked

    def _call(self, function: Callable[..., Any], segment: Segment, *more: Array) -> Call:
        return function, self._genotypes.take(segment.span), segment.windows, segment.own, *more

    def _in_turns(self, label: str, calls: Iterator[Call]) -> Iterator[Any]:
        """For results that are too large to hold together."""
        count = 2 * self._engine.resources.threads
        while some := [call for _, call in zip(range(count), calls, strict=False)]:
            yield from self._engine.gather(label, some)

    def responses(self, sets: Sequence[Array]) -> Iterator[Responses]:
        """Each set is a mask. The first ever asked for must be that of all the variants."""
        for start in range(0, len(sets), SETS_AT_ONCE):
            chosen = np.array(sets[start : start + SETS_AT_ONCE])
            calls = [
                self._call(_solve, each, chosen[:, each.span], self._frequency[each.span])
                for each in self._segments
            ]
            parts = self._engine.gather("Solving for the weights", calls)
            corrections = self._panel_corrections(chosen, parts)
            for k, correction in enumerate(corrections.tolist()):
                found = np.concatenate([part[:, k] for part in parts], axis=1)
                yield self._completed(chosen[k], found, correction)

    def _completed(self, chosen: Array, found: Array, correction: float) -> Responses:
        weights, scores = found[:2]
        if self._far is None:
            self._far = self._fit_far(weights, scores)
        vectors = _vectors(weights, scores, self._frequency, chosen)
        near = found[2, chosen].sum(dtype=float)
        found[1:] += self._far.times(np.vstack([chosen, vectors]))
        found = found[:, chosen]
        share = 1 - near / found[2].sum(dtype=float)
        sides = found[2:5], found[[1, 5, 6]]
        return Responses(self._frequency[chosen], vectors[:3, chosen], *sides, share, correction)

    def _panel_corrections(self, chosen: Array, parts: Sequence[Array]) -> Array:
        """In n samples, log w is too large by a term in 1 / n. The halves have twice that."""
        stride = max(int(chosen.sum(axis=1).min()) // _ENOUGH_FOR_HALVES, 1)
        some = self._segments[stride // 2 :: stride]
        calls = [self._call(_halves, each, chosen[:, each.span]) for each in some]
        halves = np.sum(self._engine.gather("Checking the panel's halves", calls), axis=0)
        whole = sum(
            (part[[0, 2]] * chosen[:, _own(each)]).sum(axis=2, dtype=float)
            for each, part in zip(some, parts[stride // 2 :: stride], strict=True)
        )
        return np.divide(*np.asarray(whole)) / (halves[0] / halves[1])

    def _fit_far(self, weights: Array, scores: Array) -> FarLd:
        smooth = np.log(np.maximum(scores, 1)), np.sqrt(self._frequency)
        features = np.array([np.ones_like(weights), weights, *smooth])
        features[1:] -= features[1:].mean(axis=1, keepdims=True)
        first = np.zeros(len(weights), int)
        for span, own, windows in self._segments:
            for window in (each for each in windows if own.start <= each.start < own.stop):
                first[span][window.start : window.stop] = span.start + window.first
        count = self._genotypes.source.samples
        samples = np.unique(np.linspace(0, count - 1, MOST_SAMPLES).round().astype(int))
        genotypes = self._genotypes.take_samples(samples)
        edges = pairwise(chromosome_edges(self._chromosome))
        chromosomes = [slice(low, high) for low, high in edges if high - low > MIN_CONTEXT // 2]

        def call(own: slice) -> Call:
            some = np.unique(np.linspace(own.start, own.stop - 1, MOST_VARIANTS).round().astype(int))
            reach = np.searchsorted(some, first[some])
            return far_sums, genotypes.take(some), features[:, some].astype(float), reach

        sums = self._in_turns("Measuring distant LD", map(call, chromosomes))
        return FarLd.of(features, chromosomes, sums, len(samples))

    def products(
        self, chosen: Array, rows: Callable[[slice], Array], count: int
    ) -> Iterator[tuple[slice, Array]]:
        """Q times `count` rows on a set, in pieces. The slices count that set's variants."""
        assert self._far is not None
        before = np.concatenate([[0], np.cumsum(chosen)])

        def among(span: slice) -> slice:
            return slice(int(before[span.start]), int(before[span.stop]))

        def spread(span: slice) -> Array:
            found = np.zeros((count, span.stop - span.start), np.float32)
            found[:, chosen[span]] = rows(among(span))
            return found

        used = [each for each in self._segments if chosen[_own(each)].any()]
        loadings = self._far.loadings(((own, spread(own)) for own in map(_own, used)), count)
        calls = (self._call(_times, each, spread(each.span)) for each in used)
        found = self._in_turns("Scoring the annotations", calls)
        for own, near in zip(map(_own, used), found, strict=True):
            yield among(own), (near + self._far.on(own, loadings))[:, chosen[own]]
