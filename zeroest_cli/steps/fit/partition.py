"""The passes that partition each trait's h2: the filter, then the scores of every variant."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Component, Forms, measure
from zeroest_cli.estimators.core.design import Columns, Design
from zeroest_cli.estimators.core.probes import ProbeCounts, Probes
from zeroest_cli.estimators.core.solver import REML_LEEWAY, Solution, System
from zeroest_cli.estimators.core.working_model import PARTITION_GRID, WorkingModel
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.loci.confirm import LargeLoci
from zeroest_cli.estimators.partition.category_forms import (
    REFERENCE_PROBES,
    Categories,
    add_pairs,
    noise_components,
    on_columns,
    stretch_count,
)
from zeroest_cli.estimators.partition.effect_model import Candidates, EffectModel, most_columns
from zeroest_cli.estimators.partition.joint_fit import JointFit, JointModel
from zeroest_cli.estimators.partition.probed_shares import ProbedShares, SharesWithLoci
from zeroest_cli.estimators.partition.scan import FitTraits, ScannedFit, most_scan_columns, scan
from zeroest_cli.estimators.partition.shares import PartitionFit, share_out
from zeroest_cli.execution.resources import Need
from zeroest_cli.grm.operator import ROUGH, SCORED_VARIANTS
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.settings import Settings
from zeroest_cli.spool import BYTES_PER_ROW
from zeroest_cli.steps.budget import ROW_BYTES, Listing, genome_needs, planner_of
from zeroest_cli.steps.fit.genome import GenomeFit
from zeroest_cli.steps.fit.loci import SetAside, read_variants
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import Study
from zeroest_cli.steps.plan import PARTITION_TRAITS_AT_ONCE, Plan
from zeroest_cli.study.annotations.bins import most_bins
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, prepare_traits

_DRAWN_AT_ONCE = 32


def noise_count(settings: Settings) -> int:
    """At most how many of a partition's components need no genotypes."""
    return 2 + len(settings.design.random)


def partition_needs(settings: Settings, listing: Listing) -> list[Need]:
    job = listing.job
    n, p, traits = job.samples, job.variants, min(job.traits, PARTITION_TRAITS_AT_ONCE)
    by, scanned = settings.annotations.by, listing.scanned
    count = listing.annotations or most_bins(by, listing.variants)
    components = most_columns(count + bool(scanned)) + noise_count(settings)
    probes = planner_of(settings)(replace(job, components=components)).partition_probes
    if scanned:  # A batch's columns are held beside the joint model's, and one model's part.
        components = 2 * components + most_scan_columns(count, scanned)
    pairs = 4 * probes**2 * (components + 10) + 60 * components**2
    stretches = 8 * stretch_count(p) * components * (4 * REFERENCE_PROBES + traits)
    # The probes as drawn and as filtered.
    vectors = (
        4 * n * ((6 + 8 * len(settings.design.random)) * probes + 3 * traits)
        + 4 * p * _DRAWN_AT_ONCE
    )
    # The scores in flight, once more than there are threads, and F for some of them.
    scores = min(p, SCORED_VARIANTS) * 12 * (probes + traits)
    features = min(p, SCORED_VARIANTS) * 24 * components + p * (150 + count)
    held = pairs + stretches + vectors + scores + features
    row_bytes = BYTES_PER_ROW if settings.spooled else ROW_BYTES
    return [
        *genome_needs(settings.method, listing),
        Need("partitioning", held, lasting=True, per_thread=scores),
        Need("the results", row_bytes * job.traits * (count + scanned), lasting=True),
        Need("the scan", ROW_BYTES * traits * scanned, lasting=True),
    ]


class _Target(NamedTuple):
    """A trait as its headline saw it: PCGC has a design and a response of its own."""

    trait: PreparedTrait
    headline: Estimate
    design: Design
    response: Array  # Of variance one.
    unit: float  # The share of that variance which an h2 of one would explain.
    loci: LargeLoci | None = None  # If they have been taken out of the response.
    staying: Array = np.zeros(0)  # The shares of the trait's other large loci.


class TraitParts(NamedTuple):
    """A trait with no h2 has no fits."""

    trait: PreparedTrait
    joint: PartitionFit | None = None
    scanned: Sequence[ScannedFit] = ()


