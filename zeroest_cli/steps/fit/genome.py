"""Fitting every trait to the whole genome."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.ancestry import Association, association, check_ancestry
from zeroest_cli.diagnostics.traits import check_answers
from zeroest_cli.errors import shown
from zeroest_cli.estimators.catalogue import row_of
from zeroest_cli.estimators.core.design import Design, Shortlist
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.grm.operator import Operator
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import ComponentRow, LocusRow, MeasureRow, Row, TraitSummary
from zeroest_cli.settings import Settings
from zeroest_cli.steps.checks import check_fitted_traits, check_study
from zeroest_cli.steps.fit.component_rows import component_rows, headline, measure_rows
from zeroest_cli.steps.fit.components import fit_components
from zeroest_cli.steps.fit.filtered import (
    FilteredTrait,
    expect_noise_units,
    fit_filtered,
    trait_batches,
)
from zeroest_cli.steps.fit.loci import SetAside, find_shortlists, locus_rows
from zeroest_cli.steps.fit.reml_summary import with_mixed_reml, with_reml
from zeroest_cli.steps.fit.unfiltered import Probing, fit_unfiltered
from zeroest_cli.steps.grms import Grms, ProbedGrm
from zeroest_cli.steps.load import Study
from zeroest_cli.study.phenotypes.prepared import (
    PreparedTrait,
    estimators_for,
)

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
    set_aside: dict[str, SetAside] = field(default_factory=dict)
    loci: list[LocusRow] = field(default_factory=list)
    pcs: Array | None = None

    @property
    def tables(self) -> dict[str, Any]:
        """What every command's result takes from here, beside the rows and the traits."""
        return {"components": self.components, "loci": self.loci, "pcs": self.pcs}

    def put_in_order(self, names: Sequence[str]) -> None:
        place = {name: k for k, name in enumerate(names)}
        self.traits.sort(key=lambda trait: place[trait.name])
        for rows in (self.rows, self.components, self.measures, self.loci):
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


class _TraitFit(NamedTuple):
    trait: PreparedTrait
    summary: TraitSummary  # With REML's figures.
    estimates: Mapping[str, Estimate]
    model: WorkingModel | None
    ancestry: Association | None
    set_aside: SetAside | None = None
    components: Sequence[ComponentRow] = ()
    measures: Sequence[MeasureRow] = ()


def _high_h2(*estimates: Estimate) -> float:
    """For the check of ancestry, which an h2 that is too low by chance must not set off."""
    return max([0, *(e.h2 + np.nan_to_num(e.h2_se) for e in estimates if math.isfinite(e.h2))])


def _two_component_fit(
    grms: Grms,
    trait: PreparedTrait,
    estimates: Mapping[str, Estimate],
    filtered: FilteredTrait | None,
) -> _TraitFit:
    summary, design, response = trait.summary, trait.design, trait.response
    h2, model, set_aside = _high_h2(estimates[trait.estimators[0]]), None, None
    if filtered:
        whole, rest = filtered
        kinship_left = whole.unit / float(grms.main.diagonal.mean())
        summary, model = with_reml(summary, whole.reml, kinship_left), whole.model
        if rest and rest.loci and rest.model:
            set_aside = SetAside(rest.loci, rest.model)
            response = response - design.project(set_aside.values(grms.main)[design.rows])
            h2 = 1 - (1 - h2) / rest.loci.left
        h2 = max(h2, _high_h2((rest or whole).reml))
    ancestry = association(grms.leading_pcs, design, response, h2)
    return _TraitFit(trait, summary, estimates, model, ancestry, set_aside)


def _with_two_components(
    study: Study, grms: Grms, estimators: Sequence[str], filtering: bool, large_loci: bool
) -> Iterator[_TraitFit]:
    for batch in trait_batches(study, grms, estimators):
        noise_units = expect_noise_units(grms, batch) if filtering else dict
        shortlists = find_shortlists(grms, batch) if large_loci else [None] * len(batch)
        filtered = fit_filtered(grms, batch, shortlists, noise_units) if filtering else []
        # After the filter, so that the weights which it needs share their pass with the traits'.
        grms.expect_kinship()
        for k, estimates in enumerate(_fit_batch(grms, batch, filtered, shortlists)):
            yield _two_component_fit(grms, batch[k], estimates, filtered[k] if filtered else None)


