"""From the summary statistics and the panel's files to the variants that they share."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.gwas_files import check_file, check_losses, check_overlap
from zeroest_cli.diagnostics.gwas_panel import check_comparison, check_panel_calls
from zeroest_cli.errors import InputError
from zeroest_cli.execution.engine import Engine
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.genotypes.moments import CountedGenotypes, count_variants
from zeroest_cli.genotypes.store import Store
from zeroest_cli.ld.marginal.subsampling import Subsampling
from zeroest_cli.ld_mode import DEFAULT_MAC
from zeroest_cli.ledger import Flow, Ledger
from zeroest_cli.seeds import Draw
from zeroest_cli.settings import Filters, Settings
from zeroest_cli.steps.budget import planner_of
from zeroest_cli.steps.load import FEWEST_LD_SAMPLES, opening
from zeroest_cli.steps.plan import Job
from zeroest_cli.steps.planning import record_plan
from zeroest_cli.steps.sumstats.background import BackgroundVariants, read_background
from zeroest_cli.steps.sumstats.budget import reserve_for_gwas
from zeroest_cli.study.annotations.inputs import AnnotationInputs
from zeroest_cli.study.annotations.reading import Annotation
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.decoded import decode_panel
from zeroest_cli.study.filters import Sieve, filter_by_moments, filter_samples
from zeroest_cli.study.gwas.effect_allele import MANY_REVERSED, require_effect_allele
from zeroest_cli.study.gwas.files import GwasFile, open_files
from zeroest_cli.study.gwas.frequencies import compare
from zeroest_cli.study.gwas.mhc import in_mhc, may_be_human
from zeroest_cli.study.gwas.precision import fitted_to_errors
from zeroest_cli.study.gwas.sites import PanelSites
from zeroest_cli.study.gwas.trait import Gwas, read_gwas
from zeroest_cli.study.lists import VariantLists
from zeroest_cli.study.opening import open_cohort
from zeroest_cli.study.panel.finding import MAX_FST
from zeroest_cli.study.variants.alignment import NONE
from zeroest_cli.study.variants.chosen import (
    filter_variants,
    settle_numbered_x,
    with_canonical_chromosomes,
)
from zeroest_cli.study.variants.regions import note_map
from zeroest_cli.study.variants.screens import screen_of_flags

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class GwasStudy:
    """The variants are those that any trait has, and each trait's `indices` count among them."""

    panel_name: str
    panel: CountedGenotypes
    variants: Variants
    traits: list[Gwas]
    annotations: list[Annotation]
    scanned: list[Annotation]
    human: bool
    frequencies: Array | None
    sample_columns: dict[str, list[str]]
    subsampling: Subsampling
    background: BackgroundVariants | None


def _samples(cohort: Cohort, filters: Filters, most: int, ledger: Ledger) -> Array:
    sieve = filter_samples(cohort.samples, filters, ledger)
    cohort.require_in_every_file(sieve.kept)
    if (count := len(sieve.indices)) < FEWEST_LD_SAMPLES:
        raise InputError(
            f"{cohort.name}: the panel has {count} samples, too few to measure LD. Give one of "
            f"500 or more; {FEWEST_LD_SAMPLES} is the least that is accepted."
        )
    surplus = np.zeros(len(sieve.kept), bool)
    surplus[Draw.LD.rng(1).permutation(sieve.indices)[most:]] = True
    sieve.drop(surplus, f"beyond the {most:,} that LD needs")
    return sieve.indices


def mask_of(indices: Array, size: int) -> Array:
    mask = np.zeros(size, bool)
    mask[indices] = True
    return mask


def _numbers(kept: Array, size: int) -> Array:
    """Each variant's place among the `kept`, or NONE."""
    numbers = np.full(size, NONE, np.int32)
    numbers[kept] = np.arange(len(kept))
    return numbers