def fit_partitions(
    study: Study,
    grms: Grms,
    estimators: Sequence[str],
    genome: GenomeFit,
    model: EffectModel,
    probe_count: int,
) -> Iterator[TraitParts]:
    """Traits with the same samples and filter share their probes."""
    scanned = [annotation.values for annotation in study.scanned]
    factors = study.records.factors if study.records else []
    probes = _draw(grms.main, probe_count, grms.seed).with_factors(factors, grms.seed)
    prepared = prepare_traits(study.traits, study.covariates, estimators)
    for _, traits in groupby(prepared, lambda trait: trait.design):
        alike: dict[tuple[Design, WorkingModel], list[_Target]] = {}
        for trait in traits:
            name = trait.summary.name
            if math.isnan(genome.headlines[name].h2):
                yield TraitParts(trait)
                continue
            target = _target(trait, genome)
            working = genome.working_model(name, target.design, grms.main, PARTITION_GRID)
            if name in genome.set_aside and genome.headlines[name].large_loci:
                target, working = _without_loci(
                    target, genome.set_aside[name], working, model, grms
                )
            alike.setdefault((target.design, working), []).append(target)
        for (design, working), targets in alike.items():
            yield from _Passes(grms, model, design, working).fit(targets, probes, scanned)


def _draw(operator: StreamedOperator, count: int, seed: int) -> Probes:
    """A few at a time, as their signs take a row for each variant."""
    parts = []
    for start in range(0, count, _DRAWN_AT_ONCE):
        size = min(_DRAWN_AT_ONCE, count - start)
        parts.append(Probes.draw(operator, ProbeCounts(size, size), seed, 1, start))
    return Probes(
        np.hstack([part.signal for part in parts]), np.hstack([part.noise for part in parts])
    )


def _target(trait: PreparedTrait, genome: GenomeFit) -> _Target:
    row, threshold = genome.headlines[trait.summary.name], trait.threshold
    headline = Estimate(row.h2, 1 - row.h2, h2_se=row.h2_se)
    if not (threshold and row.estimator == "pcgc"):
        # A factor of few levels may show less than its variance, or more.
        scale = trait.summary.variance / (row.tau2 + row.sigma2) if genome.components else 1
        return _Target(trait, headline, trait.design, trait.response * scale**0.5, unit=1.0)
    variance = float(threshold.response @ threshold.response) / threshold.design.residual_df
    response = threshold.response / math.sqrt(variance)
    return _Target(trait, headline, threshold.design, response, threshold.unit / variance)


def _without_loci(
    target: _Target, set_aside: SetAside, working: WorkingModel, model: EffectModel, grms: Grms
) -> tuple[_Target, WorkingModel]:
    """A locus stays in the trait if a variant in other categories could be the causal one."""
    loci, design = set_aside.loci, target.design
    placed = np.flatnonzero([model.share_categories(rivals) for rivals in loci.rivals])
    target = target._replace(staying=np.delete(loci.whole_shares, placed))
    if not len(placed):
        return target, working
    columns = design.project(design.take(read_variants(grms.main, loci.variants[placed])))
    taken = loci.only(placed, columns, target.response, design.residual_df)
    rest: Array = (target.response - columns @ taken.effects) / np.sqrt(taken.left)
    is_most = taken.shares.sum() > loci.shares.sum() / 2
    return target._replace(response=rest, loci=taken), set_aside.model if is_most else working


def _leeway(plan: Plan) -> float:
    if plan.sweep_partition:
        return plan.partition_leeway
    # Unrounded products take chunks of any length, which move their last bits. Conjugate gradients
    # that stop early magnify those along K's largest eigenvectors, and so move the errors.
    return plan.partition_leeway * (REML_LEEWAY if plan.rounded_products else 0.1)


