"""From a pilot's genotypes to the spectrum of its LD, and on to the planned studies."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.power.planned import Disease, least_samples, outlook
from zeroest_cli.estimators.power.spectrum import LdSpectrum
from zeroest_cli.estimators.weighted.exact import eigen_of
from zeroest_cli.grm.ld_weighted import LdWeighting
from zeroest_cli.grm.streamed import StreamedOperator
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
import os

_MOST_DIRECTIONS = float(os.environ.get("DIRS", 0.25))
_ABOVE = float(os.environ.get("ABOVE", 1))


def _shared_directions(study: Study, planned: PlannedRun) -> tuple[LdSamples, Array]:
    """The leading components of related samples, as covariates, and as eigenvalues of S.

    Families and ancestries are LD across the whole genome, which no window holds.
    """
    assert study.ld_reference
    rows, total = study.ld_reference.study_rows, len(study.variants)
    genotypes, count = study.groups.study.take_samples(rows), planned.plan.kinship_variants
    thinned = replace(study.groups, study=genotypes).take(np.arange(count) * total // count)
    operator = StreamedOperator.of(thinned, planned.engine, planned.plan.rounded_products)
    design, _ = design_on(study.covariates, rows)
    values, vectors, unit = eigen_of(operator, replace(design, rows=np.arange(len(rows))))
    leading = min(np.count_nonzero(values > _ABOVE), int(_MOST_DIRECTIONS * len(values)))
    rest = len(values) - leading
    # Chance gives every direction as much as the rest have, and that stays with the windows.
    shares = (values[rest:] - values[:rest].mean()) / len(values)
    basis = np.hstack([design.columns(dtype=np.float32), vectors[:, rest:]])
    return LdSamples(genotypes, basis), shares * unit * total / count


def measure_spectrum(
    study: Study, operator: StreamedOperator, planned: PlannedRun, is_related: bool
) -> tuple[LdSpectrum, Array]:
    """That within the windows, and the eigenvalues of any directions that relatives share."""
    assert study.ld_reference
    samples, directions = ld_samples(study, study.ld_reference), np.zeros(0)
    if is_related:
        net_of_directions, directions = _shared_directions(study, planned)
        samples = [net_of_directions]
    weighting = LdWeighting(operator, samples, chained=False)
    sums = weighting.on_segments("Measuring the LD", population_sums, planned.plan.ld_segments)
    return LdSpectrum.of(PopulationSums(*np.sum(sums, axis=0)), len(study.variants)), directions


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
