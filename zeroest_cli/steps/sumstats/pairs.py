"""Genetic correlations of a GWAS's traits, each pair on the variants whose signs both know."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.gwas_answers import check_shared_samples, check_signs
from zeroest_cli.estimators.sumstats.correlation import PairFit, cross_intercept, fit_pair
from zeroest_cli.estimators.sumstats.heritability import Scores
from zeroest_cli.estimators.sumstats.intercept import Contrasts, Intercept, by_ld_scores
from zeroest_cli.estimators.sumstats.tilted_weights import TiltedWeights
from zeroest_cli.ld.marginal.panel import PanelLd
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import SumstatsCorrelationRow
from zeroest_cli.settings import SumstatsOptions
from zeroest_cli.steps.fit.pairs import pair_note
from zeroest_cli.steps.sumstats.load import GwasStudy, mask_of
from zeroest_cli.steps.sumstats.traits import grouped, variant_sets
from zeroest_cli.study.gwas.trait import FEWEST_VARIANTS, Gwas

_UNTOLD = "shared samples cannot be told from shared effects without --cross-intercept"


def _fit(
    weights: TiltedWeights,
    pair: Sequence[Scores],
    own: Sequence[Intercept],
    near: Contrasts | None,
    numbers: Sequence[int],
    options: SumstatsOptions,
) -> PairFit:
    """Each way to c is trusted only if it finds the traits' own intercepts to be those in use."""
    is_free, given = options.intercept == "free", options.intercept
    used = [each.scored if is_free else float(given or 1) for each in own]
    values, candidates = [float(np.ravel(each)[0]) for each in used], []
    if near and not is_free and all(map(Intercept.contrasts_allow, own, values)):
        cross = near.intercept((numbers[0], numbers[1]), *pair)
        both = np.add(*(each.contrasted for each in own if each.contrasted is not None))
        candidates.append(cross_intercept(weights, pair, cross, both, used))
    if not candidates or all(map(Intercept.scores_allow, own, values)):
        cross, both = by_ld_scores(weights, *pair), own[0].scored + own[1].scored
        candidates.append(cross_intercept(weights, pair, cross, both, used))
    return fit_pair(weights, pair, used, candidates, options.cross_intercept)


def _row(pair: Sequence[Gwas], found: PairFit, variants: int, note: str) -> SumstatsCorrelationRow:
    names, (n1, n2) = (pair[0].name, pair[1].name), (round(float(np.median(t.n))) for t in pair)
    row = SumstatsCorrelationRow(*names, *found.rg, *found.gcov, n1, n2, math.nan, found.p, note)
    value, error = found.intercept
    return replace(row, intercept=value, intercept_se=error, variants=variants)


def fit_gwas_pairs(
    study: GwasStudy, ld: PanelLd, options: SumstatsOptions, ledger: Ledger
) -> tuple[list[SumstatsCorrelationRow], list[str]]:
    """A row for each pair, and the traits whose h2 is too weak to give a correlation."""
    traits, size = study.traits, len(study.variants)
    signed = [mask_of(gwas.indices[gwas.signed], size) for gwas in traits]
    rows, all_weak = dict[tuple[int, int], SumstatsCorrelationRow](), set[str]()

    def usable() -> Iterator[tuple[Array, tuple[int, int]]]:
        for i, j in combinations(range(len(traits)), 2):
            both, pair = signed[i] & signed[j], (traits[i], traits[j])
            ledger.add(check_signs(pair, count := int(both.sum())))
            if count >= FEWEST_VARIANTS:
                yield both, (i, j)
            else:
                rows[i, j] = _row(pair, PairFit(), count, "too few variants with known signs")

    groups = grouped(usable())
    for on, pairs in zip(variant_sets(study, ld, list(groups)), groups.values(), strict=True):
        members = sorted({k for pair in pairs for k in pair})
        narrowed = (traits[k].take(on.chosen[traits[k].indices]) for k in members)
        scores = [Scores.of(gwas.z, gwas.n) for gwas in narrowed]
        near = on.contrasts(ld, np.ones(count := int(on.chosen.sum()), bool), scores)
        intercepts = [Intercept.of(on.weights, own, near, k) for k, own in enumerate(scores)]
        for i, j in pairs:
            numbers, pair = [members.index(i), members.index(j)], (traits[i], traits[j])
            sides = [scores[k] for k in numbers], [intercepts[k] for k in numbers]
            found = _fit(on.weights, *sides, near, numbers, options)
            all_weak.update(weak := [pair[side].name for side in found.weak])
            note = _UNTOLD if math.isnan(found.gcov[0]) else pair_note(found.rg[0], weak)
            row = _row(pair, found, count, note)
            ledger.add(checked := check_shared_samples(row, options.cross_intercept))
            rows[i, j] = replace(row, caution=",".join(each.code for each in checked.warnings))
    return [rows[key] for key in sorted(rows)], [t.name for t in traits if t.name in all_weak]
