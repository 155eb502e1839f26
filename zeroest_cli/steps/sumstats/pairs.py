"""Genetic correlations of a GWAS's traits, each pair on the variants whose signs both know."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.gwas_answers import check_shared_samples, check_signs
from zeroest_cli.estimators.sumstats.correlation import (
    PairedTrait,
    PairFit,
    cross_intercept,
    fit_pair,
)
from zeroest_cli.estimators.sumstats.heritability import Scores
from zeroest_cli.estimators.sumstats.intercept import Contrasts, Intercept, by_ld_scores
from zeroest_cli.estimators.sumstats.tilted_weights import TiltedWeights
from zeroest_cli.ld.marginal.far import FarLd
from zeroest_cli.ld.marginal.panel import PanelLd
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import SumstatsCorrelationRow
from zeroest_cli.settings import SumstatsOptions
from zeroest_cli.steps.fit.pairs import pair_note
from zeroest_cli.steps.sumstats.load import GwasStudy, mask_of
from zeroest_cli.steps.sumstats.traits import VariantSet, grouped, unpacked
from zeroest_cli.study.gwas.trait import FEWEST_VARIANTS, Gwas

_UNTOLD = "shared samples cannot be told from shared effects without --cross-intercept"


class GwasPairs(NamedTuple):
    rows: list[SumstatsCorrelationRow]
    weak_traits: list[str]  # Those whose h2 is too weak to give a correlation.


class _Member(NamedTuple):
    """A trait on the variants that it shares with its partners."""

    number: int  # Its place among the traits of the contrasts.
    scores: Scores
    intercept: Intercept


def _fit(
    weights: TiltedWeights,
    first: _Member,
    second: _Member,
    near: Contrasts | None,
    options: SumstatsOptions,
) -> PairFit:
    """Each way to c is trusted only if it finds the traits' own intercepts to be those in use."""

    def in_use(member: _Member) -> Array | float:
        is_free = options.intercept == "free"
        return member.intercept.scored if is_free else float(options.intercept or 1)

    def both_pass(allows: Callable[[Intercept, float], bool]) -> bool:
        return all(
            allows(member.intercept, float(np.ravel(in_use(member))[0]))
            for member in (first, second)
        )

    trait1 = PairedTrait(first.scores, in_use(first))
    trait2 = PairedTrait(second.scores, in_use(second))
    candidates = []
    if near and options.intercept != "free" and both_pass(Intercept.contrasts_allow):
        assert first.intercept.contrasted is not None and second.intercept.contrasted is not None
        cross = near.intercept((first.number, second.number), first.scores, second.scores)
        intercept_sum = first.intercept.contrasted + second.intercept.contrasted
        candidates.append(cross_intercept(weights, trait1, trait2, cross, intercept_sum))
    if not candidates or both_pass(Intercept.scores_allow):
        cross = by_ld_scores(weights, first.scores, second.scores)
        intercept_sum = first.intercept.scored + second.intercept.scored
        candidates.append(cross_intercept(weights, trait1, trait2, cross, intercept_sum))
    return fit_pair(weights, trait1, trait2, candidates, options.cross_intercept)


def _row(pair: Sequence[Gwas], fit: PairFit, variants: int, note: str) -> SumstatsCorrelationRow:
    first, second = pair
    rg, rg_se = fit.rg
    gcov, gcov_se = fit.gcov
    intercept, intercept_se = fit.intercept
    return SumstatsCorrelationRow(
        trait1=first.name,
        trait2=second.name,
        rg=rg,
        rg_se=rg_se,
        gcov=gcov,
        gcov_se=gcov_se,
        n1=round(float(np.median(first.n))),
        n2=round(float(np.median(second.n))),
        n_both=math.nan,
        p=fit.p,
        note=note,
        intercept=intercept,
        intercept_se=intercept_se,
        variants=variants,
    )


def fit_gwas_pairs(
    study: GwasStudy, ld: PanelLd, far: FarLd, options: SumstatsOptions, ledger: Ledger
) -> GwasPairs:
    traits, size = study.traits, len(study.variants)
    signed = [mask_of(gwas.indices[gwas.signed], size) for gwas in traits]
    rows, all_weak = dict[tuple[int, int], SumstatsCorrelationRow](), set[str]()

    def signed_in_both(numbers: tuple[int, int]) -> Array:
        i, j = numbers
        return signed[i] & signed[j]

    usable = []
    for i, j in combinations(range(len(traits)), 2):
        pair, count = (traits[i], traits[j]), int(signed_in_both((i, j)).sum())
        ledger.add(check_signs(pair, count))
        if count >= FEWEST_VARIANTS:
            usable.append((i, j))
        else:
            rows[i, j] = _row(pair, PairFit(), count, "too few variants with known signs")

    groups = grouped(usable, signed_in_both)
    for solved, pairs in zip(ld.solve(unpacked(groups, size)), groups.values(), strict=True):
        variant_set = VariantSet.of(solved, far, study.panel_name)
        weights, count = variant_set.weights, int(variant_set.chosen.sum())
        scores_by_trait = {}
        for k in sorted({k for pair in pairs for k in pair}):
            narrowed = traits[k].take(variant_set.chosen[traits[k].indices])
            scores_by_trait[k] = Scores.of(narrowed.z, narrowed.n)
        near = variant_set.contrasts(ld, np.ones(count, bool), list(scores_by_trait.values()))
        members = {
            k: _Member(number, scores, Intercept.of(weights, scores, near, number))
            for number, (k, scores) in enumerate(scores_by_trait.items())
        }
        for i, j in pairs:
            pair = traits[i], traits[j]
            fit = _fit(weights, members[i], members[j], near, options)
            all_weak.update(weak := [pair[side].name for side in fit.weak])
            note = _UNTOLD if math.isnan(fit.gcov[0]) else pair_note(fit.rg[0], weak)
            row = _row(pair, fit, count, note)
            ledger.add(findings := check_shared_samples(row, options.cross_intercept))
            codes = [warning.code for warning in findings.warnings]
            rows[i, j] = replace(row, caution=",".join(codes))
    weak_traits = [gwas.name for gwas in traits if gwas.name in all_weak]
    return GwasPairs([rows[key] for key in sorted(rows)], weak_traits)
