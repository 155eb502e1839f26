"""Fitting many regions, each as a small genome of its own, in tasks that keep all threads busy."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from zeroest_cli.estimators.estimate import Estimate, no_estimate
from zeroest_cli.estimators.probes import Probes, probe_counts
from zeroest_cli.execution.engine import Engine, Shared
from zeroest_cli.ld.operator import StreamedOperator
from zeroest_cli.ld.passes import Passes
from zeroest_cli.ld.reference import StudyAndReference
from zeroest_cli.results import RegionRow, Row, TraitSummary
from zeroest_cli.settings import Method
from zeroest_cli.steps.fit import fit_traits
from zeroest_cli.steps.load import Study
from zeroest_cli.study.prepared import PreparedTrait, in_batches, prepare_traits
from zeroest_cli.study.regions import Placed

# Up to these sizes, loading a region and taking exact traces is faster than probing it.
_EXACT_VARIANTS, _EXACT_CALLS = 600, 8_000_000
# Regions of more calls than this get all the threads, one region at a time.
_TASK_CALLS = 100_000_000
_REGIONS_PER_TASK, _REGIONS_PER_GRAPH = 16, 4096
_EMPTY = no_estimate("no variants")

Batch = Sequence[PreparedTrait]
Estimates = list[dict[str, Estimate]]


class _Piece(NamedTuple):
    """One region's variants, its own stream of probes, and which of a batch's traits it is for."""

    groups: StudyAndReference
    stream: int
    traits: slice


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
    most, inline = _TASK_CALLS // groups.study.source.samples, Engine(engine.resources)
    for offset in range(0, len(work), _REGIONS_PER_GRAPH):
        part, shared = work[offset : offset + _REGIONS_PER_GRAPH], Shared(batch)
        pieces = [_Piece(groups.take(at.variants), at.first + 1, traits) for at, traits in part]
        small = [piece for piece in pieces if len(piece.groups.position) <= most]
        step = max(1, min(_REGIONS_PER_TASK, len(small) // (8 * engine.resources.threads)))
        tasks = (small[k : k + step] for k in range(0, len(small), step))
        calls = [(_fit_pieces, task, shared, method, inline) for task in tasks]
        done = (found for task in engine.gather("Fitting regions", calls) for found in task)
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
) -> tuple[list[RegionRow], list[TraitSummary]]:
    """Rows by region, then by trait. With `cis`, a region has only the trait of its name."""
    # Every thread holds a region's vectors, which with `cis` are only one trait's.
    sharers = 1 if cis else engine.resources.threads
    columns = engine.resources.columns(len(study.ids)) // sharers
    prepared = prepare_traits(study.traits, study.covariates, estimators)
    order = {trait.name: k for k, trait in enumerate(study.traits)}
    rows: dict[tuple[int, int], list[Row]] = {}
    summaries = []
    for batch in in_batches(prepared, 32, columns):
        summaries += [trait.summary for trait in batch]
        own = {trait.summary.name: slice(k, k + 1) for k, trait in enumerate(batch)}
        wanted = (own.get(at.region.name) if cis else slice(None) for at in regions)
        pairs = [(k, traits) for k, traits in enumerate(wanted) if traits]
        work = [(regions[k], traits) for k, traits in pairs if regions[k].size]
        fitted = _fit_batch(study.groups, work, batch, method, engine)
        for k, traits in pairs:
            ids = study.variants.ids[regions[k].variants]
            empty = (dict.fromkeys(trait.estimators, _EMPTY) for trait in batch[traits])
            estimates = next(fitted) if len(ids) else empty
            for trait, found in zip(batch[traits], estimates, strict=True):
                rows[k, order[trait.summary.name]] = list(trait.rows(found, ids))
    entries = [
        RegionRow(where.name, where.chromosome, where.start, where.end, row)
        for k, number in sorted(rows)
        for where in [regions[k].region]
        for row in rows[k, number]
    ]
    return entries, sorted(summaries, key=lambda summary: order[summary.name])
