"""The LD-weighted matrices K_w = X W X', whose weights are solved for as they are needed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Shared
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm.operator import WeightedGrm
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.weights.responses import SegmentWeights, fit_weights
from zeroest_cli.ld.weights.spec import UNFILTERED, WeightSpec
from zeroest_cli.ld.weights.window_ld import LdSamples, StudyVariants, most_held_bytes
from zeroest_cli.ld.windows import Segment, plan_segments


class LdWeighting:
    """`samples` show the LD. If `chained`, a segment's windows are solved as a chain."""

    def __init__(
        self, plain: StreamedOperator, samples: Sequence[LdSamples], chained: bool
    ) -> None:
        groups, resources = plain.groups, plain.engine.resources
        self._plain, self._samples, self._chained = plain, samples, chained
        self._segments = plan_segments(groups.chromosome, groups.position, groups.window, chained)
        self._variants = StudyVariants.of(groups.study, groups.kurtosis)
        self._grms: dict[WeightSpec, WeightedGrm[StreamedOperator]] = {}
        held = most_held_bytes(
            self._segments,
            samples=sum(group.genotypes.source.samples for group in samples),
            bits=max(group.genotypes.source.bits for group in samples),
            covariates=samples[0].basis.shape[1],
            chained=chained,
        )
        self._engine = plain.engine.within(replace(resources, threads=resources.at_once(held)))

    def grms(self, specs: Iterable[WeightSpec]) -> list[WeightedGrm[StreamedOperator]]:
        """Those that are new share a pass. So does c = 0, which the checks need and is cheap."""
        specs = list(specs)
        if new := sorted({UNFILTERED, *specs} - self._grms.keys()):
            self._solve(new)
        return [self._grms[spec] for spec in specs]

    @property
    def ld_scores(self) -> Array:
        """How often each variant's signal counts with no weights and no filter."""
        self.grms([UNFILTERED])
        return self._ld_scores

    def _solve(self, specs: list[WeightSpec]) -> None:
        bases = [Shared(group.basis) for group in self._samples]
        calls = []
        for segment in self._segments:
            genotypes = [group.genotypes.take(segment.span) for group in self._samples]
            self._engine.tally.calls_read += sum(part.source.stored_calls for part in genotypes)
            variants = self._variants.take(segment.span)
            calls.append((_fit, genotypes, segment, variants, specs, self._chained, *bases))
        by_segment = self._engine.gather("Solving for the weights", calls)
        for spec, parts in zip(specs, zip(*by_segment, strict=True), strict=True):
            complete = np.sum([part.complete for part in parts], axis=0)
            seen = np.sum([part.seen for part in parts], axis=0)
            (response, nu), (seen_response, seen_nu) = complete.tolist(), seen.tolist()
            weights = np.concatenate([part.weights for part in parts])
            self._grms[spec] = WeightedGrm(
                self._plain.weighted_by(weights),
                spec,
                weights,
                near_response=seen_response,
                captured_variance_fraction=response / nu / (seen_response / seen_nu),
            )
            if spec == UNFILTERED:
                self._ld_scores = np.concatenate([part.ld_scores for part in parts])


def _fit(
    genotypes: list[ScaledGenotypes],
    segment: Segment,
    variants: StudyVariants,
    specs: list[WeightSpec],
    chained: bool,
    *bases: Array,
) -> list[SegmentWeights]:
    """The bases come apart from their groups, as only a call's own arguments can be `Shared`."""
    return fit_weights(list(map(LdSamples, genotypes, bases)), segment, variants, specs, chained)
