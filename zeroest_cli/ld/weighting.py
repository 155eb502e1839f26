"""The genome's weighted kernels, one for each strength of the filter, solved as they are needed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Shared
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.operator import StreamedOperator
from zeroest_cli.ld.weights import Aim, fit_weights
from zeroest_cli.ld.window_ld import LdSamples, StudyVariants
from zeroest_cli.ld.windows import Segment, plan_segments

# From this many variants, and samples that show their LD, the windows are solved as a chain.
CHAINED_FROM = (50_000, 3000)


@dataclass(frozen=True)
class WeightedKernel:
    """X W X', and what missing calls do to its answer."""

    operator: StreamedOperator
    near_response: float  # The sum of Q w, for effects on the calls as they are seen.
    captured_variance_fraction: float  # The share of that which complete genotypes give.
    pairs_only: bool

    @property
    def left_out(self) -> Array:
        return self.operator.diagonal if self.pairs_only else np.zeros(self.operator.samples)


def _held_bytes(segment: Segment, samples: int) -> int:
    """The band and Q, a window's matrices, and the calls: packed, or dense if they are few."""
    widths = [(w.stop - w.start, w.last - w.first) for w in segment.windows]
    widest, variants = max(width for _, width in widths), segment.span.stop - segment.span.start
    entries = sum(size * width for size, width in widths)
    calls = 12 * samples if samples < widest else samples // 2
    return 9 * entries + 24 * widest**2 + variants * calls


class Weighting:
    def __init__(self, plain: StreamedOperator, samples: Sequence[LdSamples]) -> None:
        groups = plain.groups
        self._plain, self._samples = plain, samples
        count = sum(group.genotypes.source.samples for group in samples)
        self._chained = plain.variants >= CHAINED_FROM[0] and count >= CHAINED_FROM[1]
        loci = groups.chromosome, groups.position
        self._segments = plan_segments(*loci, groups.window, self._chained)
        self._variants = StudyVariants.of(groups.study, groups.kurtosis)
        self._kernels: dict[Aim, WeightedKernel] = {}
        held = max(_held_bytes(segment, count) for segment in self._segments)
        plain.engine.resources.require(held, "Solving for the weights")
        self._at_once = max(1, plain.engine.resources.spare // 2 // held)

    def at(self, aims: Iterable[Aim]) -> list[WeightedKernel]:
        """Those that are new share a pass. So does c = 0, which the checks need and is cheap."""
        aims = list(aims)
        if new := sorted({(0.0, True), *aims} - self._kernels.keys()):
            self._solve(new)
        return [self._kernels[aim] for aim in aims]

    def _solve(self, aims: list[Aim]) -> None:
        engine, found = self._plain.engine, []
        bases = [Shared(group.basis) for group in self._samples]
        calls = []
        for span, own, windows in self._segments:
            groups = [group.genotypes.take(span) for group in self._samples]
            job = windows, self._variants.take(span), aims, own, self._chained
            calls.append((_fit, groups, job, *bases))
        step = self._at_once if self._at_once < engine.resources.threads else len(calls)
        for start in range(0, len(calls), step):
            found += engine.gather("Solving for the weights", calls[start : start + step])
        for aim, parts in zip(aims, zip(*found, strict=True), strict=True):
            weights, sums = zip(*parts, strict=True)
            response, nu, seen_response, seen_nu = np.sum(sums, axis=0).tolist()
            captured = response / nu / (seen_response / seen_nu)
            operator = self._plain.weighted_by(np.concatenate(weights))
            self._kernels[aim] = WeightedKernel(operator, seen_response, captured, aim[1])


def _fit(groups: list[ScaledGenotypes], job: Any, *bases: Array) -> list[tuple[Array, Array]]:
    """The bases come apart from their groups, as only a call's own arguments can be `Shared`."""
    return fit_weights(list(map(LdSamples, groups, bases)), *job)
