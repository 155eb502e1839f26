"""The passes that partition each trait's h2: the filter, then the scores of every variant."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, side_by_side
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.solver import Filter, Level, settle
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.partition.category_forms import (
    StretchForms,
    add_pairs,
    noise_columns,
    stretch_count,
)
from zeroest_cli.estimators.partition.effect_model import EffectModel, most_columns
from zeroest_cli.estimators.partition.joint_fit import (
    CHEAP_CALLS,
    REFERENCE_PROBES,
    Calibration,
    probe_count,
)
from zeroest_cli.estimators.partition.shares import PartitionFit, partition
from zeroest_cli.execution.resources import Need
from zeroest_cli.grm.operator import ROUGH
from zeroest_cli.grm.streamed import SCORED_VARIANTS, StreamedOperator
from zeroest_cli.results import Row
from zeroest_cli.settings import Method, Settings
from zeroest_cli.spool import BYTES_PER_ROW
from zeroest_cli.steps.budget import ROW_BYTES, Sizes, genome_needs
from zeroest_cli.steps.fit.genome import GenomeFit
from zeroest_cli.steps.grms import Kernels
from zeroest_cli.steps.load import Study
from zeroest_cli.study.annotations.bins import most_bins
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, prepare_traits

_TRAITS_AT_ONCE, _DRAWN_AT_ONCE = 64, 32
# Traits and probes have nearly one covariance, so what the filter leaves unsolved mostly cancels.
# These are for cheap passes and for dear ones. The second moves a share by under 0.1 of its error.
_LEEWAY = (10, 50)


def partition_needs(settings: Settings, sizes: Sizes) -> list[Need]:
    n, p = sizes.samples, len(sizes.variants)
    count = sizes.annotations or most_bins(settings.annotations.by, sizes.variants)
    columns = most_columns(count) + 2
    probes = probe_count(columns, n, p, settings.method.probes)
    traits = min(sizes.traits, _TRAITS_AT_ONCE)
    pairs = 4 * probes**2 * (columns + 10) + 60 * columns**2
    stretches = 8 * stretch_count(p) * columns * (4 * REFERENCE_PROBES + traits)
    # The probes as drawn and as filtered. The scores in flight, and F for some of them.
    vectors = 4 * n * (6 * probes + 3 * traits) + 4 * p * _DRAWN_AT_ONCE
    block = min(p, SCORED_VARIANTS) * (24 * columns + 12 * (sizes.threads + 1) * probes)
    each = BYTES_PER_ROW if settings.spooled else ROW_BYTES
    return [
        *genome_needs(settings.method, sizes),
        Need("partitioning", pairs + stretches + vectors + block + p * (150 + count), True),
        Need("the results", each * sizes.traits * count, True),
    ]


def _draw(operator: StreamedOperator, count: int, seed: int) -> Probes:
    """A few at a time, as their signs take a row for each variant."""
    parts = [
        Probes.draw(operator, (min(_DRAWN_AT_ONCE, count - start),) * 2, seed, 1, start)
        for start in range(0, count, _DRAWN_AT_ONCE)
    ]
    return Probes(np.hstack([own.signal for own in parts]), np.hstack([own.noise for own in parts]))


class _Passes:
    """Those of one design and one filter."""

    def __init__(self, kernels: Kernels, model: EffectModel, design: Design, level: Level) -> None:
        self._operator, self._at_once = kernels.main, kernels.columns
        self._model, self._design, self._level = model, design, level
        self._leeway = _LEEWAY[self._operator.samples * self._operator.variants > CHEAP_CALLS]
        self._noise = noise_columns(design.diagonal(kernels.for_moments[0]))

    def filtered(self, vectors: Array) -> Array:
        design, level, parts = self._design, self._level, []
        if not level.h:
            return vectors
        for part in np.array_split(vectors, math.ceil(vectors.shape[1] / self._at_once), axis=1):
            run = Filter.of(design, level.h, level.unit, part, self._leeway)
            # Rounding adds a little noise to traits and probes alike, so it cancels.
            settle(self._operator, [[run]], ROUGH)
            parts.append(run.solution)
        return np.hstack(parts)

    def like_the_model(self, probes: Probes) -> Array:
        """With the covariance V = h K / unit + 1 - h."""
        design, h = self._design, self._level.h
        signal = np.float32(math.sqrt(h / self._level.unit)) * design.restrict(probes.signal)
        return design.project(signal + np.float32(math.sqrt(1 - h)) * probes.noise[design.rows])

    def _scores(self, filtered: Array) -> Iterator[tuple[int, Array, Array]]:
        """For each run of variants: the first, their columns of F, and their scores."""
        scaled = filtered / np.float32(math.sqrt(self._level.unit))
        vectors, _ = side_by_side(self._operator, [(self._design, scaled)])
        for span, scores in self._operator.scores(vectors):
            yield span.start, self._model.columns(span), scores

    def calibration(self, filtered: Array) -> Calibration:
        model, count, engine = self._model, filtered.shape[1], self._operator.engine.local()
        pairs = np.zeros((len(self._noise) + model.size, count, count), np.float32)
        noise, genetic = np.split(pairs, [len(self._noise)])
        add_pairs(noise, self._noise.astype(np.float32), filtered)
        stretches = StretchForms.empty(model.variants, model.size, 1 + REFERENCE_PROBES)
        threads = engine.resources.threads
        for start, columns, scores in self._scores(filtered):
            shares = [(genetic[k::threads], columns[k::threads]) for k in range(threads)]
            engine.gather("Pairing the probes", [(add_pairs, *own, scores) for own in shares])
            squares = np.square(scores)
            stretches.add(
                start, columns, np.c_[squares.mean(axis=1), squares[:, :REFERENCE_PROBES]]
            )
        return Calibration(model, self._level.h, pairs, stretches.sums)

    def forms(self, filtered: Array) -> Iterator[tuple[Array, Array]]:
        """For each trait: those of the noise, and the others by stretch."""
        stretches = StretchForms.empty(self._model.variants, self._model.size, filtered.shape[1])
        for start, columns, scores in self._scores(filtered):
            stretches.add(start, columns, np.square(scores))
        return zip((self._noise @ np.square(filtered)).T, stretches.sums, strict=True)


def _filter_for(
    trait: PreparedTrait, headline: Row, fit: GenomeFit, operator: StreamedOperator
) -> tuple[Design, Level]:
    """That of the headline. Under --ld none, which has no weights to share, it is near its h2."""
    pcgc = trait.threshold if headline.estimator == "pcgc" else None
    design = pcgc.design if pcgc else trait.design
    if not pcgc and (level := fit.levels.get(headline.trait)):
        return design, level
    h = 0 if pcgc else round(float(np.clip(headline.h2, 0.1, 0.8)), 1)
    return design, Level.unmatched(h, design, operator)


def _response(trait: PreparedTrait, design: Design) -> tuple[Array, float]:
    """With variance one; and the share of that which an h2 of one would explain."""
    if not trait.threshold or design is not trait.threshold.design:
        return trait.response, 1.0
    response = trait.threshold.response
    variance = float(response @ response) / design.residual_df
    return response / math.sqrt(variance), trait.threshold.unit / variance


def fit_partitions(
    study: Study,
    kernels: Kernels,
    estimators: Sequence[str],
    genome: GenomeFit,
    model: EffectModel,
    method: Method,
) -> Iterator[tuple[PreparedTrait, PartitionFit | None]]:
    """Traits with the same samples and filter share their probes. One with no h2 has no fit."""
    operator, headlines = kernels.main, {row.trait: row for row in genome.rows if row.headline}
    count = probe_count(model.size + 2, operator.samples, operator.variants, method.probes)
    probes = _draw(operator, count, method.seed)
    prepared = prepare_traits(study.traits, study.covariates, estimators)
    for _, same in groupby(prepared, lambda trait: trait.design):
        alike: dict[tuple[Design, Level], list[PreparedTrait]] = {}
        for trait in same:
            if math.isnan((row := headlines[trait.summary.name]).h2):
                yield trait, None
            else:
                alike.setdefault(_filter_for(trait, row, genome, operator), []).append(trait)
        for (design, level), traits in alike.items():
            passes, calibration = _Passes(kernels, model, design, level), None
            for start in range(0, len(traits), _TRAITS_AT_ONCE):
                batch = traits[start : start + _TRAITS_AT_ONCE]
                responses, units = zip(*(_response(trait, design) for trait in batch), strict=True)
                drawn = [] if calibration else [passes.like_the_model(probes)]
                filtered = passes.filtered(np.column_stack([*drawn, *responses]).astype(np.float32))
                calibration = calibration or passes.calibration(filtered[:, :count])
                forms = passes.forms(filtered[:, -len(batch) :])
                for trait, own, unit in zip(batch, forms, units, strict=True):
                    row = headlines[trait.summary.name]
                    headline = Estimate(row.h2, 1 - row.h2, h2_se=row.h2_se)
                    yield trait, partition(calibration, own, headline, unit)