class _Passes:
    """Those of one design and one filter."""

    def __init__(
        self, grms: Grms, model: EffectModel, design: Design, working: WorkingModel
    ) -> None:
        self._grms, self._model, self._design, self._working = grms, model, design, working
        residuals = noise_components(grms.main.samples, design.diagonal(grms.for_moments.operator))
        shares = [share for _, share in working.factors]
        self._noise = np.r_[working.residual, np.zeros(len(residuals) - 1), shares]
        self._noises: list[Component] = [*residuals, *(factor for factor, _ in working.factors)]

    def _components(self, columns: EffectModel | Candidates) -> list[Component]:
        operator, unit = self._grms.main, self._working.unit
        return [*self._noises, Categories(operator, columns, unit, self._add_pairs_on_threads)]

    def _fitted(self, joint: JointModel, forms: Forms, k: int, target: _Target) -> ProbedShares:
        """For the trait in column k of the `forms`."""
        assert forms.by_stretch is not None
        fit, headline = JointFit(joint, forms.values[:, k], forms.by_stretch[k]), target.headline
        if target.loci:
            df = self._design.residual_df
            return SharesWithLoci(fit, headline, target.loci, target.staying, df)
        return ProbedShares(fit, headline, target.unit, target.staying)

    def _prepare_scan(
        self,
        batch: Sequence[_Target],
        traits: list[Columns],
        probes: list[Columns],
        union: Candidates,
    ) -> FitTraits:
        [on_traits], [on_probes] = measure(self._components(union), traits, probes)

        def fit_traits(model: EffectModel, places: Array) -> list[ScannedFit]:
            joint = JointModel(model, self._working.h, on_columns(on_probes, places), self._noise)
            forms = on_columns(on_traits, places)
            return [
                ScannedFit.of(model, self._fitted(joint, forms, k, target), target.headline)
                for k, target in enumerate(batch)
            ]

        return fit_traits

    def fit(
        self, targets: Sequence[_Target], probes: Probes, scanned: Sequence[Array]
    ) -> Iterator[TraitParts]:
        """The probes go through the passes with the first batch of traits. A scan keeps them."""
        joint, probes_converged, kept_probes = None, True, list[Columns]()
        for start in range(0, len(targets), PARTITION_TRAITS_AT_ONCE):
            batch = targets[start : start + PARTITION_TRAITS_AT_ONCE]
            columns = [] if joint else [self._like_the_model(probes)]
            columns += [target.response for target in batch]
            filtered, converged = self._filter(np.column_stack(columns).astype(np.float32))
            traits = [filtered.take(slice(-len(batch), None))]
            new_probes = [] if joint else [filtered.take(slice(-len(batch)))]
            [forms], on_probes = measure(self._components(self._model), traits, new_probes)
            if not joint:
                joint = JointModel(self._model, self._working.h, on_probes[0], self._noise)
                probes_converged, kept_probes = converged, new_probes * bool(scanned)

            prepare = partial(self._prepare_scan, batch, traits, kept_probes)
            scans = scan(self._model, scanned, len(batch), prepare)
            for k, target in enumerate(batch):
                shares = self._fitted(joint, forms, k, target)
                partition = share_out(self._model, shares, target.headline)
                partition = replace(partition, settled=converged and probes_converged)
                yield TraitParts(target.trait, partition, scans[k])

    def _like_the_model(self, probes: Probes) -> Array:
        """With the working model's covariance."""
        design, working = self._design, self._working
        mixed = np.float32(math.sqrt(working.h / working.unit)) * design.restrict(probes.signal)
        mixed += np.float32(math.sqrt(working.residual)) * probes.noise[design.rows]
        for (_, share), effects in zip(working.factors, probes.factors, strict=True):
            mixed += np.float32(math.sqrt(share)) * effects[design.rows]
        return design.project(mixed)

    def _filter(self, vectors: Array) -> Solution:
        design, plan = self._design, self._grms.plan
        if not self._working.h:
            return Solution(Columns(design, vectors), converged=True)
        solver = self._grms.solver(plan.sweep_partition)
        batches = math.ceil(vectors.shape[1] / (plan.batch_columns or vectors.shape[1]))
        solutions = []
        for part in np.array_split(vectors, batches, axis=1):
            system = System(Columns(design, part), self._working, _leeway(plan))
            # Rounding adds a little noise to traits and probes alike, so it cancels.
            solutions += solver.solve([system], ROUGH)
        if batches == 1:
            return solutions[0]
        filtered = np.hstack([solution.columns.vectors for solution in solutions])
        converged = all(solution.converged for solution in solutions)
        return Solution(Columns(design, filtered), converged)

    def _add_pairs_on_threads(self, grams: Array, columns: Array, scores: Array) -> None:
        engine = self._grms.main.engine.local()
        threads = engine.resources.threads
        calls = [
            (add_pairs, grams[k::threads], columns[k::threads], scores) for k in range(threads)
        ]
        engine.gather("Pairing the probes", calls)
