"""Fitting a GWAS's traits and their pairs. Those on the same variants share their weights."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.gwas_answers import check_intercept, check_loci, check_mhc
from zeroest_cli.diagnostics.gwas_panel import check_panel_ld
from zeroest_cli.errors import InputError, shown
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.liability import liability_factor
from zeroest_cli.estimators.sumstats.heritability import (
    Scores,
    with_fixed_intercept,
    with_free_intercept,
)
from zeroest_cli.estimators.sumstats.intercept import Contrasts, Intercept
from zeroest_cli.estimators.sumstats.jackknife import measured
from zeroest_cli.estimators.sumstats.tilted_weights import TiltedWeights
from zeroest_cli.ld.marginal.panel import SETS_AT_ONCE, PanelLd, Responses
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import SumstatsRow, TraitSummary
from zeroest_cli.steps.sumstats.load import GwasStudy, mask_of
from zeroest_cli.study.gwas.mhc import in_mhc
from zeroest_cli.study.gwas.trait import Gwas

T = TypeVar("T")
ESTIMATOR = "weighted"


@dataclass(frozen=True)
class VariantSet:
    """Some of the study's variants, with their weights."""

    chosen: Array
    weights: TiltedWeights
    responses: Responses

    def contrasts(self, ld: PanelLd, signed: Array, scores: Sequence[Scores]) -> Contrasts | None:
        values = np.array([own.x for own in scores], np.float32)
        found = ld.contrasts(self.chosen, signed, values)
        return Contrasts.of(self.weights, *found, self.responses.far_share)


class GwasFit(NamedTuple):
    row: SumstatsRow
    summary: TraitSummary
    estimate: Estimate
    intercept: Array | float  # As used: jackknifed, or fixed.
    liability_factor: float


def grouped(masks: Iterable[tuple[Array, T]]) -> dict[bytes, list[T]]:
    """By their masks, which are packed."""
    groups: dict[bytes, list[T]] = {}
    for mask, item in masks:
        groups.setdefault(np.packbits(mask).tobytes(), []).append(item)
    return groups


def variant_sets(study: GwasStudy, ld: PanelLd, keys: Sequence[bytes]) -> Iterator[VariantSet]:
    """For the keys of `grouped`, a few at a time."""
    for start in range(0, len(keys), SETS_AT_ONCE):
        packed = (np.frombuffer(key, np.uint8) for key in keys[start : start + SETS_AT_ONCE])
        masks = np.array([np.unpackbits(own, count=len(study.variants)) for own in packed], bool)
        for mask, own in zip(masks, ld.responses(masks), strict=True):
            sides = own.candidates, own.to_candidates, own.ld_scores, own.frequency
            weights = TiltedWeights.of(*sides, own.panel_correction)
            if not weights.weights.sum() > 0:
                raise InputError(
                    f"{study.panel_name}: its LD is too noisy to weigh the variants by. Give a "
                    "panel with more samples, or with fewer missing calls."
                )
            yield VariantSet(mask, weights, own)


def traits_by_set(
    study: GwasStudy, ld: PanelLd, ledger: Ledger
) -> Iterator[tuple[VariantSet, list[Gwas]]]:
    """The set of all variants comes first, even with no trait, as far LD is measured on it."""
    size = len(study.variants)
    groups = {np.packbits(np.ones(size, bool)).tobytes(): list[Gwas]()}
    groups |= grouped((mask_of(gwas.indices, size), gwas) for gwas in study.traits)
    sets = zip(variant_sets(study, ld, list(groups)), groups.values(), strict=True)
    for number, (found, traits) in enumerate(sets):
        if not number:
            own, samples = found.responses, study.panel.source.samples
            figures = samples, own.panel_correction, ld.unlinked, own.far_share
            ledger.add(check_panel_ld(study.panel_name, *figures))
        yield found, traits


def _fit(gwas: Gwas, found: Estimate, given: Intercept, used: Array | float) -> GwasFit:
    n, prevalence, share = round(float(np.median(gwas.n))), gwas.file.prevalence, gwas.case_share
    factor = liability_factor(prevalence, share) if prevalence and share else math.nan
    intercept, error = measured(given.scored)
    row = SumstatsRow(
        gwas.name,
        ESTIMATOR,
        *(found.tau2, found.h2_se, *found.tested_interval, found.p),
        *(found.tau2, found.tau2_se, found.sigma2, found.sigma2_se),
        n=n,
        variants=len(gwas.indices),
        headline=True,
        h2_liability=factor * found.tau2,
        h2_liability_se=factor * found.h2_se,
        intercept=intercept,
        intercept_se=error,
        intercept_used=float(np.ravel(used)[0]),
    )
    cases = round(share * n) if share else None
    summary = TraitSummary(gwas.name, "summary statistics", n, 1.0, math.nan, cases, prevalence)
    return GwasFit(row, summary, found, used, factor)


def _check_loci(
    study: GwasStudy,
    gwas: Gwas,
    weights: TiltedWeights,
    scores: Scores,
    fit: GwasFit,
    ledger: Ledger,
) -> None:
    variants, each = study.variants, (scores.x**2 - fit.row.intercept_used) / scores.n

    def name(index: int) -> str:
        at = gwas.indices[index]
        site = f"{variants.chromosome_names[variants.chromosome[at]]}:{variants.position[at]}"
        return f"{shown(variants.ids[at])} at {shown(site)}"

    ledger.add(check_loci(fit.row, scores, weights.ld_scores, name))
    inside = in_mhc(variants)[gwas.indices] & study.human
    mhc = float(weights.weights[inside] @ each[inside]) if inside.any() else None
    ledger.add(check_mhc(fit.row, mhc))


def fit_gwas_traits(
    study: GwasStudy,
    ld: PanelLd,
    on: VariantSet,
    traits: Sequence[Gwas],
    intercept: float | str | None,
    ledger: Ledger,
) -> tuple[list[Scores], list[GwasFit]]:
    weights, all_scores = on.weights, [Scores.of(gwas.z, gwas.n) for gwas in traits]
    assumed, is_free = intercept if isinstance(intercept, float) else 1.0, intercept == "free"
    contrasts: dict[int, tuple[Contrasts | None, int]] = {}
    for same in grouped((gwas.signed, k) for k, gwas in enumerate(traits)).values():
        found = on.contrasts(ld, traits[same[0]].signed, [all_scores[k] for k in same])
        contrasts |= {k: (found, number) for number, k in enumerate(same)}
    fits = []
    for k, (gwas, scores) in enumerate(zip(traits, all_scores, strict=True)):
        given = Intercept.of(weights, scores, *contrasts[k])
        fixed = with_fixed_intercept(weights, scores, assumed)
        free = with_free_intercept(weights, scores, given.scored)
        fit = _fit(gwas, free if is_free else fixed, given, given.scored if is_free else assumed)
        per_unit = float(weights.weights @ (1 / scores.n))
        ledger.add(check_intercept(fit.row, given, assumed, per_unit, is_free))
        gwas.account.update(
            mean_chi_square=float(np.mean(scores.x**2)),
            h2_fixed=(fixed.tau2, fixed.h2_se),
            h2_free=(free.tau2, free.h2_se),
            neighbour_intercept=None if given.contrasted is None else measured(given.contrasted),
            uneven_effects=given.is_architecture(assumed),
            blocks=len(weights.blocks),
        )
        _check_loci(study, gwas, weights, scores, fit, ledger)
        fits.append(fit)
    return all_scores, fits