def _with_more_components(study: Study, grms: Grms, ledger: Ledger) -> Iterator[_TraitFit]:
    for fitted in fit_components(study, grms, ledger):
        (trait, model, fit), estimate = fitted, headline(fitted)
        working, ancestry = fit.working_model if fit else None, None
        if fit and working:
            h2 = _high_h2(estimate, Estimate(working.h, 1 - working.h, h2_se=estimate.h2_se))
            h2 += float(fit.reml.values[1 : model.genetic_parameters].clip(0).sum())
            ancestry = association(
                grms.leading_pcs,
                trait.design,
                trait.response,
                h2,
                model.individuals,
                working.factors,
            )
        yield _TraitFit(
            trait,
            with_mixed_reml(trait.summary, fit),
            {"spectral": estimate},
            working,
            ancestry,
            components=list(component_rows(fitted)),
            measures=list(measure_rows(fitted)),
        )


def _rows(fit: _TraitFit, variants: Variants) -> Iterator[Row]:
    for row in fit.trait.rows(fit.estimates, variants.ids):
        if fit.set_aside and row.estimator == "spectral":
            shares = fit.set_aside.loci.whole_shares
            row = replace(row, large_loci=len(shares), large_loci_share=float(shares.sum()))
        yield row


def _pcs_to_keep(study: Study, grms: Grms, is_followed: bool) -> Array | None:
    """Components that are net of others would pass for the first, and could replace their file."""
    if is_followed and not study.pc_covariates and grms.leading_pcs.has_all_samples:
        return grms.leading_pcs.vectors
    return study.pcs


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
        large_loci = settings.method.ld.has_weights and settings.method.large_loci == "auto"
        fits = _with_two_components(study, grms, estimators, filtering, large_loci)
    genome, unsettled, ancestry = GenomeFit(), set[tuple[str, str]](), dict[str, Association]()
    for fit in fits:
        name, estimates = fit.summary.name, fit.estimates
        genome.rows.extend(_rows(fit, study.variants))
        genome.traits.append(fit.summary)
        genome.components.extend(fit.components)
        genome.measures.extend(fit.measures)
        if fit.model:
            genome.models[name] = fit.model
        if fit.set_aside:
            genome.set_aside[name] = fit.set_aside
            genome.loci.extend(locus_rows(name, fit.set_aside.loci, study.variants))
        if fit.ancestry:
            ancestry[name] = fit.ancestry
        unsettled |= {(name, key) for key in estimates if not estimates[key].settled}
    order = [trait.name for trait in study.traits]
    genome.put_in_order(order)
    check_study(study, grms, settings, ledger)
    tested = {name: ancestry[name] for name in order if name in ancestry}
    ledger.add(followed := check_ancestry(tested, study.pc_covariates))
    for row in genome.rows:
        logger.debug(
            "%s, %s: h2 = %.4f, SE %.4f.", shown(row.trait), row.estimator, row.h2, row.h2_se
        )
    ledger.add(check_answers(genome.rows, unsettled))
    check_fitted_traits(study, genome.traits, settings, ledger)
    return replace(genome, pcs=_pcs_to_keep(study, grms, bool(followed.warnings)))


def _fit_batch(
    grms: Grms,
    batch: Sequence[PreparedTrait],
    filtered: Sequence[FilteredTrait],
    shortlists: Sequence[Shortlist | None],
) -> list[dict[str, Estimate]]:
    """Each trait's estimates, by estimator. Each of those runs on the K that suits it."""
    given = [{"spectral": fit.spectral} for fit in filtered]
    estimates = [dict(spectral) for spectral in given] or [{} for _ in batch]
    names = {name for trait in batch for name in trait.estimators}
    if given:
        names.discard("spectral")
    whitening = {name for name in names if grms.weighting and row_of(name).whitens}

    def fit(names: set[str], grm: ProbedGrm) -> list[dict[str, Estimate]]:
        traits = [replace(t, estimators=[e for e in t.estimators if e in names]) for t in batch]
        probing = Probing(grm.probes, grms.plan.form_grm, grms.plan.most_passes)
        return fit_unfiltered(grm.operator, traits, probing, grms.seed, given, shortlists)

    if names - whitening:
        for k, more in enumerate(fit(names - whitening, grms.for_moments)):
            estimates[k] |= more
    if whitening:
        for k, more in enumerate(fit(whitening, grms.whitened())):
            estimates[k] |= {name: _noted(estimate) for name, estimate in more.items()}
    return estimates


def _noted(estimate: Estimate) -> Estimate:
    return replace(estimate, note="; ".join(filter(None, [_WHITENED, estimate.note])))
