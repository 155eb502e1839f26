"""Fitting many regions, each as a small genome of its own, in tasks that keep all threads busy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from zeroest_cli.estimators.catalogue import expanded
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.estimate import Estimate, no_estimate
from zeroest_cli.execution.engine import Engine, Shared
from zeroest_cli.execution.resources import Need, Resources
from zeroest_cli.grm.passes import Passes
from zeroest_cli.grm.reference import StudyAndReference
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.band import BLOCK, MAX_CONTEXT
from zeroest_cli.results import RegionRow, TraitSummary
from zeroest_cli.settings import Method, Settings
from zeroest_cli.spool import BYTES_PER_ROW, Spool
from zeroest_cli.steps.budget import ROW_BYTES, matrix_needs, planner_of
from zeroest_cli.steps.fit.unfiltered import Probing, fit_unfiltered
from zeroest_cli.steps.load import Study
from zeroest_cli.steps.plan import Job, Plan
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, in_batches, prepare_traits
from zeroest_cli.study.variants.regions import Placed

# Regions of more calls than this get all the threads, one region at a time.
_TASK_CALLS = 100_000_000
_REGIONS_PER_TASK, _RESULTS_PER_GRAPH = 16, 4096
# Of a loaded region, in single precision.
_MATRIX_COPIES = 8
_PROBED_COLUMNS, _FACTOR_BYTES = 40, 4 * (MAX_CONTEXT + BLOCK)
_DEFAULT_ESTIMATORS, _TRAITS_DRAWN = 3, 12
_EMPTY = no_estimate("no variants")

Batch = Sequence[PreparedTrait]
Estimates = list[dict[str, Estimate]]


class _Piece(NamedTuple):
    """One region's variants, its own stream of probes, and which of a batch's traits it is for."""

    groups: StudyAndReference
    stream: int
    traits: slice

    @property
    def variants(self) -> int:
        return len(self.groups.position)


def region_needs(settings: Settings, regions: Sequence[Placed], job: Job) -> list[Need]:
    largest, cis = max(region.size for region in regions), settings.regions.cis
    rows = len(regions) * (1 if cis else job.traits)
    row_bytes = BYTES_PER_ROW if settings.spooled else ROW_BYTES
    estimators = len(expanded(settings.method.estimator)) or _DEFAULT_ESTIMATORS
    drawn = settings.report * len(regions) * (1 if cis else min(job.traits, _TRAITS_DRAWN))
    # The regions themselves, and one graph's estimates.
    listed = 600 * len(regions) + ROW_BYTES * estimators * min(rows, _RESULTS_PER_GRAPH)
    plan = planner_of(settings)(job)
    return [
        Need("the results", row_bytes * rows * estimators + 2 * ROW_BYTES * drawn + listed, True),
        Need("one region", _region_bytes(settings.method, plan, job.samples, largest)),
    ]


def _region_bytes(method: Method, plan: Plan, samples: int, variants: int) -> float:
    """For the regions of up to this many variants."""
    loaded = min(variants, plan.exact_region_variants)
    matrices = (need.size for need in matrix_needs(method, samples, variants))
    return max(4 * _MATRIX_COPIES * samples * loaded + 48 * loaded**2, *matrices, 0)


def _fit_piece(piece: _Piece, batch: Batch, plan: Plan, seed: int, engine: Engine) -> Estimates:
    rounded = piece.variants >= plan.rounded_region_variants
    passes = Passes.fit(piece.groups, engine, rounded, halve=False)
    operator, probing = StreamedOperator(piece.groups, passes), None
    if piece.variants > plan.exact_region_variants:
        probes = Probes.draw(operator, plan.region_probes, seed, piece.stream)
        form_grm = piece.variants >= (plan.formed_region_variants or math.inf)
        probing = Probing(probes, form_grm, plan.most_passes)
    return fit_unfiltered(operator, batch[piece.traits], probing, seed)


def _fit_pieces(
    pieces: list[_Piece], batch: Batch, plan: Plan, seed: int, engine: Engine
) -> list[Estimates]:
    return [_fit_piece(piece, batch, plan, seed, engine) for piece in pieces]


def _largest_in_a_task(plan: Plan, samples: int, share: Resources) -> int:
    """In variants. A task has only its `share` of the memory, and cannot spill its whitening."""
    most = 0
    if share.columns(samples) >= _PROBED_COLUMNS:
        most = min(_TASK_CALLS // samples, share.kept_bytes // _FACTOR_BYTES)
    if plan.formed_region_variants and 4 * samples**2 > share.kept_bytes:
        most = min(most, plan.formed_region_variants - 1)
    return max(most, plan.exact_region_variants)


def _fit_batch(
    groups: StudyAndReference,
    work: Sequence[tuple[Placed, slice]],
    batch: Batch,
    method: Method,
    plan: Plan,
    engine: Engine,
) -> Iterator[Estimates]:
    """Estimates for each region and its traits, in order. Small regions share a task."""
    resources, samples = engine.resources, groups.study.source.samples
    inline = Engine(resources.for_one_thread())
    most = _largest_in_a_task(plan, samples, inline.resources)
    largest = max((at.size for at, _ in work if at.size <= most), default=1)
    threads = resources.at_once(_region_bytes(method, plan, samples, largest))
    together = engine.within(replace(resources, threads=threads))
    rows = max((len(batch[traits]) for _, traits in work), default=1)
    at_once = max(2 * threads, _RESULTS_PER_GRAPH // rows)
    for offset in range(0, len(work), at_once):
        part, shared = work[offset : offset + at_once], Shared(batch)
        pieces = [_Piece(groups.take(at.variants), at.first + 1, traits) for at, traits in part]
        small = [piece for piece in pieces if piece.variants <= most]
        step = max(1, min(_REGIONS_PER_TASK, len(small) // (8 * engine.resources.threads)))
        tasks = (small[k : k + step] for k in range(0, len(small), step))
        calls = [(_fit_pieces, task, shared, plan, method.seed, inline) for task in tasks]
        done = chain.from_iterable(together.gather("Fitting regions", calls))
        for piece in pieces:
            is_small = piece.variants <= most
            yield next(done) if is_small else _fit_piece(piece, batch, plan, method.seed, engine)


def fit_regions(
    study: Study,
    regions: Sequence[Placed],
    estimators: Sequence[str],
    cis: bool,
    method: Method,
    plan: Plan,
    engine: Engine,
) -> tuple[Spool[RegionRow], list[TraitSummary]]:
    """Rows by region, then by trait. With `cis`, a region has only the trait of its name."""
    # Every thread holds a region's vectors, which with `cis` are only one trait's.
    sharers = 1 if cis else engine.resources.threads
    columns = engine.resources.columns(len(study.ids)) // sharers
    prepared = prepare_traits(study.traits, study.covariates, estimators)
    order = {trait.name: k for k, trait in enumerate(study.traits)}
    entries = Spool[RegionRow]()
    summaries = []
    for batch in in_batches(prepared, 32, max(columns, 1)):
        summaries += [trait.summary for trait in batch]
        by_name = {trait.summary.name: slice(k, k + 1) for k, trait in enumerate(batch)}
        wanted = (by_name.get(at.region.name) if cis else slice(None) for at in regions)
        pairs = [(k, traits) for k, traits in enumerate(wanted) if traits]
        work = [(regions[k], traits) for k, traits in pairs if regions[k].size]
        fitted = _fit_batch(study.groups, work, batch, method, plan, engine)
        for k, traits in pairs:
            at, ids = regions[k].region, study.variants.ids[regions[k].variants]
            empty = (dict.fromkeys(trait.estimators, _EMPTY) for trait in batch[traits])
            estimates = next(fitted) if len(ids) else empty
            for trait, by_estimator in zip(batch[traits], estimates, strict=True):
                key = k * len(order) + order[trait.summary.name]
                for row in trait.rows(by_estimator, ids):
                    entries.add(key, RegionRow(at.name, at.chromosome, at.start, at.end, row))
    return entries, sorted(summaries, key=lambda summary: order[summary.name])
