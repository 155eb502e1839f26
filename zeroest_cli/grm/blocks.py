"""The streamed genotypes in blocks of variants, as the `BlockSolver` that the sweeps need.

Blocks, colours and tasks depend on the size of the study and the variants' places alone. So
threads, memory and workers cannot change one bit of a sweep.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Outputs, Shared
from zeroest_cli.execution.resources import fixed_chunk
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm.operator import ROUGH, Steps
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.band import chromosome_edges
from zeroest_cli.ld.block_ld import BlockLd, BlockSamples

COLOURS = 4
# A short genome is cut finer than it need be, so that a colour still has work for a few threads.
_FEWEST_TASKS = 8


def block_edges(chromosome: Array, size: int, shifted: bool) -> Array:
    """Blocks of up to `size` variants. Those that are `shifted` span the others' edges.

    They end with their chromosome, unless it is so short that several share a block.
    """
    edges = [0]
    for low, high in pairwise(chromosome_edges(chromosome)):
        count = -(-(high - low) // size)
        if count == 1 and len(edges) > 1 and high - edges[-2] <= size:
            edges.pop()
        places = np.arange(count) + 0.5 if shifted and count > 1 else np.arange(1, count)
        edges += [*(low + places * (high - low) / count).astype(int).tolist(), high]
    return np.array(edges)


class _Task(NamedTuple):
    """Some blocks of one colour, which are read together."""

    variants: Array
    sizes: list[int]


def _steps(
    genotypes: ScaledGenotypes,
    sizes: list[int],
    kurtosis: Array,
    effects: Array,
    slopes_tolerance: float,
    tolerance: float,
    vectors: Array,
    strengths: Array,
    samples: BlockSamples,
) -> Outputs:
    """One read serves both products and the LD."""
    block = genotypes.read(tolerance=tolerance)
    slopes = block.with_tolerance(slopes_tolerance).transpose_product(vectors) - effects
    ld, steps = BlockLd(block, samples, genotypes, kurtosis), np.empty_like(slopes)
    for start, stop in pairwise(np.cumsum([0, *sizes]).tolist()):
        steps[start:stop] = ld.solve(start, stop, slopes[start:stop], strengths)
    return Outputs({"fitted": block.product(steps)}, {"slopes": [slopes], "steps": [steps]})


class StreamedBlocks:
    """`size` is the most variants of a block, and `samples` show its LD."""

    def __init__(self, operator: StreamedOperator, size: int, samples: BlockSamples) -> None:
        self.operator, self._size, self._samples = operator, size, samples
        self._tasks = cache(self._plan_tasks)

    def _plan_tasks(self, shifted: bool) -> list[list[_Task]]:
        groups = self.operator.groups
        edges = block_edges(groups.chromosome, self._size, shifted)
        blocks = [np.arange(start, stop) for start, stop in pairwise(edges)]
        most = max(fixed_chunk(self.operator.samples, groups.study.source.bits) // self._size, 1)
        by_colour = []
        for colour in range(min(COLOURS, len(blocks))):
            coloured = blocks[colour::COLOURS]
            count = min(max(-(-len(coloured) // most), _FEWEST_TASKS), len(coloured))
            cuts = np.arange(count + 1) * len(coloured) // count
            runs = [coloured[start:stop] for start, stop in pairwise(cuts)]
            by_colour.append([_Task(np.concatenate(run), list(map(len, run))) for run in runs])
        return by_colour

    def colours(self, shifted: bool) -> list[Array]:
        return [np.concatenate([task.variants for task in tasks]) for tasks in self._tasks(shifted)]

    def steps(
        self,
        label: str,
        shifted: bool,
        colour: int,
        vectors: Array,
        effects: Array,
        strengths: Array,
        product_rtol: float,
    ) -> Steps:
        groups, engine = self.operator.groups, self.operator.engine
        tolerances = [self.operator.passes.tolerance(rtol) for rtol in (product_rtol, ROUGH)]
        shared = Shared(vectors), Shared(strengths), Shared(self._samples)
        calls, start = [], 0
        for variants, sizes in self._tasks(shifted)[colour]:
            genotypes, rows = groups.study.take(variants), effects[start : start + len(variants)]
            engine.tally.calls_read += genotypes.source.stored_calls
            calls.append(
                (_steps, genotypes, sizes, groups.kurtosis[variants], rows, *tolerances, *shared)
            )
            start += len(variants)
        outputs = engine.total(label, calls)
        slopes, steps = (np.concatenate(outputs.pieces[name]) for name in ("slopes", "steps"))
        return Steps(slopes, steps, outputs.sums["fitted"])
