"""From a pilot's genotypes to the spectrum of its LD, and on to the planned studies."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.power.planned import Disease, least_samples, outlook
from zeroest_cli.estimators.power.spectrum import LdSpectrum
from zeroest_cli.estimators.weighted.exact import eigen_of
from zeroest_cli.grm.ld_weighted import LdWeighting
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.block_ld import spread_rows
from zeroest_cli.ld.weights.population import population_sums
from zeroest_cli.ld.weights.sums import PopulationSums
from zeroest_cli.ld.weights.window_ld import LdSamples
from zeroest_cli.results import PowerRow
from zeroest_cli.settings import PowerOptions
from zeroest_cli.steps.grms import ld_samples
from zeroest_cli.steps.load import Study
from zeroest_cli.steps.planning import PlannedRun
from zeroest_cli.study.phenotypes.covariates import design_on

_CURVE_POINTS = 60
# The rest of the samples' directions are needed to show the LD within windows.
_MOST_DIRECTIONS = 0.25


def _within_windows(
    operator: StreamedOperator, samples: Sequence[LdSamples], planned: PlannedRun
) -> LdSpectrum:
    weighting = LdWeighting(operator, samples, chained=False)
    sums = weighting.on_segments("Measuring the LD", population_sums, planned.plan.ld_segments)
    return LdSpectrum.of(PopulationSums(*np.sum(sums, axis=0)), operator.variants)


def _with_kinship(
    study: Study, rows: Array, operator: StreamedOperator, planned: PlannedRun
) -> LdSpectrum:
    """Families and ancestries are LD across the whole genome, which no window holds.

    So K's leading directions come out of the windows, and count as eigenvalues of their own.
    """
    groups = replace(study.groups, study=study.groups.study.take_samples(rows))
    of_rows = StreamedOperator.of(groups, planned.engine, planned.plan.rounded_products)
    design = replace(design_on(study.covariates, rows)[0], rows=np.arange(len(rows)))
    values, vectors, unit = eigen_of(of_rows, design)
    df = len(values)
    rest = df - min(np.count_nonzero(values > 1), int(_MOST_DIRECTIONS * df))
    basis = np.hstack([design.columns(dtype=np.float32), vectors[:, rest:]])
    within = _within_windows(operator, [LdSamples(groups.study, basis)], planned)
    # K's eigenvalues have the variance df / Me, beside that of its diagonal.
    diagonal = of_rows.form().diagonal()
    spread = values.var() - np.var(diagonal / diagonal.mean())
    directions = (values[rest:] - values[:rest].mean()) * unit / df
    return within.with_kinship(directions, df / max(spread, 1e-12))


def measure_spectrum(
    study: Study, operator: StreamedOperator, planned: PlannedRun, is_related: bool
) -> LdSpectrum:
    reference = study.ld_reference
    assert reference
    if is_related:  # A panel does not share the pilot's kinship.
        rows = spread_rows(len(study.ids), planned.plan.ld_samples)
        return _with_kinship(study, rows, operator, planned)
    return _within_windows(operator, ld_samples(study, reference), planned)


def curve_sizes(rows: Iterable[PowerRow]) -> list[int]:
    """Evenly on the log scale, a little beyond those that were named or that reach 80%."""
    sizes = [size for row in rows for size in (row.n, row.n_for_80) if math.isfinite(size)]
    spread = np.geomspace(max(min(sizes) / 3, 10), 2 * max(sizes), _CURVE_POINTS)
    return np.unique(spread.round().astype(int)).tolist()


def power_rows(
    spectrum: LdSpectrum, sizes: Iterable[int], options: PowerOptions
) -> Iterator[PowerRow]:
    prevalence, case_share = options.prevalence, options.case_share
    disease = Disease(prevalence, case_share) if prevalence and case_share else None
    for h2 in options.h2:
        at = partial(outlook, spectrum, h2=h2, disease=disease, alpha=options.alpha)
        least = least_samples(at) or math.nan
        for n in sizes:
            h2_se, power, estimator, reml_h2_se = at(n)
            yield PowerRow(n, h2, h2_se, power, least, estimator, reml_h2_se)
