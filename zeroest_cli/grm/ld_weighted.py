"""The LD-weighted matrices K_w = X W X', whose weights are solved for as they are needed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Shared
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm.operator import ROUGH, Later, WeightedGrm
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.weights.copies import FINGERPRINTS, Copies, are_dense
from zeroest_cli.ld.weights.responses import fit_weights
from zeroest_cli.ld.weights.spec import UNFILTERED, WeightSpec
from zeroest_cli.ld.weights.window_ld import LdSamples, StudyVariants, most_held_bytes
from zeroest_cli.ld.windows import Segment, plan_segments

T = TypeVar("T")


class LdWeighting:
    """`samples` show the LD. If `chained`, a segment's windows are solved as a chain."""

    def __init__(
        self, plain: StreamedOperator, samples: Sequence[LdSamples], chained: bool
    ) -> None:
        self._plain, self._samples, self._chained = plain, samples, chained
        self._grms: dict[WeightSpec, WeightedGrm[StreamedOperator]] = {}
        groups = plain.groups
        self._fingerprints: Later[Array] | None = None
        if chained and are_dense(
            plan_segments(groups.chromosome, groups.position, groups.window, chained)
        ):
            # Any vectors find the same copies, so these need no seed of the run's.
            vectors = np.random.default_rng(0).standard_normal((plain.samples, FINGERPRINTS))
            self._fingerprints = plain.loadings(vectors, ROUGH)

    @cached_property
    def _copies(self) -> Copies:
        if self._fingerprints is None:
            return Copies.none(self._plain.variants)
        return Copies.find(self._fingerprints()[1], self._plain.groups.chromosome)

    def on_segments(self, label: str, task: Callable[..., T], most: int | None = None) -> list[T]:
        """The task on every segment, or on the `most` that are evenly spread."""
        groups, engine, copies = self._plain.groups, self._plain.engine, self._copies
        loci = groups.chromosome[copies.kept], groups.position[copies.kept]
        segments = plan_segments(*loci, groups.window, self._chained, copies.most_context)
        count = min(most or len(segments), len(segments))
        segments = [segments[(2 * k + 1) * len(segments) // (2 * count)] for k in range(count)]
        held = most_held_bytes(
            segments,
            samples=sum(group.genotypes.source.samples for group in self._samples),
            bits=max(group.genotypes.source.bits for group in self._samples),
            covariates=self._samples[0].basis.shape[1],
            chained=self._chained,
        )
        bases, scales, calls = [Shared(g.basis) for g in self._samples], np.sqrt(copies.counts), []
        for segment in segments:
            kept, scale = copies.kept[segment.span], scales[segment.span]
            genotypes = [group.genotypes.take(kept).times(scale) for group in self._samples]
            engine.tally.calls_read += sum(part.source.stored_calls for part in genotypes)
            variants = StudyVariants.of(groups.study.take(kept).times(scale), groups.kurtosis[kept])
            calls.append((_run, task, genotypes, segment, variants, self._chained, *bases))
        engine = engine.within(replace(engine.resources, threads=engine.resources.at_once(held)))
        return engine.gather(label, calls)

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
        by_segment = self.on_segments("Solving for the weights", partial(fit_weights, specs=specs))
        of_variant = self._copies.of_variant
        for spec, parts in zip(specs, zip(*by_segment, strict=True), strict=True):
            complete = np.sum([part.complete for part in parts], axis=0)
            seen = np.sum([part.seen for part in parts], axis=0)
            (response, nu), (seen_response, seen_nu) = complete.tolist(), seen.tolist()
            weights = np.concatenate([part.weights for part in parts])[of_variant]
            self._grms[spec] = WeightedGrm(
                self._plain.weighted_by(weights),
                spec,
                weights,
                near_response=seen_response,
                captured_variance_fraction=response / nu / (seen_response / seen_nu),
            )
            if spec == UNFILTERED:
                self._ld_scores = np.concatenate([part.ld_scores for part in parts])[of_variant]


def _run(
    task: Callable[..., T],
    genotypes: list[ScaledGenotypes],
    segment: Segment,
    variants: StudyVariants,
    chained: bool,
    *bases: Array,
) -> T:
    """The bases come apart from their groups, as only a call's own arguments can be `Shared`."""
    return task(list(map(LdSamples, genotypes, bases)), segment, variants, chained=chained)
