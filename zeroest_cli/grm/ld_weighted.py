"""The genome's weighted kernels, one for each strength of the filter, solved as they are needed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Shared
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.weights.responses import UNFILTERED_AIM, Aim, fit_weights
from zeroest_cli.ld.weights.window_ld import LdSamples, StudyVariants, held_bytes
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


def _plan(
    loci: tuple[Array, Array], reach: float, samples: int, bits: int, covariates: int
) -> tuple[list[Segment], bool, int]:
    """The segments, whether they are chains, and the most memory that one takes."""
    chained = len(loci[0]) >= CHAINED_FROM[0] and samples >= CHAINED_FROM[1]
    segments = plan_segments(*loci, reach, chained)
    return (
        segments,
        chained,
        max(held_bytes(s, samples, bits, covariates, chained) for s in segments),
    )


def weights_bytes(
    loci: tuple[Array, Array], reach: float, samples: int, bits: int, covariates: int
) -> int:
    return _plan(loci, reach, samples, bits, covariates)[2]


class Weighting:
    def __init__(self, plain: StreamedOperator, samples: Sequence[LdSamples]) -> None:
        groups = plain.groups
        self._plain, self._samples = plain, samples
        count = sum(group.genotypes.source.samples for group in samples)
        loci, covariates = (groups.chromosome, groups.position), samples[0].basis.shape[1]
        bits = max(group.genotypes.source.bits for group in samples)
        self._segments, self._chained, held = _plan(loci, groups.window, count, bits, covariates)
        self._variants = StudyVariants.of(groups.study, groups.kurtosis)
        self._kernels: dict[Aim, WeightedKernel] = {}
        resources = plain.engine.resources
        self._engine = plain.engine.within(replace(resources, threads=resources.at_once(held)))

    def at(self, aims: Iterable[Aim]) -> list[WeightedKernel]:
        """Those that are new share a pass. So does c = 0, which the checks need and is cheap."""
        aims = list(aims)
        if new := sorted({UNFILTERED_AIM, *aims} - self._kernels.keys()):
            self._solve(new)
        return [self._kernels[aim] for aim in aims]

    @property
    def ld_scores(self) -> Array:
        """How often each variant's signal counts with no weights and no filter."""
        self.at([UNFILTERED_AIM])
        return self._ld_scores

    def _solve(self, aims: list[Aim]) -> None:
        bases = [Shared(group.basis) for group in self._samples]
        calls = []
        for span, own, windows in self._segments:
            groups = [group.genotypes.take(span) for group in self._samples]
            job = windows, self._variants.take(span), aims, own, self._chained
            calls.append((_fit, groups, job, *bases))
        found = self._engine.gather("Solving for the weights", calls)
        for aim, parts in zip(aims, zip(*found, strict=True), strict=True):
            weights, sums, scores = zip(*parts, strict=True)
            response, nu, seen_response, seen_nu = np.sum(sums, axis=0).tolist()
            captured = response / nu / (seen_response / seen_nu)
            operator = self._plain.weighted_by(np.concatenate(weights))
            self._kernels[aim] = WeightedKernel(operator, seen_response, captured, aim[1])
            if aim == UNFILTERED_AIM:
                self._ld_scores = np.concatenate(scores)


def _fit(groups: list[ScaledGenotypes], job: Any, *bases: Array) -> Sequence[tuple[Array, ...]]:
    """The bases come apart from their groups, as only a call's own arguments can be `Shared`."""
    return fit_weights(list(map(LdSamples, groups, bases)), *job)
