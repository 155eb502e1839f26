"""A pass over the genotypes: some of `tasks.py` on every chunk, each with its own rows of L.

Work that is asked for `later` waits for the next pass, so that one read of a chunk serves it all.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, islice
from typing import Any, NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Call, Engine, Outputs
from zeroest_cli.execution.resources import fixed_chunk
from zeroest_cli.genotypes.block import FINE, PRECISE
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm import tasks
from zeroest_cli.grm.factor import Banded, Diagonal
from zeroest_cli.grm.operator import ROUGH, Later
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


class ByVariant(NamedTuple):
    """An argument with a row for each variant. A task gets only those of its chunk."""

    rows: Array


@dataclass(eq=False)
class _Work:
    """A task on the chunks of some `Passes`. Once it has run, it holds its result."""

    task: Callable[..., Any]
    factors: Sequence[Any]
    arguments: tuple[Any, ...]
    half: int | None
    tolerance: float
    summed: bool
    result: Any = None


class _Part(NamedTuple):
    """What a chunk is told of a `_Work`, beside its factor and its arguments."""

    number: int
    task: Callable[..., Any]
    arguments: int
    tolerance: float
    summed: bool


def _run_parts(genotypes: ScaledGenotypes, lead: int, parts: list[_Part], *given: Any) -> Outputs:
    """`given` has the parts' arguments end to end, as only a call's own can be `Shared`."""
    block, arguments = genotypes.read(), iter(given)
    sums, pieces = dict[int, Array](), dict[int, list[Array]]()
    for part in parts:
        chunk = tasks.Chunk(genotypes, lead, block.with_tolerance(part.tolerance))
        result = part.task(chunk, *islice(arguments, part.arguments))
        if part.summed:
            sums[part.number] = result
        else:
            pieces[part.number] = [result]
    return Outputs(sums, pieces)


@dataclass(frozen=True)
class Passes:
    genotypes: ScaledGenotypes
    chunks: Sequence[LdBlock]
    factors: Sequence[Any]  # The engine's handle on each chunk's rows of L.
    middle: int  # The first variant of the genome's second half.
    engine: Engine
    rounded: bool  # Whether products may give up the digits that no estimate can feel.
    # Passes that differ only in their weights share this.
    _waiting: list[_Work] = field(default_factory=list)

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
        if rounded and not fitting:
            # Rounding would magnify the last bits of a sum, which depend on where chunks end.
            size = fixed_chunk(groups.study.source.samples, groups.study.source.bits)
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
        engine.tally.calls_read += sum(group.source.stored_calls for group in fitting)
        kept = 4 * sum((b.stop - b.start) * (b.stop - b.first) for b in blocks)
        factors = engine.keep("Fitting the whitening", list(map(call, chunks, runs)), kept)
        return replace(passes, factors=factors)

    def weighted_by(self, weights: Array) -> Self:
        return replace(self, factors=[Diagonal(weights[chunk.span]) for chunk in self.chunks])

    def tolerance(self, product_rtol: float) -> float:
        return max(product_rtol, FINE) if self.rounded else PRECISE

    def later(
        self,
        label: str,
        task: Callable[..., Any],
        *arguments: Any,
        half: int | None = None,
        product_rtol: float = 0.0,
        summed: bool = True,
    ) -> Later[Any]:
        """The task on each chunk of the genome, or of its half 0 or 1: their sum, or their list.

        It runs in the next pass. `label` names that pass, if it is this result that starts it.
        """
        work = _Work(task, self.factors, arguments, half, self.tolerance(product_rtol), summed)
        self._waiting.append(work)

        def result() -> Any:
            if work in self._waiting:
                self._run_waiting(label)
            return work.result

        return result

    def _run_waiting(self, label: str) -> None:
        works, self._waiting[:] = list(self._waiting), []
        calls = [call for number in range(len(self.chunks)) if (call := self._call(number, works))]
        outputs = self.engine.total(label, calls) if calls else Outputs({}, {})
        for number, work in enumerate(works):
            work.result = outputs.sums.get(number, 0) if work.summed else outputs.pieces[number]
            work.arguments = ()

    def _call(self, number: int, works: Sequence[_Work]) -> Call:
        """All the work on one chunk. It is empty if there is none."""
        chunk, parts, given = self.chunks[number], list[_Part](), []
        for k, work in enumerate(works):
            if work.half in (None, chunk.start >= self.middle):
                count = 1 + len(work.arguments)
                parts.append(_Part(k, work.task, count, work.tolerance, work.summed))
                given.append(work.factors[number])
                given += [
                    argument.rows[chunk.span] if isinstance(argument, ByVariant) else argument
                    for argument in work.arguments
                ]
        if not parts:
            return ()
        return (_run_parts, self._to_read(chunk), chunk.start - chunk.first, parts, *given)

    def _to_read(self, chunk: LdBlock) -> ScaledGenotypes:
        genotypes = self.genotypes.take(chunk.span)
        self.engine.tally.calls_read += genotypes.source.stored_calls
        return genotypes

    def in_turn(self, label: str, task: Callable[..., Any], *arguments: Any) -> Iterator[Array]:
        """A pass whose results are too large to hold: only as many are as there are threads."""
        work = _Work(task, self.factors, arguments, None, self.tolerance(0), summed=False)
        step = self.engine.resources.threads
        for first in range(0, len(self.chunks), step):
            calls = [self._call(k, [work]) for k in range(len(self.chunks))[first : first + step]]
            yield from self.engine.total(label, calls).pieces[0]

    def on(self, genotypes: ScaledGenotypes) -> Self:
        """The same chunks, of other samples."""
        return replace(self, genotypes=genotypes, _waiting=[])

    def strip(self, start: int, stop: int) -> Array:
        """Rows start to stop of ZZ', up to column stop."""
        up_to_stop = self.on(self.genotypes.take_samples(slice(stop)))
        return up_to_stop.later("Relating samples", tasks.strip, start)()

    def genetic_values(self, signs: Array, deflation: float) -> Later[tuple[Array, float]]:
        """Genetic values, and the fraction that the calls capture if a `deflation` is given."""
        added, count = self.genotypes.imputation_variance, signs.shape[1]
        # Rounding only changes the effects' sizes a little. Whitened probes would feel that.
        values = self.later(
            "Making probes",
            tasks.genetic_values,
            ByVariant(signs),
            deflation * added.any(),
            product_rtol=0 if deflation else ROUGH,
        )

        def result() -> tuple[Array, float]:
            if not deflation:
                return values(), 1.0
            predicted, plain = values()[:, :count], values()[:, -count:]
            # The plain ones have 1 + E times the complete variance. The ratio has little error.
            share = predicted.var(axis=0, dtype=float).sum() / plain.var(axis=0, dtype=float).sum()
            return predicted, float(share * (1 + added.mean()))

        return result
