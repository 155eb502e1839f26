"""Fitting a GWAS's traits. Those on the same variants share their weights."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.gwas_answers import (
    check_intercept,
    check_loci,
    check_mhc,
    check_neighbours,
)
from zeroest_cli.diagnostics.gwas_panel import check_panel_ld
from zeroest_cli.errors import shown
from zeroest_cli.estimators.bounds import bounded_columns
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.liability import liability_factor
from zeroest_cli.estimators.sumstats.heritability import (
    Scores,
    left_by_control,
    with_fixed_intercept,
    with_free_intercept,
)
from zeroest_cli.estimators.sumstats.intercept import Intercept
from zeroest_cli.estimators.sumstats.jackknife import measured
from zeroest_cli.estimators.sumstats.tilted_weights import TiltedWeights
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import SumstatsRow, TraitSummary
from zeroest_cli.steps.sumstats.load import GwasStudy
from zeroest_cli.steps.sumstats.variant_sets import VariantSet, grouped
from zeroest_cli.study.gwas.mhc import in_mhc
from zeroest_cli.study.gwas.trait import Gwas

ESTIMATOR = "weighted"


class TraitReport(NamedTuple):
    """What is kept of a trait's fit until the end of the run."""

    row: SumstatsRow
    summary: TraitSummary
    is_free: bool  # Whether h2 uses the estimated intercept.


class GwasFit(NamedTuple):
    report: TraitReport
    scores: Scores
    estimate: Estimate
    intercept: Array | float  # As used: jackknifed, or fixed.
    liability_factor: float


def check_panel_for(
    study: GwasStudy, variant_set: VariantSet, traits: Sequence[Gwas], ledger: Ledger
) -> None:
    """What is wrong with some traits' variants must not mark the others."""
    figures = {
        "panel_correction": variant_set.weights.panel_correction,
        "unlinked_r2": variant_set.far.unlinked,
        "far_ld_share": variant_set.far_share,
    }
    for gwas in traits:
        gwas.account.update(figures)
    if study.traits[0] is traits[0]:
        ledger.note(reference_samples=study.panel.source.samples, **figures)
    names = [None] if len(traits) == len(study.traits) else [gwas.name for gwas in traits]
    for name in names:
        ledger.add(check_panel_ld(study.panel_name, study.panel.source.samples, name, **figures))


def _fit(
    gwas: Gwas,
    scores: Scores,
    weights: TiltedWeights,
    intercept: Intercept,
    choice: float | str | None,
) -> GwasFit:
    """`choice` is that of --intercept."""
    assumed = choice if isinstance(choice, float) else 1.0
    jackknifed = intercept.estimate.widened()
    fixed = with_fixed_intercept(weights, scores, assumed)
    free = with_free_intercept(weights, scores, jackknifed)
    is_free = choice == "free"
    if choice is None:
        is_free = intercept.is_usable and not intercept.allows(assumed)
    estimate = free if is_free else fixed

    n, prevalence, share = round(float(np.median(gwas.n))), gwas.file.prevalence, gwas.case_share
    factor = liability_factor(prevalence, share) if prevalence and share else math.nan
    h2_low, h2_high = estimate.tested_interval
    chi_squares = np.square(gwas.z, dtype=float)
    mean_square = float(chi_squares.mean())
    row = SumstatsRow(
        trait=gwas.name,
        estimator=ESTIMATOR,
        h2=estimate.tau2,
        h2_se=estimate.h2_se,
        h2_low=h2_low,
        h2_high=h2_high,
        p=estimate.p,
        tau2=estimate.tau2,
        tau2_se=estimate.tau2_se,
        sigma2=estimate.sigma2,
        sigma2_se=estimate.sigma2_se,
        n=n,
        variants=len(gwas.indices),
        headline=True,
        h2_liability=factor * estimate.tau2,
        h2_liability_se=factor * estimate.h2_se,
        intercept=intercept.estimate.value,
        intercept_se=intercept.estimate.error,
        intercept_used=intercept.estimate.value if is_free else assumed,
        h2_fixed=fixed.tau2,
        h2_fixed_se=fixed.h2_se,
        h2_free=free.tau2,
        h2_free_se=free.h2_se,
        mean_chi_square=mean_square,
        lambda_gc=float(np.median(chi_squares) / chdtri(1, 0.5)),
        ratio=(intercept.estimate.value - 1) / (mean_square - 1) if mean_square > 1 else math.nan,
    )
    row = replace(row, **bounded_columns(row.h2, row.h2_se, row.h2_low, row.h2_high, factor))
    cases = round(share * n) if share else None
    summary = TraitSummary(gwas.name, "summary statistics", n, 1.0, math.nan, cases, prevalence)
    used = jackknifed if is_free else assumed
    return GwasFit(TraitReport(row, summary, is_free), scores, estimate, used, factor)


def _account(report: TraitReport, intercept: Intercept, blocks: int) -> dict[str, object]:
    row, near = report.row, intercept.neighbours
    return {
        "mean_chi_square": row.mean_chi_square,
        "h2_fixed": (row.h2_fixed, row.h2_fixed_se),
        "h2_free": (row.h2_free, row.h2_free_se),
        "neighbour_intercept": near and (near.estimate.value, near.estimate.error),
        "uneven_effects": not report.is_free and intercept.is_architecture(row.intercept_used),
        "blocks": blocks,
        "ld_score_intercept": measured(intercept.one_slope.jackknifed),
        "intercept_is_free": report.is_free,
    }


def _check_loci(
    study: GwasStudy, gwas: Gwas, weights: TiltedWeights, fit: GwasFit, ledger: Ledger
) -> None:
    variants, row, scores = study.variants, fit.report.row, fit.scores
    explained = (scores.x**2 - row.intercept_used) / scores.n / left_by_control(row.intercept_used)

    def name(index: int) -> str:
        at = gwas.indices[index]
        site = f"{variants.chromosome_names[variants.chromosome[at]]}:{variants.position[at]}"
        return f"{shown(variants.ids[at])} at {shown(site)}"

    ledger.add(check_loci(row, scores, weights.ld_scores, name))
    inside = in_mhc(variants)[gwas.indices] & study.human
    mhc = float(weights.weights[inside] @ explained[inside]) if inside.any() else None
    ledger.add(check_mhc(row, mhc))


def fit_gwas_traits(
    study: GwasStudy,
    variant_set: VariantSet,
    traits: Sequence[Gwas],
    choice: float | str | None,
    ledger: Ledger,
) -> list[GwasFit]:
    """The `traits` have exactly the set's variants. `choice` is that of --intercept."""
    weights, fits = variant_set.weights, []
    for alike in grouped(traits, lambda gwas: gwas.signed):
        all_scores = [Scores.of(gwas.z, gwas.n) for gwas in alike]
        intercepts = variant_set.intercepts(alike[0].signed, all_scores).by_trait
        for gwas, scores, intercept in zip(alike, all_scores, intercepts, strict=True):
            fits.append(fit := _fit(gwas, scores, weights, intercept, choice))
            ledger.add(check_intercept(fit.report.row, intercept, choice, fit.report.is_free))
            in_doubt = fit.report.is_free and choice is None and not gwas.panel_fits
            ledger.add(check_neighbours(fit.report.row, intercept, in_doubt))
            gwas.account.update(_account(fit.report, intercept, len(weights.blocks)))
            _check_loci(study, gwas, weights, fit, ledger)
    return fits
