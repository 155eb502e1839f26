"""The passes over a reference panel that `sumstats` makes, a segment of the genome at a time.

Q is the matrix of the panel's squared correlations, and is never held whole. Its *near* part,
within the windows, is computed afresh in each pass. Its *far* part is a small model that is fitted
once. A GWAS seldom has all the panel's variants, so weights belong to a *set* of them, as a mask.

    solved = ld.solve(masks)                 each set's weights, from the near part
    far = ld.fit_far(everything)             from the solved set of all the variants
    Responses.of(one_set, far)               that set's products with both parts

`contrasts` makes a further pass for the intercept, and `products` one for the categories.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Call, Engine
from zeroest_cli.genotypes.moments import CountedGenotypes
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.band import MIN_CONTEXT, chromosome_edges
from zeroest_cli.ld.marginal.contrasts import PanelContrasts, contrasts
from zeroest_cli.ld.marginal.far import FarLd, FarSums, Piece, far_sums
from zeroest_cli.ld.marginal.segment_tasks import (
    WeightTotals,
    near_products,
    solve_sets,
    totals_in_halves,
    weight_per_response,
)
from zeroest_cli.ld.marginal.set_weights import NearResponses, SolvedSet
from zeroest_cli.ld.marginal.subsampling import Subsampling
from zeroest_cli.ld.weights.window_ld import most_held_bytes
from zeroest_cli.ld.windows import Segment, plan_segments

SETS_AT_ONCE = 4
_LEAST_CORRECTION, _MOST_CORRECTION = 0.2, 2


def task_bytes(
    segments: Sequence[Segment], samples: int, bits: int, subsampling: Subsampling
) -> int:
    """The most memory that one task of any pass takes."""
    longest = max(segment.span.stop - segment.span.start for segment in segments)
    near_bytes = most_held_bytes(segments, max(samples, 2 * longest), bits, 1, chained=True)
    far_samples = min(samples, subsampling.far_samples)
    far_variants = min(longest * len(segments), subsampling.far_variants)
    far_bytes = far_samples * (12 * far_variants + 80 * far_samples)
    contrast_bytes = 12 * longest * min(samples, subsampling.contrast_samples)
    return max(near_bytes, far_bytes, contrast_bytes)


class _SolvedSegment(NamedTuple):
    segment: Segment
    by_set: list[NearResponses]


class PanelLd:
    """Runs the passes over a panel whose variants are in the order of the genome.

    LD is followed pair by pair for `reach` base pairs. No method changes the object.
    """

    def __init__(
        self,
        panel: CountedGenotypes,
        chromosome: Array,
        position: Array,
        reach: float,
        engine: Engine,
        subsampling: Subsampling,
    ) -> None:
        self._genotypes = ScaledGenotypes.of(panel, *panel.moments.standardising)
        self._frequency = (np.minimum(panel.moments.mean, 2 - panel.moments.mean) / 2).astype("f")
        self._chromosome, self._position, self._reach = chromosome, position, reach
        self._subsampling = subsampling
        self._segments = plan_segments(chromosome, position, reach, chained=True)
        per_task = task_bytes(self._segments, panel.source.samples, panel.source.bits, subsampling)
        threads = engine.resources.at_once(per_task)
        self._engine = engine.within(replace(engine.resources, threads=threads))

    def solve(self, masks: Iterable[Array]) -> Iterator[SolvedSet]:
        """Solve for the weights of each set in turn. Up to SETS_AT_ONCE sets share a pass."""
        waiting = iter(masks)
        while len(batch := np.array(list(islice(waiting, SETS_AT_ONCE)), bool)):
            yield from self._solve_together(batch)

    def _solve_together(self, masks: Array) -> Iterator[SolvedSet]:
        calls = []
        for segment in self._segments:
            genotypes, frequency = self._genotypes.take(segment.span), self._frequency[segment.span]
            calls.append((solve_sets, genotypes, segment, masks[:, segment.span], frequency))
        answers = self._engine.gather("Solving for the weights", calls)
        solved = list(map(_SolvedSegment, self._segments, answers))
        corrections = self._panel_corrections(masks, solved)
        for number, chosen in enumerate(masks):
            near = NearResponses.joined([part.by_set[number] for part in solved])
            yield SolvedSet(chosen, self._frequency, near, float(corrections[number]))

    def _panel_corrections(self, masks: Array, solved: Sequence[_SolvedSegment]) -> Array:
        """Find the factor that takes each set's weights to those of an endless panel.

        In n samples, log w is too large by a term in 1 / n. Half the samples have twice that term,
        so the ratio of the whole panel's weights to the halves' is the factor that removes it.
        """
        smallest_set = int(masks.sum(axis=1).min())
        sampled = solved[self._enough_segments(len(solved), smallest_set)]
        calls = [
            (totals_in_halves, self._genotypes.take(segment.span), segment, masks[:, segment.span])
            for segment, _ in sampled
        ]
        in_halves = self._engine.gather("Checking the panel's halves", calls)
        in_whole = [_totals_in_whole(part, masks) for part in sampled]
        ratio = weight_per_response(in_whole) / weight_per_response(in_halves)
        return ratio.clip(_LEAST_CORRECTION, _MOST_CORRECTION)

    def _enough_segments(self, segments: int, variants: int) -> slice:
        """Pick evenly spaced segments that hold enough of a set of this many variants."""
        stride = min(max(variants // self._subsampling.halves_variants, 1), segments)
        return slice(stride // 2, segments, stride)

    def fit_far(self, everything: SolvedSet) -> FarLd:
        """Fit the far part of Q. It serves every set, so it is fitted on all the variants."""
        assert everything.chosen.all()
        weights, ld_scores = everything.near.weights, everything.near.ld_scores
        log_scores, root_frequency = np.log(np.maximum(ld_scores, 1)), np.sqrt(self._frequency)
        features = np.array([np.ones_like(weights), weights, log_scores, root_frequency])
        window_starts = self._window_starts()
        genotypes = self._with_at_most(self._subsampling.far_samples)
        edges = pairwise(chromosome_edges(self._chromosome))
        chromosomes = [slice(low, high) for low, high in edges if high - low > MIN_CONTEXT // 2]

        def call_for(chromosome: slice) -> Call:
            sampled = _evenly(chromosome.start, chromosome.stop, self._subsampling.far_variants)
            first_near = np.searchsorted(sampled, window_starts[sampled])
            return far_sums, genotypes.take(sampled), features[:, sampled].astype(float), first_near

        sums: Iterator[FarSums] = self._in_turns("Measuring distant LD", map(call_for, chromosomes))
        return FarLd.of(features, chromosomes, sums, genotypes.source.samples)

    def _window_starts(self) -> Array:
        """Give each variant the index of the first variant in its window."""
        starts = np.zeros(len(self._position), int)
        for segment in self._segments:
            offset = segment.span.start
            for window in segment.windows:
                if segment.inner.start <= window.start < segment.inner.stop:
                    starts[offset + window.start : offset + window.stop] = offset + window.first
        return starts

    def _with_at_most(self, samples: int) -> ScaledGenotypes:
        return self._genotypes.take_samples(_evenly(0, self._genotypes.source.samples, samples))

    def _in_turns(self, label: str, calls: Iterator[Call]) -> Iterator[Any]:
        """Run a few calls at a time, because their results are too large to hold together."""
        count = 2 * self._engine.resources.threads
        while turn := list(islice(calls, count)):
            yield from self._engine.gather(label, turn)

    def contrasts(self, chosen: Array, signed: Array, z: Array) -> PanelContrasts:
        """Contrast the z-scores of a set's variants with their neighbours', in enough segments.

        `signed`, the columns of `z` and the result's indices all count the set's variants.
        """
        in_panel = np.flatnonzero(chosen)
        segments = plan_segments(self._chromosome[in_panel], self._position[in_panel], self._reach)
        genotypes = self._with_at_most(self._subsampling.contrast_samples)
        calls = []
        for segment in segments[self._enough_segments(len(segments), len(in_panel))]:
            span = segment.span
            calls.append(
                (contrasts, genotypes.take(in_panel[span]), segment, signed[span], z[:, span])
            )
        return PanelContrasts.joined(self._engine.gather("Comparing neighbours", calls))

    def products(
        self, chosen: Array, far: FarLd, rows: Callable[[slice], Array], count: int
    ) -> Iterator[Piece]:
        """Multiply `count` rows on a set by Q, and yield the products a segment at a time.

        `rows` gives a span of their columns. Those spans and the pieces' count the set's variants.
        """
        chosen_before = np.concatenate([[0], np.cumsum(chosen)])

        def in_set(span: slice) -> slice:
            return slice(int(chosen_before[span.start]), int(chosen_before[span.stop]))

        def padded_rows(span: slice) -> Array:
            """The rows on a span of the panel, with zeros for the variants outside the set."""
            padded = np.zeros((count, span.stop - span.start), np.float32)
            padded[:, chosen[span]] = rows(in_set(span))
            return padded

        segments = [segment for segment in self._segments if chosen[_interior(segment)].any()]
        pieces = (Piece(span, padded_rows(span)) for span in map(_interior, segments))
        loadings = far.loadings(pieces, count)
        calls = (
            (near_products, self._genotypes.take(segment.span), segment, padded_rows(segment.span))
            for segment in segments
        )
        near_parts = self._in_turns("Scoring the annotations", calls)
        for span, near_part in zip(map(_interior, segments), near_parts, strict=True):
            yield Piece(in_set(span), (near_part + far.on(span, loadings))[:, chosen[span]])


def _totals_in_whole(solved: _SolvedSegment, masks: Array) -> WeightTotals:
    """Add up a segment's w and Q w as they were solved in all the samples."""
    chosen = masks[:, _interior(solved.segment)]
    weights = np.array([near.weights for near in solved.by_set]) * chosen
    response = np.array([near.to_weights for near in solved.by_set]) * chosen
    return WeightTotals(weights.sum(axis=1, dtype=float), response.sum(axis=1, dtype=float))


def _interior(segment: Segment) -> slice:
    """The variants between a segment's margins, counted from the start of the panel."""
    return slice(segment.span.start + segment.inner.start, segment.span.start + segment.inner.stop)


def _evenly(start: int, stop: int, most: int) -> Array:
    """Pick up to `most` evenly spaced indices of a range."""
    return np.unique(np.linspace(start, stop - 1, most).round().astype(int))
