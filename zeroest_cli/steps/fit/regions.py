"""Fitting many regions, each as a small genome of its own, in tasks that keep all threads busy."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from zeroest_cli.estimators.catalogue import expanded
from zeroest_cli.estimators.core.probes import Probes, probe_counts
from zeroest_cli.estimators.estimate import Estimate, no_estimate
from zeroest_cli.execution.engine import Engine, Shared
from zeroest_cli.execution.resources import Need
from zeroest_cli.grm.passes import Passes
from zeroest_cli.grm.reference import StudyAndReference
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.band import BLOCK, MAX_CONTEXT
from zeroest_cli.results import RegionRow, TraitSummary
from zeroest_cli.settings import Method, Settings
from zeroest_cli.spool import BYTES_PER_ROW, Spool
from zeroest_cli.steps.budget import ROW_BYTES, Sizes, matrix_needs
from zeroest_cli.steps.fit.unfiltered import fit_traits
from zeroest_cli.steps.load import Study
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, in_batches, prepare_traits
from zeroest_cli.study.variants.regions import Placed

# Up to these sizes, loading a region and taking exact traces is faster than probing it.
_EXACT_VARIANTS, _EXACT_CALLS = 600, 8_000_000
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


def _loaded_bytes(samples: int, variants: int) -> int:
    """For the largest region of up to `variants` that gets exact traces."""
    variants = min(variants, _EXACT_VARIANTS, _EXACT_CALLS // samples)
    return 4 * _MATRIX_COPIES * samples * variants + 48 * variants**2


def region_needs(settings: Settings, regions: Sequence[Placed], sizes: Sizes) -> list[Need]:
    largest, cis = max(region.size for region in regions), settings.regions.cis
    rows = len(regions) * (1 if cis else sizes.traits)
    each = BYTES_PER_ROW if settings.spooled else ROW_BYTES
    estimators = len(expanded(settings.method.estimator)) or _DEFAULT_ESTIMATORS
    drawn = settings.report * len(regions) * (1 if cis else min(sizes.traits, _TRAITS_DRAWN))
    # The regions themselves, and one graph's estimates.
    listed = 600 * len(regions) + ROW_BYTES * estimators * min(rows, _RESULTS_PER_GRAPH)
    return [
        Need("the results", each * rows * estimators + 2 * ROW_BYTES * drawn + listed, True),
        Need("one region", _region_bytes(settings.method, sizes.samples, largest)),
    ]


def _region_bytes(method: Method, samples: int, variants: int) -> float:
    matrices = (need.size for need in matrix_needs(method, samples, variants))
    return max(_loaded_bytes(samples, variants), *matrices, 0)


def _fit_piece(piece: _Piece, batch: Batch, method: Method, engine: Engine) -> Estimates:
    operator = StreamedOperator(piece.groups, engine, Passes.fit(piece.groups, engine, halve=False))
    n, p, probes = operator.samples, operator.variants, None
    if p > _EXACT_VARIANTS or n * p > _EXACT_CALLS:
        counts = probe_counts(method.probes or 23, n, p, designs=1)
        probes = Probes.draw(operator, counts, method.seed, piece.stream)
    return fit_traits(operator, batch[piece.traits], probes, method.seed)


def _fit_pieces(pieces: list[_Piece], *common: Any) -> list[Estimates]:
    return [_fit_piece(piece, *common) for piece in pieces]


def _fit_batch(
    groups: StudyAndReference,
    work: Sequence[tuple[Placed, slice]],
    batch: Batch,
    method: Method,
    engine: Engine,
) -> Iterator[Estimates]:
    """Estimates for each region and its traits, in order. Small regions share a task."""
    resources, samples = engine.resources, groups.study.source.samples
    own = resources.for_one_thread()
    # A task has only its share of the vectors, and cannot spill its whitening.
    roomy = own.columns(samples) >= _PROBED_COLUMNS
    most = min(_TASK_CALLS // samples, own.kept_bytes // _FACTOR_BYTES) if roomy else 0
    most, inline = max(most, min(_EXACT_VARIANTS, _EXACT_CALLS // samples)), Engine(own)
    largest = max((at.size for at, _ in work if at.size <= most), default=1)
    threads = resources.at_once(_region_bytes(method, samples, largest))
    together = engine.within(replace(resources, threads=threads))
    rows = max((len(batch[traits]) for _, traits in work), default=1)
    at_once = max(2 * threads, _RESULTS_PER_GRAPH // rows)
    for offset in range(0, len(work), at_once):
        part, shared = work[offset : offset + at_once], Shared(batch)
        pieces = [_Piece(groups.take(at.variants), at.first + 1, traits) for at, traits in part]
        small = [piece for piece in pieces if len(piece.groups.position) <= most]
        step = max(1, min(_REGIONS_PER_TASK, len(small) // (8 * engine.resources.threads)))
        tasks = (small[k : k + step] for k in range(0, len(small), step))
        calls = [(_fit_pieces, task, shared, method, inline) for task in tasks]
        done = (found for task in together.gather("Fitting regions", calls) for found in task)
        for piece in pieces:
            is_small = len(piece.groups.position) <= most
            yield next(done) if is_small else _fit_piece(piece, batch, method, engine)


def fit_regions(
    study: Study,
    regions: Sequence[Placed],
    estimators: Sequence[str],
    cis: bool,
    method: Method,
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
    for batch in in_batches(prepared, 32, columns):
        summaries += [trait.summary for trait in batch]
        own = {trait.summary.name: slice(k, k + 1) for k, trait in enumerate(batch)}
        wanted = (own.get(at.region.name) if cis else slice(None) for at in regions)
        pairs = [(k, traits) for k, traits in enumerate(wanted) if traits]
        work = [(regions[k], traits) for k, traits in pairs if regions[k].size]
        fitted = _fit_batch(study.groups, work, batch, method, engine)
        for k, traits in pairs:
            at, ids = regions[k].region, study.variants.ids[regions[k].variants]
            empty = (dict.fromkeys(trait.estimators, _EMPTY) for trait in batch[traits])
            estimates = next(fitted) if len(ids) else empty
            for trait, found in zip(batch[traits], estimates, strict=True):
                key = k * len(order) + order[trait.summary.name]
                for row in trait.rows(found, ids):
                    entries.add(key, RegionRow(at.name, at.chromosome, at.start, at.end, row))
    return entries, sorted(summaries, key=lambda summary: order[summary.name])
