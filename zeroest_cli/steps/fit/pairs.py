"""Fitting every pair of traits, with the filter that suits each one's h2."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from zeroest_cli.estimators.bivariate.covariance import PairEstimate, genetic_covariances
from zeroest_cli.estimators.bivariate.cross_forms import (
    WORKING_LEVELS,
    spectral_forms,
    weighted_forms,
)
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.solver import Level
from zeroest_cli.execution.resources import Need
from zeroest_cli.results import CorrelationRow, Row
from zeroest_cli.settings import Method, Settings
from zeroest_cli.spool import BYTES_PER_ROW, Spool
from zeroest_cli.steps.budget import ROW_BYTES, Sizes, genome_needs
from zeroest_cli.steps.fit.genome import GenomeFit
from zeroest_cli.steps.grms import Kernels
from zeroest_cli.steps.load import Study
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, group_of, prepare_traits

# The standard errors come from pairs of probes, and need this many of each kind.
FEWEST_PROBES = 32
MAX_TRAITS = 1000
_BYTES_PER_ENTRY = 4 * 10
# With more sets of samples than this, their pairs take longer than the passes.
_MANY_DESIGNS = 50
_MOST_LEVELS = 8


def _probe_count(method: Method, calls: int, designs: int) -> int:
    cheap = calls <= 2e8 and designs <= _MANY_DESIGNS
    return max(method.probes or (1 + cheap) * FEWEST_PROBES, FEWEST_PROBES)


def pair_needs(settings: Settings, sizes: Sizes) -> list[Need]:
    """Traits with the same samples may yet get different filters, and so their own probes."""
    if sizes.traits > MAX_TRAITS:
        return []  # It is refused for that, unless enough of them prove unusable.
    n, method = sizes.samples, settings.method
    groups = min(sizes.traits, _MOST_LEVELS * sizes.designs)
    columns = 2 * _probe_count(method, n * len(sizes.variants), sizes.designs) * groups
    each = BYTES_PER_ROW if settings.spooled else ROW_BYTES
    held = _BYTES_PER_ENTRY * (columns + sizes.traits) * (n + 2048) + 100 * groups**2
    return [
        *genome_needs(method, sizes),
        Need("correlating these traits", held, lasting=True),
        Need("the results", each * sizes.traits**2 / 2 + 100 * sizes.traits**2 / groups, True),
    ]


def _working_level(headline: Row) -> float:
    if headline.estimator == "pcgc" or math.isnan(headline.h2):
        return 0.0  # The moment form, which oversampled cases do not bias.
    return min(WORKING_LEVELS, key=lambda level: abs(level - headline.h2))


def pair_note(rg: float, weak: Sequence[str]) -> str:
    note = f"no correlation: h2 is too weak for {' and '.join(weak)}" if weak else ""
    return note or ("outside -1 to 1 by noise; not clipped" if abs(rg) > 1 else "")


def _row(
    pair: Sequence[PreparedTrait], both: int, found: PairEstimate, weak: list[str], captured: float
) -> CorrelationRow:
    first, second = (trait.summary for trait in pair)
    scale = math.sqrt(first.variance * second.variance) / captured
    p = math.erfc(abs(found.gcov / found.gcov_se) / math.sqrt(2)) if found.gcov_se > 0 else math.nan
    note = pair_note(found.rg, weak)
    numbers = found.rg, found.rg_se, found.gcov * scale, found.gcov_se * scale
    sizes = first.n, second.n, both
    return CorrelationRow(first.name, second.name, *numbers, *sizes, max(p, 1e-300), note)


def fit_pairs(
    study: Study, kernels: Kernels, fit: GenomeFit, method: Method
) -> tuple[Spool[CorrelationRow], list[str]]:
    """A row for each pair, and the traits whose h2 is too weak to give a correlation."""
    operator, weighting = kernels.main, kernels.weighting
    working = {row.trait: _working_level(row) for row in fit.rows if row.headline}
    alike: dict[tuple[object, Any], list[PreparedTrait]] = {}
    for trait in prepare_traits(study.traits, study.covariates, []):
        name, design = trait.summary.name, trait.design
        level: float | Level = working[name]
        if weighting:
            level = (level and fit.levels[name]) or Level.unmatched(0, design, operator)
        alike.setdefault((design, level), []).append(trait)
    designs = len({design for design, _ in alike})
    count = _probe_count(method, operator.samples * operator.variants, designs)
    columns = 2 * count * len(alike) + len(study.traits)
    probes = Probes.draw(operator, (count, count), method.seed, 0)
    operator.form_if_cheaper(columns)
    groups = [(group_of(same), level) for (_, level), same in alike.items()]
    if weighting:
        forms = weighted_forms(operator, weighting, groups, probes)
    else:
        forms = spectral_forms(operator, groups, probes)

    traits = [trait for same in alike.values() for trait in same]
    number = {trait.name: k for k, trait in enumerate(study.traits)}
    present = np.array([~np.isnan(trait.values) for trait in study.traits], np.float32)
    shared, result, all_weak = present @ present.T, Spool[CorrelationRow](), set[str]()
    for key, found in genetic_covariances(forms, probes):
        weak = [traits[key[side]].summary.name for side in found.weak]
        all_weak.update(weak)
        pair = sorted((traits[k] for k in key), key=lambda trait: number[trait.summary.name])
        i, j = (number[trait.summary.name] for trait in pair)
        row = _row(pair, int(shared[i, j]), found, weak, probes.captured_variance_fraction)
        result.add(i * len(number) + j, row)
    return result, sorted(all_weak, key=number.__getitem__)
