"""A pass over the genotypes: one of `tasks.py` on every chunk, each with its own rows of L."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Call, Engine
from zeroest_cli.genotypes.block import FINE, PRECISE
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm import tasks
from zeroest_cli.grm.factor import Banded, Diagonal
from zeroest_cli.grm.reference import StudyAndReference
from zeroest_cli.ld.band import BLOCK, LdBlock
from zeroest_cli.ld.whitening import whitening_rows


def _middle_block(blocks: Sequence[LdBlock]) -> int:
    """Where to halve the genome: at a chromosome's start, if one is near the middle."""
    middle = len(blocks) // 2
    fresh = [i for i, block in enumerate(blocks) if i and block.first == block.start]
    nearest = min(fresh, key=lambda i: abs(i - middle), default=middle)
    return nearest if abs(nearest - middle) <= 0.3 * len(blocks) else middle


def _share_out(blocks: Sequence[LdBlock], size: int) -> list[list[LdBlock]]:
    """Runs of consecutive blocks, of about equal numbers of variants and at most about `size`."""
    total = sum(block.stop - block.start for block in blocks)
    runs = groupby(blocks, lambda b: (b.start - blocks[0].start) * -(-total // size) // total)
    return [list(run) for _, run in runs]


def _fit_factor(groups: list[ScaledGenotypes], blocks: Sequence[LdBlock], ridge: Array) -> Banded:
    return Banded(blocks, whitening_rows(groups, blocks, ridge))


@dataclass(frozen=True)
class Passes:
    genotypes: ScaledGenotypes
    chunks: Sequence[LdBlock]
    factors: Sequence[Any]  # The engine's handle on each chunk's rows of L.
    middle: int  # The first variant of the genome's second half.
    engine: Engine
    rounded: bool  # Whether products may give up the digits that no estimate can feel.

    @classmethod
    def fit(
        cls, groups: StudyAndReference, engine: Engine, rounded: bool, halve: bool = True
    ) -> Self:
        """Fit the whitening, if there are samples to fit it on. Otherwise L is the identity."""
        blocks, fitting = groups.blocks, groups.fitting
        context = max(block.start - block.first for block in blocks)
        held = max(group.source.bytes_per_variant for group in (groups.study, *fitting))
        # While it is fitted, a variant's covariances take more room than its row of L.
        size = engine.resources.chunk_size(held + 4 * (context + BLOCK))
        middle = _middle_block(blocks) if halve else 0
        runs = _share_out(blocks[:middle], size) + _share_out(blocks[middle:], size)
        chunks = [LdBlock(run[0].first, run[0].start, run[-1].stop) for run in runs]

        def call(chunk: LdBlock, run: list[LdBlock]) -> Call:
            inside = [LdBlock(*(index - chunk.first for index in block)) for block in run]
            return (
                _fit_factor,
                [g.take(chunk.span) for g in fitting],
                inside,
                groups.ridge[chunk.span],
            )

        passes = cls(groups.study, chunks, [], blocks[middle].start, engine, rounded)
        if not fitting:
            return passes.weighted_by(np.ones(chunks[-1].stop, np.float32))
        kept = 4 * sum((b.stop - b.start) * (b.stop - b.first) for b in blocks)
        factors = engine.keep("Fitting the whitening", list(map(call, chunks, runs)), kept)
        return replace(passes, factors=factors)

    def weighted_by(self, weights: Array) -> Self:
        return replace(self, factors=[Diagonal(weights[chunk.span]) for chunk in self.chunks])

    def calls(
        self,
        task: Callable[..., Any],
        *more: Any,
        half: int | None = None,
        product_rtol: float = 0.0,
    ) -> list[Call]:
        """The task on each chunk of the genome, or of its half 0 or 1."""
        tolerance = max(product_rtol, FINE) if self.rounded else PRECISE
        calls = []
        for chunk, factor in zip(self.chunks, self.factors, strict=True):
            if half in (None, chunk.start >= self.middle):
                genotypes, lead = self.genotypes.take(chunk.span), chunk.start - chunk.first
                calls.append((task, tasks.Chunk(genotypes, lead, tolerance), factor, *more))
        return calls

    def strip(self, start: int, stop: int) -> Array:
        """Rows start to stop of ZZ', up to column stop."""
        return self.engine.total("Relating samples", self.calls(tasks.strip, start, stop))

    def genetic_values(self, signs: Array, deflation: float) -> tuple[Array, float]:
        """Genetic values, and the fraction that the calls capture if a `deflation` is given."""
        added, count = self.genotypes.imputation_variance, signs.shape[1]
        calls = [
            (*call, signs[chunk.span], deflation * added.any())
            for call, chunk in zip(self.calls(tasks.genetic_values), self.chunks, strict=True)
        ]
        values = self.engine.total("Making probes", calls)
        if not deflation:
            return values, 1.0
        predicted, plain = values[:, :count], values[:, -count:]
        # The plain values have 1 + E times the complete variance: a ratio with little probe error.
        share = predicted.var(axis=0, dtype=float).sum() / plain.var(axis=0, dtype=float).sum()
        return predicted, float(share * (1 + added.mean()))
