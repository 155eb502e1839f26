"""Fitting every trait to the whole genome."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from zeroest_cli.diagnostics.traits import check_answers, check_traits
from zeroest_cli.errors import shown
from zeroest_cli.estimators.catalogue import row_of
from zeroest_cli.estimators.core import pca
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.weighted.equations import FilteredFit
from zeroest_cli.grm.operator import Operator
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import ComponentRow, MeasureRow, Row, TraitSummary
from zeroest_cli.seeds import Draw
from zeroest_cli.settings import Settings
from zeroest_cli.steps.checks import check_study
from zeroest_cli.steps.fit.component_rows import component_rows, headline, measure_rows, with_reml
from zeroest_cli.steps.fit.components import fit_components
from zeroest_cli.steps.fit.filtered import fit_filtered
from zeroest_cli.steps.fit.unfiltered import Probing, fit_unfiltered
from zeroest_cli.steps.grms import Grms, ProbedGrm
from zeroest_cli.steps.load import Study
from zeroest_cli.steps.plan import HELD_LEVELS
from zeroest_cli.steps.planning import PlannedRun
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.prepared import (
    PreparedTrait,
    estimators_for,
    groups_of,
    in_batches,
    prepare_traits,
)
from zeroest_cli.study.samples.breeding import SampleKind

logger = logging.getLogger(__name__)

_WHITENED = "whitened, as it cannot use the weights"


@dataclass(frozen=True)
class GenomeFit:
    """In the order of the traits. `models` has the weighted estimator's, by the traits' names."""

    rows: list[Row] = field(default_factory=list)
    traits: list[TraitSummary] = field(default_factory=list)
    models: dict[str, WorkingModel] = field(default_factory=dict)
    components: list[ComponentRow] = field(default_factory=list)
    measures: list[MeasureRow] = field(default_factory=list)

    def put_in_order(self, names: Sequence[str]) -> None:
        place = {name: k for k, name in enumerate(names)}
        self.traits.sort(key=lambda trait: place[trait.name])
        for rows in (self.rows, self.components, self.measures):
            rows.sort(key=lambda row: place[row.trait])

    @cached_property
    def headlines(self) -> dict[str, Row]:
        return {row.trait: row for row in self.rows if row.headline}

    def working_model(
        self, trait: str, design: Design, operator: Operator, grid: Sequence[float]
    ) -> WorkingModel:
        """For a later fit of the trait: that of its headline, or else the nearest on the grid."""
        row = self.headlines[trait]
        if row.estimator == "pcgc" or math.isnan(row.h2):
            # No filter gives the moment form, which oversampled cases do not bias.
            return WorkingModel.on_grid(0, [0.0], design, operator)
        return self.models.get(trait) or WorkingModel.on_grid(row.h2, grid, design, operator)


def add_pcs(study: Study, count: int, seed: int, planned: PlannedRun, ledger: Ledger) -> Study:
    """They are of X, because whitening blurs ancestry, which is weak LD between all variants."""
    if not count:
        return study
    groups, rounded = study.groups.unwhitened(), planned.plan.rounded_products
    unwhitened = StreamedOperator.of(groups, planned.engine, rounded)
    vectors, values = pca.principal_components(unwhitened, count, Draw.COMPONENTS.rng(seed))
    ledger.note(pc_eigenvalues=values.tolist())
    logger.info("Adjusting for %d principal components.", len(values))
    added = [Covariate(f"PC{k}", vector) for k, vector in enumerate(vectors.T, 1)]
    return replace(study, covariates=study.covariates + added)


class _TraitFit(NamedTuple):
    trait: PreparedTrait
    summary: TraitSummary  # With REML's figure.
    estimates: Mapping[str, Estimate]
    model: WorkingModel | None
    components: Sequence[ComponentRow] = ()
    measures: Sequence[MeasureRow] = ()


def _with_two_components(
    study: Study, grms: Grms, estimators: Sequence[str], filtering: bool
) -> Iterator[_TraitFit]:
    prepared = prepare_traits(study.traits, study.covariates, estimators, grms.lending)
    levels = HELD_LEVELS if grms.plan.sweep else 1
    for batch in in_batches(prepared, grms.plan.probes.total, grms.plan.batch_columns, levels):
        filtered = fit_filtered(grms, groups_of(batch)) if filtering else []
        # After the filter, so that the weights which it needs share their pass with the traits'.
        grms.expect_kinship()
        for k, (trait, estimates) in enumerate(
            zip(batch, _fit_batch(grms, batch, filtered), strict=True)
        ):
            summary, model = trait.summary, None
            if filtered:
                reml, model = filtered[k].reml, filtered[k].model
                summary = replace(summary, reml_h2=reml.h2, reml_h2_se=reml.h2_se)
            yield _TraitFit(trait, summary, estimates, model)


def _with_more_components(study: Study, grms: Grms, ledger: Ledger) -> Iterator[_TraitFit]:
    for fitted in fit_components(study, grms, ledger):
        yield _TraitFit(
            fitted.trait,
            with_reml(fitted),
            {"spectral": headline(fitted)},
            fitted.fit.working_model if fitted.fit else None,
            list(component_rows(fitted)),
            list(measure_rows(fitted)),
        )


def fit_genome(
    study: Study,
    grms: Grms,
    estimators: Sequence[str],
    settings: Settings,
    ledger: Ledger,
    models_wanted: bool = False,
) -> GenomeFit:
    """With `models_wanted`, the traits are filtered even if no estimator needs that."""
    names = set(estimators).union(*(estimators_for(trait, estimators) for trait in study.traits))
    has_spectral = any(row_of(name).name == "spectral" for name in names)
    filtering = not settings.method.ld.whitens and (has_spectral or models_wanted)
    if study.records:
        fits = _with_more_components(study, grms, ledger)
    else:
        fits = _with_two_components(study, grms, estimators, filtering)
    genome, unsettled = GenomeFit(), set[tuple[str, str]]()
    for trait, summary, estimates, model, components, measures in fits:
        genome.rows.extend(trait.rows(estimates, study.variants.ids))
        genome.traits.append(summary)
        genome.components.extend(components)
        genome.measures.extend(measures)
        genome.models.update({summary.name: model} if model else {})
        unsettled |= {(summary.name, key) for key in estimates if not estimates[key].settled}
    genome.put_in_order([trait.name for trait in study.traits])
    check_study(study, grms, settings, ledger)
    for row in genome.rows:
        logger.debug(
            "%s, %s: h2 = %.4f, SE %.4f.", shown(row.trait), row.estimator, row.h2, row.h2_se
        )
    ledger.add(check_answers(genome.rows, unsettled))
    lines = study.breeding.kind is SampleKind.LINES
    ledger.add(check_traits(genome.traits, settings.traits.inverse_normal, lines))
    return genome


def _fit_batch(
    grms: Grms, batch: Sequence[PreparedTrait], filtered: Sequence[FilteredFit]
) -> list[dict[str, Estimate]]:
    """Each trait's estimates, by estimator. Each of those runs on the K that suits it."""
    given = [{"spectral": fit.weighted or fit.reml} for fit in filtered]
    estimates = [dict(spectral) for spectral in given] or [{} for _ in batch]
    names = {name for trait in batch for name in trait.estimators}
    if given:
        names.discard("spectral")
    whitening = {name for name in names if grms.weighting and row_of(name).whitens}

    def fit(names: set[str], grm: ProbedGrm) -> list[dict[str, Estimate]]:
        traits = [replace(t, estimators=[e for e in t.estimators if e in names]) for t in batch]
        probing = Probing(grm.probes, grms.plan.form_grm, grms.plan.most_passes)
        return fit_unfiltered(grm.operator, traits, probing, grms.seed, given)

    if names - whitening:
        for k, more in enumerate(fit(names - whitening, grms.for_moments)):
            estimates[k] |= more
    if whitening:
        for k, more in enumerate(fit(whitening, grms.whitened())):
            estimates[k] |= {name: _noted(estimate) for name, estimate in more.items()}
    return estimates


def _noted(estimate: Estimate) -> Estimate:
    return replace(estimate, note="; ".join(filter(None, [_WHITENED, estimate.note])))
