"""The memory that a job takes in its smallest pieces, known before any pass."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from zeroest_cli.estimators import catalogue
from zeroest_cli.estimators.core import pca
from zeroest_cli.execution.limits import MEGABYTE
from zeroest_cli.execution.resources import Need, Resources, fixed_chunk
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.spans import Region
from zeroest_cli.genotypes.store import decoder_bytes, index_bytes
from zeroest_cli.ld.band import BLOCK, longest_context
from zeroest_cli.ld.weights.window_ld import most_held_bytes
from zeroest_cli.ld.windows import SEGMENT, plan_segments
from zeroest_cli.report.figures.limits import MOST_PANELS
from zeroest_cli.settings import Method, Settings
from zeroest_cli.steps.plan import (
    FEW_SETS,
    MOST_LD_SAMPLES,
    MOST_PILOT_SAMPLES,
    Job,
    Planner,
    make_plan,
    swept_need,
)
from zeroest_cli.study.annotations.inputs import AnnotationInputs
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.phenotypes.covariates import column_counts
from zeroest_cli.study.phenotypes.usable import Phenotypes
from zeroest_cli.study.samples import rel_cutoff

MAX_MATRIX_CALLS = 100_000_000
MAX_BOOTSTRAP_SAMPLES = 5_000
# What the IDs and the per-variant tables, the sketches, the values and the results take.
_VARIANT_BYTES, SAMPLE_BYTES, _VALUE_BYTES, _TRAIT_BYTES = 450, 1500, 32, 8000
_SEXED_BYTES = 400  # With X, every variant has moments and a scaling for each sex.
ROW_BYTES = 900
_SMALLEST_BATCH = 8
# With scikit-learn, Matplotlib or pandas loaded, and the largest figure drawn.
_LASSO, _REPORT, _LARGEST_FIGURE, _PANDAS, _CLIENT = (MEGABYTE * k for k in (70, 70, 130, 200, 60))
_OPTIMISERS = 20 * MEGABYTE


class Listing(NamedTuple):
    """The job as its files list it: an upper bound, as the filters on the calls are yet to come."""

    job: Job
    variants: Variants
    annotations: int
    scanned: int
    bits: int  # The most that one genotype takes.
    trait_regions: Sequence[Region]


MoreNeeds: TypeAlias = Callable[[Listing], Sequence[Need]]


def planner_of(settings: Settings) -> Planner:
    return settings.planner or make_plan


def matrix_needs(method: Method, samples: int, variants: int) -> Iterator[Need]:
    """Of the estimators that load the genotypes. Past their limits, they are refused later."""
    for name in filter(catalogue.needs_matrix, catalogue.expanded(method.estimator)):
        resampled = name.endswith(catalogue.BOOTSTRAP) * min(samples, MAX_BOOTSTRAP_SAMPLES) ** 2
        # The lasso keeps every variant's coefficient at each of its penalties.
        paths = 1000 * variants * (catalogue.row_of(name).name == "lasso")
        yield Need(name, 40 * (min(samples * variants, MAX_MATRIX_CALLS) + resampled) + paths)


def genome_needs(method: Method, listing: Listing) -> list[Need]:
    job, plan = listing.job, make_plan(listing.job)
    needs = list(matrix_needs(method, job.samples, job.variants))
    # The genotypes as dosages at most, the Krylov space with its products, and what is kept.
    basis = 24 * pca.LEADING_PASSES * (pca.LEADING + pca.SPARE_COLUMNS)
    needs.append(
        Need(
            "the leading components",
            plan.kinship_samples * (listing.bits * plan.pc_variants / 4 + basis),
        )
    )
    needs.append(Need("the leading components", 8 * pca.LEADING * job.samples, lasting=True))
    if method.ld.has_weights and method.large_loci == "auto" and not job.mixed:
        # The candidates as they are read, projected and filtered.
        held = 16 * job.samples * min(plan.locus_candidates, job.variants)
        needs.append(Need("the large loci", per_thread=held))
    return needs


def prediction_needs(settings: Settings, listing: Listing) -> list[Need]:
    """At the least, one trait is swept at a time."""
    job = listing.job
    probes, size = planner_of(settings)(job).value_probes, job.prediction_size
    values = size.swept_need("one trait's values", probes, traits=1)
    return [size.results_need(job.traits), values._replace(lasting=False)]


def power_needs(listing: Listing) -> list[Need]:
    """Among relatives, K is formed and its eigenvectors join the covariates of the windows."""
    samples = min(listing.job.samples, MOST_PILOT_SAMPLES)
    return [
        Need("the relatives' components", 32 * samples**2, per_thread=12 * samples**2),
        Need("the solver", _OPTIMISERS + 3 * SEGMENT * samples, lasting=True),
    ]


def library_bytes(settings: Settings, traits: int) -> int:
    report = settings.report * (_REPORT + _LARGEST_FIGURE * min(traits / MOST_PANELS, 1))
    pandas = settings.computing.reader == "pandas-plink"
    client = bool(settings.computing.scheduler)
    return int(report + _LASSO * settings.method.uses_lasso + _PANDAS * pandas + _CLIENT * client)


def reserve_memory(
    job: Job,
    cohorts: Sequence[Cohort],
    chosen: Cohort,
    read: Phenotypes,
    annotations: AnnotationInputs,
    more: MoreNeeds,
    settings: Settings,
    resources: Resources,
) -> Resources:
    """`cohorts` are as they were read, and `chosen` is the study on its listed variants.

    `more` gives the command's own needs.
    """
    sources = [chosen.source, *(cohort.source for cohort in cohorts)]
    bits = max(source.bits for source in sources)
    counts, planner = (annotations.joint.count, annotations.scanned.count), planner_of(settings)
    listing = Listing(job, chosen.variants, *counts, bits, read.regions)
    row_bytes = max(source.bytes_per_variant for source in sources)
    inputs = sum(_VARIANT_BYTES * len(c.variants) + SAMPLE_BYTES * len(c.samples) for c in cohorts)
    inputs += _SEXED_BYTES * job.variants * (chosen.source.on_x is not None)
    rows = len(cohorts[0].samples) + (0 if read.individuals is None else len(read.individuals))
    inputs += _VALUE_BYTES * rows * (job.traits + len(read.required))
    columns, held = (count + read.pcs for count in column_counts(read.covariates))
    if any(trait.prevalence for trait in read.traits):
        held = 2 * columns  # Its probit model needs every column, twice.
    records = job.samples
    if job.mixed:  # Each trait's noise holds the covariates again.
        records, held = job.mixed.records, 2 * held
    fewest_columns = _fewest_columns(job, planner)
    needs = [
        Need("the input files", inputs + _TRAIT_BYTES * job.traits, lasting=True),
        Need("the libraries", library_bytes(settings, job.traits), lasting=True),
        # Up to four designs are held while another is factorised.
        Need("the covariates", (32 + 12 * min(job.sample_sets, 4)) * records * held, True),
        *_pass_needs(listing, fewest_columns, row_bytes, bits, settings.method),
        Need("decoding", max(map(decoder_bytes, sources))),
        Need("a .pgen's index", lasting=True, per_thread=max(map(index_bytes, sources))),
        *annotations.needs,
        *more(listing),
    ]
    if job.mixed:
        probes = planner(job).probes.signal
        needs.append(_of_the_fit(job, swept_need(job, probes, 1, "the variance components")))
    if read.pcs:
        vectors = read.pcs + pca.SPARE_COLUMNS
        basis = 32 * pca.PASSES * job.samples * vectors
        needs.append(Need.of_columns("--pcs", vectors, job.samples, basis)._replace(lasting=False))
    if settings.filters.rel_cutoff is not None:
        needs += rel_cutoff.memory_needs(job.samples, bits)
    if job.ld.has_weights:
        needs.append(_weights_need(listing, bits, columns, settings.method, planner))
    return replace(resources, reserved_columns=fewest_columns).reserve(needs)


def _of_the_fit(job: Job, need: Need) -> Need:
    """In `predict`, REML and the values take turns."""
    return need._replace(lasting=job.command != "predict")


def _fewest_columns(job: Job, planner: Planner) -> int:
    """One set's probes, or two lenders', with a few traits. Sweeps hold as much again."""
    command = "predict" if job.command == "predict" else "estimate"
    probes = planner(replace(job, command=command, sample_sets=1, mixed=None)).probes.total
    sets = 2 if job.sample_sets > FEW_SETS else 1
    columns = sets * probes + 2 * min(job.traits, _SMALLEST_BATCH) + 2
    return 2 * columns if job.sweeps_for_reml else columns


def _pass_needs(
    listing: Listing, columns: int, row_bytes: int, bits: int, method: Method
) -> Iterator[Need]:
    job, variants = listing.job, listing.variants
    # For each variant, the probes' signs and a few traits' loadings.
    by_variant = (columns + 32 * min(job.traits, _SMALLEST_BATCH)) * job.variants
    yield _of_the_fit(job, Need.of_columns("the probes", columns, job.samples, by_variant))
    context = 0
    if job.whitens:
        reach = 1000 * method.ld_window_kb
        context = longest_context(variants.chromosome, variants.position, reach)
        # A block's covariances and their band, and 64 whitened columns.
        held = 16 * (context + 2 * BLOCK) ** 2 + 8 * 64 * job.samples
        yield Need("the whitening", per_thread=held)
    fixed = min(fixed_chunk(job.samples, bits), job.variants)
    yield Need.of_chunks(row_bytes, context, fixed)


def _weights_need(
    listing: Listing, bits: int, covariates: int, method: Method, planner: Planner
) -> Need:
    job, variants, reach = listing.job, listing.variants, 1000 * method.ld_window_kb

    def held(samples: int) -> int:
        chained = planner(replace(job, ld_pool=samples)).chained_weights
        segments = plan_segments(variants.chromosome, variants.position, reach, chained)
        return most_held_bytes(segments, samples, bits, covariates, chained)

    # A panel may yet be left out, and fewer samples are held less compactly.
    pooled = min(job.ld_pool, MOST_PILOT_SAMPLES if job.command == "power" else MOST_LD_SAMPLES)
    return Need("the weights", max(map(held, {min(job.samples, pooled), pooled})))
