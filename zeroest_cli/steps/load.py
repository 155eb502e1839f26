"""From the input files to the study as it is analysed."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.missing_calls import check_uncertain_calls
from zeroest_cli.diagnostics.panel import check_panel
from zeroest_cli.errors import InputError
from zeroest_cli.execution.engine import Engine
from zeroest_cli.execution.resources import Resources
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.spans import Region
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.genotypes.store import DECODER_BYTES, Store
from zeroest_cli.grm.reference import StudyAndReference
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import Settings
from zeroest_cli.steps.budget import MoreNeeds, planner_of, reserve_memory
from zeroest_cli.steps.mixed_size import MixedSize
from zeroest_cli.steps.plan import Job
from zeroest_cli.study.analysed import Analysed, apply_filters
from zeroest_cli.study.annotations.inputs import AnnotationInputs
from zeroest_cli.study.annotations.reading import Annotation
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.decoded import decode_study, ignores_dosages
from zeroest_cli.study.filters import Sieve, filter_samples
from zeroest_cli.study.lists import VariantLists
from zeroest_cli.study.opening import Opening, open_cohort
from zeroest_cli.study.panel.finding import find_panel
from zeroest_cli.study.panel.reference_choice import (
    LdReference,
    ReferenceChoice,
    choose_reference,
    note_reference,
)
from zeroest_cli.study.phenotypes.covariates import Covariate, column_counts, sex_covariate
from zeroest_cli.study.phenotypes.reading import read_phenotypes
from zeroest_cli.study.phenotypes.records import Records, averaged, repeated_records, single_records
from zeroest_cli.study.phenotypes.traits import Trait, as_analysed
from zeroest_cli.study.phenotypes.usable import Phenotypes, by_pattern, with_any_value
from zeroest_cli.study.samples.breeding import Breeding, describe_breeding
from zeroest_cli.study.samples.call_blocks import CallBlocks, find_call_blocks
from zeroest_cli.study.samples.sex import with_males, with_updated_sexes
from zeroest_cli.study.variants.chosen import (
    ChosenVariants,
    filter_variants,
    settle_numbered_x,
    with_canonical_chromosomes,
)
from zeroest_cli.study.variants.regions import note_map
from zeroest_cli.study.variants.screens import screen_of_flags, screen_of_study

logger = logging.getLogger(__name__)

FEWEST_LD_SAMPLES = 50


class Genotyped(NamedTuple):
    """Every sample that `predict` gives a value, on the study's variants and on its scale."""

    ids: list[tuple[str, str]]
    genotypes: ScaledGenotypes
    rows: Array  # The analysed samples' places among them.


@dataclass(frozen=True)
class Study:
    """Everything is in the order of the analysed samples and the analysed variants."""

    ids: list[tuple[str, str]]
    variants: Variants
    groups: StudyAndReference
    whitened: StudyAndReference  # The same as `groups`, unless there are weights.
    ld_reference: LdReference | None  # Whose LD any weights are solved on.
    traits: list[Trait]
    covariates: list[Covariate]
    missing_rate: Array
    heterozygosity: Array
    why_none_held_out: str
    frequencies: Array | None
    breeding: Breeding
    call_blocks: CallBlocks | None
    annotations: list[Annotation]  # Those of --annot.
    scanned: list[Annotation]
    job: Job
    records: Records | None = None  # If the model has more components than two.
    dominance: StudyAndReference | None = None  # `groups` in that coding.
    pairs: Sequence[tuple[str, str]] | None = None  # The traits to correlate, if not all.
    pcs: Array | None = None  # Those of --pcs, which are among the covariates too.
    trait_regions: Sequence[Region] = ()  # Those of a phenotype BED.
    genotyped: Genotyped | None = None  # For `predict`.

    @property
    def pc_covariates(self) -> int:
        """How many principal components are covariates, from --pcs or by their names in a table."""
        return len(
            {c.name.upper() for c in self.covariates if re.fullmatch(r"(?i)pc_?\d+", c.name)}
        )

    @property
    def labels(self) -> list[str]:
        return list(map(" ".join, self.ids))

    @property
    def sample_columns(self) -> dict[str, list[str]]:
        columns = {"FID": [fid for fid, _ in self.ids], "IID": [iid for _, iid in self.ids]}
        if self.call_blocks:
            columns["call_block"] = [f"block{k + 1}" for k in self.call_blocks.labels.tolist()]
        return columns


