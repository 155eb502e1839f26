"""The checks of a study that every command makes, with advice that fits its kind of sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zeroest_cli.diagnostics.covariates import check_fixed_levels, check_integer_covariates
from zeroest_cli.diagnostics.kinship import Kinship, check_whitening
from zeroest_cli.diagnostics.missing_calls import (
    check_call_blocks,
    check_missing_calls,
    missing_rates,
)
from zeroest_cli.diagnostics.relatives import (
    check_duplicates,
    check_grouped_relatives,
    check_relatives,
    population_remedy,
)
from zeroest_cli.diagnostics.samples import check_samples
from zeroest_cli.diagnostics.traits import check_sparse_traits, check_traits
from zeroest_cli.estimators.catalogue import row_of
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import TraitSummary
from zeroest_cli.settings import Settings
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import Study
from zeroest_cli.steps.plan import CHECKED_STRETCHES
from zeroest_cli.study.samples.breeding import SampleKind

_FEWEST_FAMILIES = 4
# With fewer levels than this share of the samples, one from each could hide much kinship.
_FEWEST_LEVELS = 0.1


def part_to_check(study: Study, variants: int, ledger: Ledger) -> Study:
    """The study with no traits, on this many variants in stretches along the genome."""
    total, length = len(study.variants), variants // CHECKED_STRETCHES
    if variants >= total:
        return replace(study, traits=[])
    starts = np.linspace(0, total - length, CHECKED_STRETCHES).astype(int)
    groups = study.groups.take((starts[:, None] + np.arange(length)).ravel())
    ledger.note(variants_checked=CHECKED_STRETCHES * length)
    return replace(study, traits=[], groups=groups, whitened=groups)


def kinship_evidence(study: Study, kinship: Kinship) -> str:
    """What shows relatives or structure, or nothing."""
    if kinship.share:
        return (
            f"the two halves of the genome agree on {kinship.share:.0%} of who resembles whom, "
            "where unrelated samples give 0%"
        )
    # A family's own variants all segregate in it, so the families look alike but for their gaps.
    blocks, designed = study.call_blocks, study.breeding.kind is not SampleKind.POPULATION
    if blocks and designed and blocks.count >= _FEWEST_FAMILIES:
        return f"they fall into {blocks.count} groups that lack their own variants, as families do"
    return ""


def _factor_holding_relatives(study: Study, grms: Grms) -> str:
    """The random factor with the fewest levels, if one sample from each shows no kinship."""
    records = study.records
    if not records or study.breeding.kind is not SampleKind.POPULATION:
        return ""
    firsts = {
        factor.name: np.unique(records.individuals[np.unique(factor.levels, return_index=True)[1]])
        for factor in records.factors
    }
    share = {name: len(rows) / len(study.ids) for name, rows in firsts.items()}
    for name in sorted((n for n in share if _FEWEST_LEVELS <= share[n] < 1), key=share.__getitem__):
        return "" if grms.kinship_among(firsts[name])()[1].share else name
    return ""


def check_fitted_traits(
    study: Study, traits: Sequence[TraitSummary], settings: Settings, ledger: Ledger
) -> None:
    samples = len(study.ids)
    # A panel of lines has no prevalence, and a genetic value stays on the observed scale.
    stays_observed = study.breeding.kind is SampleKind.LINES or bool(study.genotyped)
    ledger.add(check_traits(traits, settings.traits.inverse_normal, stays_observed))
    mean = study.groups.study.scaling.mean
    copies = samples * np.minimum(mean, 2 - mean)
    ledger.add(check_sparse_traits(traits, copies, samples, settings.filters.mac))


def check_inputs(study: Study, grms: Grms, settings: Settings, ledger: Ledger) -> None:
    """The covariates, the calls and the samples, but not how those are related."""
    labels, kind, ld = study.labels, study.breeding.kind, settings.method.ld
    by_variant = missing_rates(study.groups.study.imputation_variance)
    records = study.records
    covariates = records.with_those_of_samples(study.covariates) if records else study.covariates
    ledger.note(covariates={covariate.name: covariate.kind for covariate in covariates})
    ledger.add(check_fixed_levels(covariates, settings.design.gxe))
    ledger.note(sample_kind=str(kind))
    ledger.add(check_integer_covariates((records or study).traits, covariates))
    ledger.add(check_missing_calls(by_variant, study.missing_rate, ld))
    if blocks := study.call_blocks:
        ledger.add(check_call_blocks(blocks, by_variant, study.traits, study.covariates))
    ledger.add(
        check_samples(
            labels,
            study.missing_rate,
            study.heterozygosity,
            grms.main.lengths,
            blocks.labels if blocks else None,
            kind is SampleKind.LINES,
        )
    )
    ledger.add(check_duplicates(study.breeding, labels, study.traits))


def check_study(
    study: Study, grms: Grms, settings: Settings, ledger: Ledger, regional: bool = False
) -> None:
    check_inputs(study, grms, settings, ledger)
    kind, ld = study.breeding.kind, settings.method.ld
    if whitened := grms.whitened_if_used:
        remedy = "give --ld none" if regional else "give --ld weighted"
        remedy = "report spectral, which does not whiten" if ld.has_weights else remedy
        rows = (lambda row: row_of(row.estimator).whitens) if ld.has_weights else None
        ledger.add(check_whitening(whitened.lengths, remedy, rows))
    findings, kinship = grms.expect_kinship()()
    ledger.add(findings)
    evidence = kinship_evidence(study, kinship)
    if evidence and (holding := _factor_holding_relatives(study, grms)):
        ledger.add(check_grouped_relatives(evidence, holding))
    elif evidence:
        pcs, cutoff = study.pc_covariates, settings.filters.rel_cutoff
        remedy = population_remedy(kinship, len(study.ids), pcs, cutoff) if kinship.share else ""
        chromosome, position = study.variants.chromosome, study.variants.position
        span = int(np.diff(position)[np.diff(chromosome) == 0].clip(0).sum())
        ledger.add(check_relatives(evidence, kind, remedy, regional, span, settings.design.random))