def _read_traits(
    files: Sequence[GwasFile], whole: Cohort, chosen: Variants, limits: Filters, ledger: Ledger
) -> list[Gwas]:
    """Rows are matched with all that is held of the panel, or filters would pass for mismatches."""
    sites, traits = PanelSites(whole.variants, whole.census.unheld), []
    numbers = _numbers(chosen.order, len(whole.variants))
    for file in files:
        flow = ledger.flow(f"variants of {file.name}" if files[1:] else "variants")
        gwas = read_gwas(file, sites, numbers != NONE, flow, limits, ledger)
        traits.append(gwas.within(numbers, "off the autosomes, or left out by a flag"))
    return traits


def _informative(panel: CountedGenotypes, sieve: Sieve, limits: Filters) -> Array:
    filter_by_moments(sieve, panel.moments, limits.geno, limits.maf)
    sieve.drop(panel.moments.variance <= 0, "constant or uncalled")
    # A small panel would otherwise lose variants that are common in the GWAS.
    least = min(DEFAULT_MAC, panel.source.samples // 100) if limits.mac is None else limits.mac
    too_few = f"fewer than {least} copies of the minor allele (--mac)"
    sieve.drop(panel.moments.minor_copies < least, too_few)
    return sieve.indices


class _Compared(NamedTuple):
    traits: list[Gwas]
    frequencies: Array | None


def _compared(
    traits: list[Gwas], panel: CountedGenotypes, signs_matter: bool, ledger: Ledger
) -> _Compared:
    """The traits less any doubtful signs, and the first stated frequencies beside the panel's."""
    frequencies, checked = None, []
    for gwas in traits:
        comparison = compare(gwas, moments := panel.moments.take(gwas.indices))
        if signs_matter:
            require_effect_allele(gwas, comparison)
        gwas = fitted_to_errors(gwas, comparison.information, ledger)
        ledger.add(check_file(gwas))
        ledger.add(check_comparison(gwas, comparison, signs_matter))
        gwas.account.update(fst=comparison.fst, unstated_n_spread=comparison.n_spread)
        if frequencies is None and comparison.stated:
            in_panel = moments.mean / 2
            if gwas.folded:
                in_panel = np.minimum(in_panel, 1 - in_panel)
            shown = np.array([gwas.frequency, in_panel])
            frequencies = shown[:, np.isfinite(gwas.frequency)]
            ledger.note(fst=comparison.fst)
        doubtful = comparison.reversed & (comparison.share_reversed < MANY_REVERSED)
        checked.append(
            replace(gwas, signed=gwas.signed & ~doubtful, panel_fits=comparison.fst <= MAX_FST)
        )
    return _Compared(checked, frequencies)


def _without_control(gwas: Gwas, lambda_gc: Mapping[str | None, float]) -> Gwas:
    """Genomic control has divided each z^2 by the factor of --lambda-gc, in some column."""
    if (factor := lambda_gc.get(gwas.name, lambda_gc.get(None))) is None:
        return gwas
    factor = max(factor / gwas.reading.undone_control, 1)
    logger.info(
        "%s: the chi-squares in use were multiplied by %.4g (--lambda-gc).", gwas.name, factor
    )
    return replace(gwas, z=gwas.z * np.float32(factor**0.5))


def load_gwas(
    settings: Settings, store: Store, engine: Engine, ledger: Ledger
) -> tuple[GwasStudy, Engine]:
    """The study, and an engine whose budget is what it leaves."""
    options, limits = settings.gwas, settings.filters
    files = open_files(options, settings.traits.prevalence)
    if options.rg and len(files) < 2:
        raise InputError("--rg needs two traits or more. Give --sumstats once for each.")
    how = replace(opening(settings, store, engine.resources), is_panel=True)
    lists = VariantLists.read(limits, room := how.room)
    how = replace(how, screen=screen_of_flags(limits, lists))
    whole = open_cohort(settings.panel, replace(how, samples_may_differ=bool(limits.keep)))
    assert whole is not None
    job, planner = Job("sumstats", len(whole.samples), len(whole.variants)), planner_of(settings)
    plan = planner(job)
    samples = _samples(whole, limits, plan.subsampling.ld_samples, ledger)
    # What would count a study's variants counts the panel's here.
    flow = ledger.flow("panel variants")
    panel_ledger = replace(ledger, flows={"variants": flow})
    cohort, _, numbered = filter_variants(whole, limits, lists, panel_ledger)
    del lists, how
    if cohort.source.on_x is not None:
        raise InputError("sumstats analyses only autosomes. Leave X out of --chr.")
    sieve = Sieve(np.ones(len(cohort.variants), bool), flow, cohort.name)
    if options.exclude_mhc:
        sieve.drop(in_mhc(cohort.variants), "in the MHC (--exclude-mhc)")
    cohort, whole = cohort.take_variants(sieve.indices), with_canonical_chromosomes(whole)
    listed = whole.variants
    annotation_files = AnnotationInputs(settings.annotations, whole, room, ledger)
    resources = reserve_for_gwas(
        whole,
        cohort,
        len(samples),
        len(files),
        annotation_files,
        plan.subsampling,
        settings,
        engine.resources,
    )
    engine = engine.within(resources)
    traits = _read_traits(files, whole, cohort.variants, limits, ledger)
    offered, human = len(cohort.variants), may_be_human(listed)
    most = 2 * plan.subsampling.far_variants
    background = read_background(whole, cohort, limits.autosome_num, samples, most, store, engine)

    sieve = Sieve(np.ones(offered, bool), flow, cohort.name)
    sieve.drop(
        ~mask_of(np.concatenate([t.indices for t in traits]), offered),
        "in no GWAS, or dropped from each",
    )
    orders, cohort = cohort.variants.order, cohort.take_variants(sieve.indices)
    source = decode_panel(cohort, cohort.source, samples, store, engine, ledger)
    cohort = replace(cohort, source=source)
    if numbered:
        cohort = settle_numbered_x(cohort, numbered, samples, False, engine, panel_ledger)
    source, everyone = cohort.source.take_samples(samples), np.arange(len(samples))
    (panel,) = count_variants(source, [everyone], engine, "Counting the panel's alleles")
    sieve = Sieve(np.ones(len(cohort.variants), bool), flow, cohort.name)
    kept = _informative(panel, sieve, limits)
    panel, variants = panel.take(kept), cohort.variants.take(kept)
    ledger.add(check_panel_calls(cohort.name, float(panel.moments.missing.mean()) / len(samples)))
    numbers = _numbers(variants.order, len(listed))[orders]
    for k, gwas in enumerate(traits):
        in_panel = len(gwas.indices)
        traits[k] = gwas = gwas.within(numbers, "too rare or poorly called in the panel")
        ledger.add(check_overlap(gwas, in_panel, offered, whole.census.listed))
        ledger.add(check_losses(gwas))
    traits, frequencies = _compared(traits, panel, options.rg, ledger)
    traits = [_without_control(gwas, options.lambda_gc) for gwas in traits]

    if files[1:]:
        ledger.flows["variants"] = Flow.total("variants", [gwas.flow for gwas in traits])
    ledger.note(sumstats={gwas.name: gwas.account for gwas in traits})
    annotations = annotation_files.read(variants, ledger).on(variants)
    ids = {"FID": whole.samples.fids, "IID": whole.samples.iids}
    columns = {name: [column[k] for k in samples.tolist()] for name, column in ids.items()}
    note_map(variants, ledger)
    logger.info(f"Analysing {len(variants):,} variants, with LD from {len(samples):,} samples.")
    study = GwasStudy(
        cohort.name,
        panel,
        variants,
        traits,
        *annotations,
        human,
        frequencies,
        columns,
        plan.subsampling,
        background,
    )
    record_plan(job, plan, planner, ledger)
    return study, engine
