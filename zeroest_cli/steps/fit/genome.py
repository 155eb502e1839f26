"""Fitting every trait to the whole genome."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from zeroest_cli.diagnostics.traits import check_answers, check_traits
from zeroest_cli.errors import shown
from zeroest_cli.estimators.catalogue import row_of
from zeroest_cli.estimators.core import pca
from zeroest_cli.estimators.core.solver import Level
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.weighted.equations import FilteredFit
from zeroest_cli.execution.engine import Engine
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import Row, TraitSummary
from zeroest_cli.seeds import Draw
from zeroest_cli.settings import Settings
from zeroest_cli.steps.checks import check_study
from zeroest_cli.steps.fit.unfiltered import fit_traits, groups_of
from zeroest_cli.steps.grms import Kernels
from zeroest_cli.steps.load import Study
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.prepared import (
    PreparedTrait,
    estimators_for,
    in_batches,
    prepare_traits,
)
from zeroest_cli.study.samples.breeding import SampleKind

logger = logging.getLogger(__name__)


_WHITENED = "whitened, as it cannot use the weights"


class GenomeFit(NamedTuple):
    """In the order of the traits. `levels` holds their filters by name, under --ld weighted."""

    rows: list[Row]
    traits: list[TraitSummary]
    levels: dict[str, Level | None]


def add_components(study: Study, count: int, seed: int, engine: Engine, ledger: Ledger) -> Study:
    """They are of X, because whitening blurs ancestry, which is weak LD between all variants."""
    if not count:
        return study
    unwhitened = StreamedOperator(study.groups.unwhitened(), engine)
    vectors, values = pca.principal_components(unwhitened, count, Draw.COMPONENTS.rng(seed))
    ledger.note(pc_eigenvalues=values.tolist())
    logger.info("Adjusting for %d principal components.", len(values))
    added = [Covariate(f"PC{k}", vector) for k, vector in enumerate(vectors.T, 1)]
    return replace(study, covariates=study.covariates + added)


def _noted(found: Estimate) -> Estimate:
    return replace(found, note="; ".join(filter(None, [_WHITENED, found.note])))


def _fit_batch(
    kernels: Kernels, batch: Sequence[PreparedTrait], filtered: Sequence[FilteredFit], seed: int
) -> list[dict[str, Estimate]]:
    """Each estimator on the K that suits it."""
    given = [{"spectral": fit.weighted or fit.reml} for fit in filtered]

    def fit(whitening: bool) -> list[dict[str, Estimate]]:
        def belongs(name: str) -> bool:
            return whitening == bool(kernels.weighting and row_of(name).whitens)

        traits = [replace(t, estimators=list(filter(belongs, t.estimators))) for t in batch]
        names = {name for trait in traits for name in trait.estimators}
        if not names or (given and names == {"spectral"}):
            return given or [{}] * len(batch)
        operator, probes = kernels.whitened if whitening else kernels.for_moments
        return fit_traits(operator, traits, probes, seed, given)

    return [
        {name: _noted(found) for name, found in white.items()} | rest
        for rest, white in zip(fit(False), fit(True), strict=True)
    ]


def fit_genome(
    study: Study,
    kernels: Kernels,
    estimators: Sequence[str],
    settings: Settings,
    ledger: Ledger,
    levels_wanted: bool = False,
) -> GenomeFit:
    method = settings.method
    names = set(estimators).union(*(estimators_for(trait, estimators) for trait in study.traits))
    spectral = any(row_of(name).name == "spectral" for name in names)
    filtering = method.ld != "banded" and (spectral or levels_wanted)
    prepared = prepare_traits(study.traits, study.covariates, estimators, kernels.lending)
    found, unsettled, levels = {}, set(), {}
    for batch in in_batches(prepared, sum(kernels.probes.counts), kernels.columns):
        filtered = kernels.fit_filtered(groups_of(batch)) if filtering else []
        for k, fits in enumerate(_fit_batch(kernels, batch, filtered, method.seed)):
            trait, summary = batch[k], batch[k].summary
            if filtered:
                reml, levels[summary.name] = filtered[k].reml, filtered[k].level
                summary = replace(summary, reml_h2=reml.h2, reml_h2_se=reml.h2_se)
            found[summary.name] = summary, list(trait.rows(fits, study.variants.ids))
            unsettled |= {(summary.name, name) for name in fits if not fits[name].settled}
    # Last, so that the weights that it needs share their pass with the traits' own.
    check_study(study, kernels, settings, ledger)
    rows = [row for trait in study.traits for row in found[trait.name][1]]
    summaries = [found[trait.name][0] for trait in study.traits]
    for row in rows:
        logger.debug(
            "%s, %s: h2 = %.4f, SE %.4f.", shown(row.trait), row.estimator, row.h2, row.h2_se
        )
    ledger.add(check_answers(rows, unsettled))
    lines = study.breeding.kind is SampleKind.LINES
    ledger.add(check_traits(summaries, settings.traits.inverse_normal, lines))
    return GenomeFit(rows, summaries, levels)