def opening(settings: Settings, store: Store, resources: Resources) -> Opening:
    how = Opening(settings.computing.reader, not settings.reading.hard_calls)
    threads = min(resources.threads, 1 + resources.spare // (2 * DECODER_BYTES))
    return replace(how, threads=threads, progress=store.progress, room=resources.room)


def _open_study(settings: Settings, lists: VariantLists, how: Opening) -> Cohort:
    filters = settings.filters
    how = replace(how, samples_may_differ=bool(filters.keep or filters.remove))
    cohort = open_cohort(settings.study, replace(how, screen=screen_of_flags(filters, lists)))
    assert cohort is not None
    return cohort


def _open_panel(settings: Settings, study: ChosenVariants, how: Opening) -> Cohort | None:
    if all(name is None for name in vars(settings.panel).values()):
        return None
    screen = screen_of_study(study.cohort.variants, study.as_x)
    return open_cohort(settings.panel, replace(how, is_panel=True, screen=screen))


def _unlabelled(cohort: Cohort, kept: int, pcs: int) -> Phenotypes:
    """In place of the traits: one that every sample has, so that all are analysed."""
    if kept < FEWEST_LD_SAMPLES + pcs:
        raise InputError(
            f"{cohort.name}: {kept} samples are too few to measure LD. Give 500 or more, as in a "
            f"public panel; {FEWEST_LD_SAMPLES} beyond any --pcs is the least that is accepted."
        )
    return Phenotypes(
        cohort.name, [Trait("genotyped", np.arange(len(cohort.samples), dtype=float))], [], pcs
    )


def _with_x(
    cohort: Cohort, samples: Sieve, read: Phenotypes, asked: bool, engine: Engine, ledger: Ledger
) -> tuple[Cohort, Phenotypes]:
    if cohort.source.on_x is None or not cohort.source.on_x.any():
        if asked:
            ledger.warn(
                "no_x",
                f"{cohort.name}: --include-x found no variant on X. Add its file to --mbfile, or "
                "if X has a number, give --autosome-num one less than that.",
            )
        return replace(cohort, source=replace(cohort.source, on_x=None)), read
    source = with_males(cohort.source, cohort.samples, samples.indices, engine, ledger)
    assert source.males is not None
    sex = sex_covariate(source.males, samples.kept & with_any_value(read.traits), read.covariates)
    return replace(cohort, source=source), replace(read, covariates=read.covariates + sex)


def _listed_job(
    command: str, samples: int, cohort: Cohort, pool: int, read: Phenotypes, settings: Settings
) -> Job:
    method, design = settings.method, settings.design
    records = samples if read.individuals is None else len(read.individuals)
    return Job(
        command,
        samples,
        len(cohort.variants),
        ld=method.ld,
        whitens=method.uses_whitening,
        probes=method.probes,
        traits=len(read.traits),
        sample_sets=len(by_pattern(read.traits)),
        covariate_columns=column_counts(read.covariates)[1] + read.pcs,
        ld_pool=pool,
        genotyped=samples,
        folds=design.folds or 0,
        mixed=MixedSize.of(read, design, records) if design.flags else None,
    )


def _analysed_job(
    listed: Job, traits: list[Trait], analysed: Analysed, choice: ReferenceChoice, engine: Engine
) -> Job:
    return replace(
        listed,
        samples=len(analysed.indices),
        genotyped=len(analysed.called),
        variants=len(choice.variants),
        traits=len(traits),
        sample_sets=len(by_pattern(traits)),
        oversampled_traits=sum(bool(trait.oversampled) for trait in traits),
        ld_pool=choice.ld_pool.size if choice.ld_pool else 0,
        rare_copies=choice.rare_copies,
        kinship_terms=analysed.kinship_terms,
        spare_bytes=engine.resources.spare_for_plan,
        reserved_columns=engine.resources.reserved_columns,
    )


def _analysed_traits(
    analysed: Analysed, read: Phenotypes, settings: Settings, ledger: Ledger
) -> tuple[list[Trait], Records | None]:
    if settings.power:
        return [], None
    indices, normalise = analysed.indices, settings.traits.inverse_normal
    if read.individuals is None:
        traits = as_analysed(analysed.traits, indices, normalise)
        return traits, single_records(read, traits, indices) if settings.design.flags else None
    means = [replace(trait, values=trait.values[indices]) for trait in analysed.traits]
    return means, repeated_records(read, [t.name for t in means], indices, normalise, ledger)


def _ids(cohort: Cohort, indices: Array) -> list[tuple[str, str]]:
    return [(cohort.samples.fids[index], cohort.samples.iids[index]) for index in indices.tolist()]


def _genotyped(analysed: Analysed, study: ScaledGenotypes) -> Genotyped:
    cohort, called = analysed.cohort, analysed.called
    if len(called) > len(analysed.indices):
        others = len(called) - len(analysed.indices)
        logger.info(f"{others:,} of the dropped samples are only out of the fit, and get values.")
        study = study.for_others(cohort.source.take_samples(called))
    return Genotyped(_ids(cohort, called), study, np.searchsorted(called, analysed.indices))


def load_study(
    command: str,
    settings: Settings,
    store: Store,
    engine: Engine,
    ledger: Ledger,
    needs: MoreNeeds = lambda _: (),
) -> tuple[Study, Engine]:
    """The study, and an engine whose budget is what the study and the command's `needs` leave."""
    filters, method, planner = settings.filters, settings.method, planner_of(settings)
    how = opening(settings, store, engine.resources)
    cohort = _open_study(settings, lists := VariantLists.read(filters, how.room), how)
    if path := settings.reading.update_sex:
        cohort = replace(cohort, samples=with_updated_sexes(cohort.samples, path, ledger))
    samples = filter_samples(cohort.samples, filters, ledger)
    cohort.require_in_every_file(samples.kept)
    if settings.power:
        whole = _unlabelled(cohort, len(samples.indices), settings.covariates.pcs)
    else:
        whole = read_phenotypes(command, settings, cohort.samples, how.room, ledger)
    read = by_record = whole
    if whole.individuals is not None:
        read, by_record = averaged(whole, samples.kept, ledger)
    chosen = filter_variants(cohort, filters, lists, ledger)
    given = _open_panel(settings, chosen, how)
    cohorts = [cohort, given] if given else [cohort]

    # A job that cannot fit is refused before any genotype is read.
    cohort, as_x, numbered = chosen
    listed = with_canonical_chromosomes(cohorts[0], as_x)
    files = AnnotationInputs(settings.annotations, listed, how.room, ledger)
    pool = sum(len(listed_cohort.samples) for listed_cohort in cohorts)
    job = _listed_job(command, len(samples.indices), cohort, pool, whole, settings)
    engine = engine.within(
        reserve_memory(job, cohorts, cohort, whole, files, needs, settings, engine.resources)
    )
    annotations = files.read(cohort.variants, ledger)
    del cohorts, chosen, lists, listed, files, whole
    dosages_ignored = ignores_dosages(cohort.source)
    cohort = decode_study(cohort, samples.indices, filters.min_info, store, engine, ledger)
    if numbered:
        cohort = settle_numbered_x(
            cohort, numbered, samples.indices, filters.include_x, engine, ledger
        )
    cohort, read = _with_x(cohort, samples, read, filters.include_x, engine, ledger)
    given = with_canonical_chromosomes(given, as_x) if given and as_x else given

    def is_kinship_rough(terms: int) -> bool:
        return planner(replace(job, kinship_terms=terms)).rough_kinship

    analysed = apply_filters(
        cohort, samples, read, filters, method.ld, is_kinship_rough, engine, ledger
    )
    panel, has_targets = None, command == "predict"
    if not has_targets:  # Otherwise samples with no trait may serve as a panel.
        analysed, panel = find_panel(analysed, given, method, store, engine, ledger)
    if panel:
        ledger.add(check_panel(panel, analysed.study.moments, method))
    if dosages_ignored:
        ledger.add(check_uncertain_calls(analysed.study.moments))
    choice = choose_reference(analysed, panel, method, ledger, has_targets)
    traits, records = _analysed_traits(analysed, by_record, settings, ledger)
    job = _analysed_job(job, traits, analysed, choice, engine)
    if job.mixed and records:
        records = replace(records, one_residual=settings.design.one_residual)
        job = replace(job, mixed=job.mixed._replace(records=len(records.individuals)))
    drawn = choice.ld_pool.draw(planner(job).ld_samples, method.seed) if choice.ld_pool else None
    if not has_targets:
        note_reference(choice, drawn, panel, ledger)

    indices, source = analysed.indices, choice.groups.study.source
    if source.on_x is not None and source.males is not None:
        ledger.note(
            chromosome_x={"variants": int(source.on_x.sum()), "males": int(source.males.sum())}
        )
    note_map(choice.variants, ledger)
    logger.info(f"Analysing {len(indices):,} samples and {len(choice.variants):,} variants.")
    return Study(
        _ids(cohort, indices),
        choice.variants,
        choice.groups,
        choice.whitened,
        drawn,
        traits,
        [replace(covariate, values=covariate.values[indices]) for covariate in read.covariates],
        analysed.missing_rate,
        analysed.heterozygosity,
        choice.why_none_held_out,
        np.array([analysed.study.moments.mean, panel.whole.moments.mean]) / 2 if panel else None,
        describe_breeding(analysed.study, engine),
        find_call_blocks(analysed.unfiltered, analysed.kept, method.seed, engine),
        *annotations.on(choice.variants),
        job,
        records,
        pairs=read.pairs,
        trait_regions=read.regions,
        genotyped=_genotyped(analysed, choice.groups.study) if has_targets else None,
    ), engine
