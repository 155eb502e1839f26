"""A panel's Q, streamed by segments. Several sets of its variants share each pass."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Call, Engine
from zeroest_cli.genotypes.moments import CountedGenotypes
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.band import MIN_CONTEXT, chromosome_edges
from zeroest_cli.ld.marginal import contrasts, far
from zeroest_cli.ld.marginal.near import NearLd
from zeroest_cli.ld.weights.window_ld import held_bytes
from zeroest_cli.ld.windows import Segment, Window, plan_segments

SETS_AT_ONCE = 4
# The halves of the panel only give ratios, for which this many variants are enough.
_ENOUGH_FOR_HALVES = 40_000
_LEAST_LEFT = 0.2


@dataclass(frozen=True)
class Responses:
    """For one set of variants. The last axis of each array runs over that set."""

    frequency: Array  # Of the minor allele.
    candidates: Array  # The solved weights w, then w tilted by LD score, and by frequency.
    to_candidates: Array  # Q times each of those.
    ld_scores: Array  # Q 1.
    far_share: float  # Of Q w.
    panel_correction: float  # What the weights would be multiplied by in an endless panel.


def _candidates(weights: Array, scores: Array, frequency: Array) -> Array:
    tilted = weights * np.log(np.maximum(scores, 1)), weights * np.sqrt(frequency)
    return np.array([weights, *tilted], np.float32)


def _evenly(start: int, stop: int, most: int) -> Array:
    return np.unique(np.linspace(start, stop - 1, most).round().astype(int))


def _some(segments: Sequence[Segment], variants: int) -> range:
    """Spread along the genome, and enough for a set of this many variants."""
    stride = min(max(variants // _ENOUGH_FOR_HALVES, 1), len(segments))
    return range(stride // 2, len(segments), stride)


def _solve(
    genotypes: ScaledGenotypes, windows: Sequence[Window], own: slice, *given: Array
) -> Array:
    """(5, sets, variants): w, the LD scores, and the near part of Q times each candidate."""
    (chosen, frequency), near = given, NearLd(genotypes, windows)
    scores, weights = near.solve(chosen)
    vectors = _candidates(weights, scores, frequency)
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
    few = min(samples, far.MOST_SAMPLES)
    near = max(held_bytes(each, max(samples, 2 * longest), bits, 1, True) for each in segments)
    distant = few * (12 * min(far.MOST_VARIANTS, longest * len(segments)) + 80 * few)
    return max(near, distant, 12 * longest * min(samples, contrasts.MOST_SAMPLES))


class PanelLd:
    """It holds the variants that any of the sets has, in the order of the genome."""

    def __init__(
        self, panel: CountedGenotypes, loci: tuple[Array, Array], reach: float, engine: Engine
    ) -> None:
        self._genotypes = ScaledGenotypes.of(panel, *panel.moments.standardising)
        self._frequency = (np.minimum(panel.moments.mean, 2 - panel.moments.mean) / 2).astype("f")
        self._loci, self._reach = loci, reach
        self._segments = plan_segments(*loci, reach, chained=True)
        held = task_bytes(self._segments, panel.source.samples, panel.source.bits)
        threads = engine.resources.at_once(held)
        self._engine = engine.within(replace(engine.resources, threads=threads))
        self._far: far.FarLd | None = None

    @property
    def unlinked(self) -> float:
        assert self._far is not None
        return self._far.unlinked

    def _call(self, function: Callable[..., Any], segment: Segment, *more: Array) -> Call:
        return function, self._genotypes.take(segment.span), segment.windows, segment.own, *more

    def _in_turns(self, label: str, calls: Iterator[Call]) -> Iterator[Any]:
        """For results that are too large to hold together."""
        count = 2 * self._engine.resources.threads
        while some := list(islice(calls, count)):
            yield from self._engine.gather(label, some)

    def responses(self, chosen: Array) -> Iterator[Responses]:
        """Each row marks a set. The first ever asked for must be that of all the variants."""
        calls = [
            self._call(_solve, each, chosen[:, each.span], self._frequency[each.span])
            for each in self._segments
        ]
        parts = self._engine.gather("Solving for the weights", calls)
        for k, correction in enumerate(self._panel_corrections(chosen, parts).tolist()):
            found = np.concatenate([part[:, k] for part in parts], axis=1)
            yield self._completed(chosen[k], found, correction)

    def _completed(self, chosen: Array, found: Array, correction: float) -> Responses:
        weights, scores = found[:2]
        if self._far is None:
            self._far = self._fit_far(weights, scores)
        vectors = _candidates(weights, scores, self._frequency)
        distant = self._far.times(np.vstack([chosen, vectors]))
        near, beyond = (float(own[chosen].sum(dtype=float)) for own in (found[2], distant[1]))
        # Strong structure can cancel all the response. The run is then unfit, but must end.
        found[1:] += distant * (near + beyond > _LEAST_LEFT * near)
        found, share = found[:, chosen], beyond / (near + abs(beyond))
        frequency, candidates = self._frequency[chosen], vectors[:, chosen]
        return Responses(frequency, candidates, found[2:], found[1], share, correction)

    def _panel_corrections(self, chosen: Array, parts: Sequence[Array]) -> Array:
        """In n samples, log w is too large by a term in 1 / n. The halves have twice that."""
        numbers = _some(self._segments, int(chosen.sum(axis=1).min()))
        some = [self._segments[k] for k in numbers]
        calls = [self._call(_halves, each, chosen[:, each.span]) for each in some]
        halves = np.sum(self._engine.gather("Checking the panel's halves", calls), axis=0)
        whole = sum(
            (parts[k][[0, 2]] * chosen[:, _own(self._segments[k])]).sum(axis=2, dtype=float)
            for k in numbers
        )
        return (np.divide(*np.asarray(whole)) / (halves[0] / halves[1])).clip(_LEAST_LEFT, 2)

    def _fit_far(self, weights: Array, scores: Array) -> far.FarLd:
        smooth = np.log(np.maximum(scores, 1)), np.sqrt(self._frequency)
        features = np.array([np.ones_like(weights), weights, *smooth])
        first = np.zeros(len(weights), int)
        for span, own, windows in self._segments:
            for window in (each for each in windows if own.start <= each.start < own.stop):
                first[span][window.start : window.stop] = span.start + window.first
        samples = _evenly(0, self._genotypes.source.samples, far.MOST_SAMPLES)
        genotypes = self._genotypes.take_samples(samples)
        edges = pairwise(chromosome_edges(self._loci[0]))
        chromosomes = [slice(low, high) for low, high in edges if high - low > MIN_CONTEXT // 2]

        def call(own: slice) -> Call:
            some = _evenly(own.start, own.stop, far.MOST_VARIANTS)
            reach = np.searchsorted(some, first[some])
            return far.far_sums, genotypes.take(some), features[:, some].astype(float), reach

        sums = self._in_turns("Measuring distant LD", map(call, chromosomes))
        return far.FarLd.of(features, chromosomes, sums, len(samples))

    def contrasts(self, chosen: Array, signed: Array, z: Array) -> tuple[Array, Array]:
        """For some of a set's variants: their indices in it, and what `contrasts` finds."""
        indices, (chromosome, position) = np.flatnonzero(chosen), self._loci
        segments = plan_segments(chromosome[indices], position[indices], self._reach)
        some = [segments[k] for k in _some(segments, len(indices))]
        samples = _evenly(0, self._genotypes.source.samples, contrasts.MOST_SAMPLES)
        genotypes = self._genotypes.take_samples(samples)
        calls = [
            (contrasts.contrasts, genotypes.take(indices[at]), windows, own, signed[at], z[:, at])
            for at, own, windows in some
        ]
        found = np.concatenate(self._engine.gather("Comparing neighbours", calls), axis=2)
        return np.r_[tuple(map(_own, some))], found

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
