"""Fitting a GWAS's traits and their pairs. Those on the same variants share their weights."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self, TypeVar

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
from zeroest_cli.ld.marginal.far import FarLd
from zeroest_cli.ld.marginal.panel import PanelLd
from zeroest_cli.ld.marginal.set_weights import Responses, SolvedSet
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

    @classmethod
    def of(cls, solved: SolvedSet, far: FarLd, panel_name: str) -> Self:
        responses = Responses.of(solved, far)
        weights = TiltedWeights.of(
            candidates=responses.candidates,
            responses=responses.to_candidates,
            scores=responses.ld_scores,
            frequency=responses.frequency,
            correction=responses.panel_correction,
        )
        if not weights.weights.sum() > 0:
            raise InputError(
                f"{panel_name}: its LD is too noisy to weigh the variants by. Give a "
                "panel with more samples, or with fewer missing calls."
            )
        return cls(solved.chosen, weights, responses)

    def contrasts(self, ld: PanelLd, signed: Array, scores: Sequence[Scores]) -> Contrasts | None:
        z = np.array([trait.x for trait in scores], np.float32)
        in_panel = ld.contrasts(self.chosen, signed, z)
        return Contrasts.of(
            self.weights,
            indices=in_panel.indices,
            variances=in_panel.variances,
            scaled_ld_scores=in_panel.scaled_ld_scores,
            values=in_panel.values,
            far_share=self.responses.far_share,
        )


class TraitGroup(NamedTuple):
    """The traits that have exactly the variants of one set."""

    variant_set: VariantSet
    traits: list[Gwas]


class WeighedTraits(NamedTuple):
    far: FarLd
    groups: Iterator[TraitGroup]  # Their weights are solved as they are needed, to save memory.


class TraitReport(NamedTuple):
    """What is kept of a trait's fit until the end of the run."""

    row: SumstatsRow
    summary: TraitSummary


class GwasFit(NamedTuple):
    report: TraitReport
    scores: Scores
    estimate: Estimate
    intercept: Array | float  # As used: jackknifed, or fixed.
    liability_factor: float


def grouped(items: Iterable[T], mask_for: Callable[[T], Array]) -> dict[bytes, list[T]]:
    """Group the items that have the same mask. The keys are those masks, packed into bits."""
    groups: dict[bytes, list[T]] = {}
    for item in items:
        groups.setdefault(np.packbits(mask_for(item)).tobytes(), []).append(item)
    return groups


def unpacked(keys: Iterable[bytes], size: int) -> Iterator[Array]:
    """Turn the keys of `grouped` back into masks."""
    for key in keys:
        yield np.unpackbits(np.frombuffer(key, np.uint8), count=size).astype(bool)


def weigh_traits(study: GwasStudy, ld: PanelLd, ledger: Ledger) -> WeighedTraits:
    """The set of all variants comes first, even with no trait, as far LD is measured on it."""
    size = len(study.variants)
    groups = {np.packbits(np.ones(size, bool)).tobytes(): list[Gwas]()}
    groups |= grouped(study.traits, lambda gwas: mask_of(gwas.indices, size))
    solved_sets = ld.solve(unpacked(groups, size))
    all_solved = next(solved_sets)
    far = ld.fit_far(all_solved)
    everything = VariantSet.of(all_solved, far, study.panel_name)
    findings = check_panel_ld(
        study.panel_name,
        samples=study.panel.source.samples,
        correction=everything.responses.panel_correction,
        unlinked=far.unlinked,
        far_share=everything.responses.far_share,
    )
    ledger.add(findings)
    others = (VariantSet.of(solved, far, study.panel_name) for solved in solved_sets)
    # Unlike the list itself, its iterator lets go of the first set once that has been used.
    variant_sets = chain(iter([everything]), others)
    return WeighedTraits(far, map(TraitGroup, variant_sets, groups.values()))


def _fit(
    gwas: Gwas, scores: Scores, estimate: Estimate, given: Intercept, used: Array | float
) -> GwasFit:
    n, prevalence, share = round(float(np.median(gwas.n))), gwas.file.prevalence, gwas.case_share
    factor = liability_factor(prevalence, share) if prevalence and share else math.nan
    intercept, error = measured(given.scored)
    h2_low, h2_high = estimate.tested_interval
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
        intercept=intercept,
        intercept_se=error,
        intercept_used=float(np.ravel(used)[0]),
    )
    cases = round(share * n) if share else None
    summary = TraitSummary(gwas.name, "summary statistics", n, 1.0, math.nan, cases, prevalence)
    return GwasFit(TraitReport(row, summary), scores, estimate, used, factor)


def _check_loci(
    study: GwasStudy, gwas: Gwas, weights: TiltedWeights, fit: GwasFit, ledger: Ledger
) -> None:
    variants, row, scores = study.variants, fit.report.row, fit.scores
    explained = (scores.x**2 - row.intercept_used) / scores.n

    def name(index: int) -> str:
        at = gwas.indices[index]
        site = f"{variants.chromosome_names[variants.chromosome[at]]}:{variants.position[at]}"
        return f"{shown(variants.ids[at])} at {shown(site)}"

    ledger.add(check_loci(row, scores, weights.ld_scores, name))
    inside = in_mhc(variants)[gwas.indices] & study.human
    mhc = float(weights.weights[inside] @ explained[inside]) if inside.any() else None
    ledger.add(check_mhc(row, mhc))


class _ScoredTrait(NamedTuple):
    gwas: Gwas
    scores: Scores


def _intercepts(
    ld: PanelLd, variant_set: VariantSet, traits: Sequence[_ScoredTrait]
) -> dict[str, Intercept]:
    """Estimate each trait's intercept. Traits with signs at the same variants share a pass."""
    intercepts = {}
    for alike in grouped(traits, lambda trait: trait.gwas.signed).values():
        near = variant_set.contrasts(ld, alike[0].gwas.signed, [trait.scores for trait in alike])
        for number, (gwas, scores) in enumerate(alike):
            intercepts[gwas.name] = Intercept.of(variant_set.weights, scores, near, number)
    return intercepts


def fit_gwas_traits(
    study: GwasStudy, ld: PanelLd, group: TraitGroup, intercept: float | str | None, ledger: Ledger
) -> list[GwasFit]:
    weights = group.variant_set.weights
    assumed, is_free = intercept if isinstance(intercept, float) else 1.0, intercept == "free"
    traits = [_ScoredTrait(gwas, Scores.of(gwas.z, gwas.n)) for gwas in group.traits]
    intercepts = _intercepts(ld, group.variant_set, traits)
    fits = []
    for gwas, scores in traits:
        given = intercepts[gwas.name]
        fixed = with_fixed_intercept(weights, scores, assumed)
        free = with_free_intercept(weights, scores, given.scored)
        estimate, used = (free, given.scored) if is_free else (fixed, assumed)
        fit = _fit(gwas, scores, estimate, given, used)
        per_unit = float(weights.weights @ (1 / scores.n))
        ledger.add(check_intercept(fit.report.row, given, assumed, per_unit, is_free))
        gwas.account.update(
            mean_chi_square=float(np.mean(scores.x**2)),
            h2_fixed=(fixed.tau2, fixed.h2_se),
            h2_free=(free.tau2, free.h2_se),
            neighbour_intercept=None if given.contrasted is None else measured(given.contrasted),
            uneven_effects=given.is_architecture(assumed),
            blocks=len(weights.blocks),
        )
        _check_loci(study, gwas, weights, fit, ledger)
        fits.append(fit)
    return fits
