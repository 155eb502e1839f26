"""Fitting every pair of traits, with the filter that suits each one's h2."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from zeroest_cli.estimators.covariance import PairEstimate, genetic_covariances
from zeroest_cli.estimators.cross_forms import WORKING_LEVELS, spectral_forms, weighted_forms
from zeroest_cli.estimators.filters import Level
from zeroest_cli.estimators.operator import UNFILTERED
from zeroest_cli.estimators.probes import Probes
from zeroest_cli.execution.resources import Resources
from zeroest_cli.results import CorrelationRow, Row
from zeroest_cli.settings import Method
from zeroest_cli.steps.genome import GenomeFit
from zeroest_cli.steps.kernels import Kernels
from zeroest_cli.steps.load import Study
from zeroest_cli.study.prepared import PreparedTrait, group_of, prepare_traits

# The standard errors come from pairs of probes, and need this many of each kind.
FEWEST_PROBES = 32
_BYTES_PER_ENTRY = 4 * 10


def require_columns_fit(columns: int, samples: int, resources: Resources) -> None:
    resources.require(_BYTES_PER_ENTRY * columns * samples, "Correlating these traits")


def _working_level(headline: Row) -> float:
    if headline.estimator == "pcgc" or math.isnan(headline.h2):
        return 0.0  # The moment form, which oversampled cases do not bias.
    return min(WORKING_LEVELS, key=lambda level: abs(level - headline.h2))


def _row(
    pair: Sequence[PreparedTrait], found: PairEstimate, weak: list[str], captured: float
) -> CorrelationRow:
    first, second = (trait.summary for trait in pair)
    scale = math.sqrt(first.variance * second.variance) / captured
    both = len(np.intersect1d(pair[0].design.rows, pair[1].design.rows, assume_unique=True))
    p = math.erfc(abs(found.gcov / found.gcov_se) / math.sqrt(2)) if found.gcov_se > 0 else math.nan
    note = f"no correlation: h2 is too weak for {' and '.join(weak)}" if weak else ""
    note = note or ("outside -1 to 1 by noise; not clipped" if abs(found.rg) > 1 else "")
    numbers = found.rg, found.rg_se, found.gcov * scale, found.gcov_se * scale
    sizes = first.n, second.n, both
    return CorrelationRow(first.name, second.name, *numbers, *sizes, max(p, 1e-300), note)


def fit_pairs(
    study: Study, kernels: Kernels, fit: GenomeFit, method: Method
) -> tuple[list[CorrelationRow], list[str]]:
    """A row for each pair, and the traits whose h2 is too weak to give a correlation."""
    operator, weighting = kernels.main, kernels.weighting
    working = {row.trait: _working_level(row) for row in fit.rows if row.headline}
    alike: dict[tuple[object, Any], list[PreparedTrait]] = {}
    for trait in prepare_traits(study.traits, study.covariates, []):
        name, design = trait.summary.name, trait.design
        level: float | Level = working[name]
        if weighting:
            unit = float(design.diagonal(operator).mean())
            level = (level and fit.levels[name]) or Level(
                0, unit, design.residual_df, UNFILTERED, 1
            )
        alike.setdefault((design, level), []).append(trait)
    small = operator.samples * operator.variants <= 2e8
    count = max(method.probes or (1 + small) * FEWEST_PROBES, FEWEST_PROBES)
    columns = 2 * count * len(alike) + len(study.traits)
    require_columns_fit(columns, operator.samples, operator.engine.resources)
    probes = Probes.draw(operator, (count, count), method.seed, 0)
    operator.form_if_cheaper(columns)
    groups = [(group_of(same), level) for (_, level), same in alike.items()]
    if weighting:
        forms = weighted_forms(operator, weighting, groups, probes)
    else:
        forms = spectral_forms(operator, groups, probes)
    found = genetic_covariances(forms, probes)

    traits = [trait for same in alike.values() for trait in same]
    number = {trait.summary.name: k for k, trait in enumerate(traits)}
    result, all_weak = [], {}
    for i, j in combinations((number[trait.name] for trait in study.traits), 2):
        key = min(i, j), max(i, j)
        weak = [traits[key[side]].summary.name for side in found[key].weak]
        all_weak.update(dict.fromkeys(weak))
        result.append(
            _row((traits[i], traits[j]), found[key], weak, probes.captured_variance_fraction)
        )
    return result, list(all_weak)
