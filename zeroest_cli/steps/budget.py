"""The memory that a job takes in its smallest pieces, known before any pass."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from zeroest_cli.arrays import Array
from zeroest_cli.estimators import catalogue
from zeroest_cli.estimators.core import pca
from zeroest_cli.estimators.core.probes import paired_counts, probe_counts
from zeroest_cli.execution.limits import MEGABYTE
from zeroest_cli.execution.resources import Need, Resources
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.genotypes.store import decoder_bytes, index_bytes
from zeroest_cli.grm.ld_weighted import weights_bytes
from zeroest_cli.ld.band import BLOCK, longest_context
from zeroest_cli.settings import Method, Settings
from zeroest_cli.study.annotations.reading import AnnotationFiles
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.panel.reference_choice import LD_SAMPLES
from zeroest_cli.study.phenotypes.covariates import column_counts
from zeroest_cli.study.phenotypes.usable import Phenotypes, by_pattern
from zeroest_cli.study.samples import rel_cutoff

MAX_MATRIX_CALLS = 100_000_000
MAX_BOOTSTRAP_SAMPLES = 5_000
# What the IDs and the per-variant tables, the sketches, the values and the results take.
_VARIANT_BYTES, SAMPLE_BYTES, _VALUE_BYTES, _TRAIT_BYTES = 450, 1500, 32, 8000
_SEXED_BYTES = 400  # With X, every variant has moments and a scaling for each sex.
ROW_BYTES = 900
_TRAITS_AT_ONCE = 8
# With scikit-learn, Matplotlib or pandas loaded, and the tallest figure drawn.
_LASSO, _REPORT, _TALLEST_FIGURE, _PANDAS, _CLIENT = (MEGABYTE * k for k in (70, 70, 130, 200, 60))


class Sizes(NamedTuple):
    """They are upper bounds, as the filters that need the calls are still to come."""

    samples: int
    variants: Variants
    traits: int
    designs: int
    covariates: int
    annotations: int
    threads: int

    @property
    def loci(self) -> tuple[Array, Array]:
        return self.variants.chromosome, self.variants.position


MoreNeeds: TypeAlias = Callable[[Sizes], Sequence[Need]]


def matrix_needs(method: Method, samples: int, variants: int) -> Iterator[Need]:
    """Of the estimators that load the genotypes. Past their limits, they are refused later."""
    for name in filter(catalogue.needs_matrix, catalogue.expanded(method.estimator)):
        resampled = name.endswith(catalogue.BOOTSTRAP) * min(samples, MAX_BOOTSTRAP_SAMPLES) ** 2
        # The lasso keeps every variant's coefficient at each of its penalties.
        paths = 1000 * variants * (catalogue.row_of(name).name == "lasso")
        yield Need(name, 40 * (min(samples * variants, MAX_MATRIX_CALLS) + resampled) + paths)


def genome_needs(method: Method, sizes: Sizes) -> list[Need]:
    return list(matrix_needs(method, sizes.samples, len(sizes.variants)))


def uses_whitening(method: Method) -> bool:
    rows = map(catalogue.row_of, catalogue.expanded(method.estimator))
    return method.ld == "banded" or any(row.whitens for row in rows)


def uses_lasso(method: Method) -> bool:
    return any(
        catalogue.row_of(name).name == "lasso" for name in catalogue.expanded(method.estimator)
    )


def library_bytes(settings: Settings, traits: int) -> int:
    report = settings.report * (_REPORT + _TALLEST_FIGURE * min(traits / 150, 1))
    pandas = settings.computing.reader == "pandas-plink"
    client = bool(settings.computing.scheduler)
    return int(report + _LASSO * uses_lasso(settings.method) + _PANDAS * pandas + _CLIENT * client)


def _fewest_columns(sizes: Sizes, method: Method) -> int:
    """One design's probes, or two lenders', with a few traits. The filter keeps as much again."""
    filtering, job = method.ld == "weighted", (method.probes, sizes.samples, len(sizes.variants))
    counts = paired_counts if filtering else probe_counts
    probes = sum(counts(*job, 1)) * (1 + (sizes.designs > 4))
    return (probes + 2 * min(sizes.traits, _TRAITS_AT_ONCE) + 2) * (1 + filtering)


def _passes(sizes: Sizes, row_bytes: int, method: Method, resources: Resources) -> Iterator[Need]:
    n, loci, columns = sizes.samples, sizes.loci, resources.reserved_columns
    # For each variant, the probes' signs and a few traits' loadings.
    by_variant = columns + 32 * min(sizes.traits, _TRAITS_AT_ONCE)
    held = columns * resources.column_bytes(n) + by_variant * len(sizes.variants)
    yield Need("the probes", held, lasting=True)
    context = 0
    if uses_whitening(method):
        context = longest_context(*loci, 1000 * method.ld_window_kb)
        # A block's covariances and their band, and 64 whitened columns.
        held = 16 * (context + 2 * BLOCK) ** 2 + 8 * 64 * n
        yield Need("the whitening", resources.threads * held)
    yield Need("the chunks of calls", resources.smallest_chunks(row_bytes, context), lasting=True)


def reserve_memory(
    cohorts: Sequence[Cohort],
    chosen: Cohort,
    samples: int,
    read: Phenotypes,
    settings: Settings,
    resources: Resources,
    more: MoreNeeds,
    annotations: AnnotationFiles,
) -> Resources:
    """`cohorts` are as they were read, and `chosen` is the study on its listed variants.

    `more` gives the command's own needs.
    """
    method, traits = settings.method, len(read.traits)
    columns, held = (count + read.pcs for count in column_counts(read.covariates))
    counts = traits, len(by_pattern(read.traits)), columns, annotations.count, resources.threads
    sizes = Sizes(samples, chosen.variants, *counts)
    resources = replace(resources, reserved_columns=_fewest_columns(sizes, method))
    inputs = sum(_VARIANT_BYTES * len(c.variants) + SAMPLE_BYTES * len(c.samples) for c in cohorts)
    sources = [chosen.source, *(cohort.source for cohort in cohorts)]
    bits = max(source.bits for source in sources)
    inputs += _SEXED_BYTES * len(chosen.variants) * (chosen.source.on_x is not None)
    values = len(cohorts[0].samples) * (traits + len(read.covariates))
    if any(trait.prevalence for trait in read.traits):
        held = 2 * columns  # Its probit model needs every column, twice.
    needs = [
        Need("the input files", inputs + _VALUE_BYTES * values + _TRAIT_BYTES * traits, True),
        Need("the libraries", library_bytes(settings, traits), True),
        # Up to four designs are held while another is factorised.
        Need("the covariates", (32 + 12 * min(sizes.designs, 4)) * samples * held, True),
        *_passes(sizes, max(source.bytes_per_variant for source in sources), method, resources),
        Need("decoding", max(map(decoder_bytes, sources))),
        Need("a .pgen's index", resources.threads * max(map(index_bytes, sources)), True),
        *annotations.needs,
        *more(sizes),
    ]
    if read.pcs:
        vectors = read.pcs + pca.SPARE_COLUMNS
        each = 32 * pca.PASSES * samples + resources.column_bytes(samples)
        needs.append(Need("--pcs", vectors * each))
    if settings.filters.rel_cutoff is not None:
        needs.append(Need("--rel-cutoff", rel_cutoff.least_bytes(samples, bits, resources.threads)))
    if method.ld == "weighted":
        # A panel may yet be left out, and fewer samples are held less compactly.
        pooled = min(sum(len(cohort.samples) for cohort in cohorts), LD_SAMPLES[1])
        job = sizes.loci, 1000 * method.ld_window_kb
        most = max(
            weights_bytes(*job, count, bits, columns) for count in {min(samples, pooled), pooled}
        )
        needs.append(Need("the weights", most))
    return resources.reserve(needs)
