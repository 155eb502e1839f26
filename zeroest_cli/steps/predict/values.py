"""Predicting every trait, and putting what comes of it on the traits' own scales."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import NAN
from zeroest_cli.estimators.prediction.accuracy import cross_validated, draw_folds, individual_means
from zeroest_cli.estimators.prediction.blup import Blup, FittedModel, HeldOut
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import AccuracyRow, PredictionRow, TraitSummary, ValueRow
from zeroest_cli.seeds import Draw
from zeroest_cli.spool import Mapped
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import Genotyped, Study
from zeroest_cli.steps.predict.routes import ExactRoute, SweptRoute
from zeroest_cli.steps.predict.variances import RemlTrait, fit_variances


class _Values(NamedTuple):
    """One trait's columns of `ValueRow`, for every genotyped sample."""

    value: Array
    reliability: Array
    phenotyped: Array
    reliability_se: Array
    observed: Array
    held_out: Array


class PredictedTrait(NamedTuple):
    summary: TraitSummary
    values: _Values
    effects: Array  # Of the variants, as X has them.
    accuracy: AccuracyRow | None
    settled: bool
    residual_share: float  # REML's.

    @property
    def row(self) -> PredictionRow:
        summary, (_, reliability, phenotyped, errors, *_) = self.summary, self.values

        def mean(values: Array) -> float:
            return float(values.mean(dtype=float)) if len(values) else NAN

        assert summary.reml_h2 is not None and summary.reml_h2_se is not None
        return PredictionRow(
            summary.name,
            int(phenotyped.sum()),
            int((~phenotyped).sum()),
            float(np.clip(summary.reml_h2, 0, 1)),
            summary.reml_h2_se,
            mean(reliability[phenotyped]),
            mean(reliability[~phenotyped]),
            math.sqrt(mean(errors**2)),
        )


def _without_signal(trait: RemlTrait, samples: int, variants: int) -> Blup:
    """Zeros where REML finds no additive variance, and NaN where it has no answer."""
    value = NAN if trait.parameters is None else 0.0
    by_sample, by_record = np.full(samples, value), np.full((1, len(trait.response)), value)
    held_out = HeldOut(by_record, by_record, by_record)
    return Blup(np.full(variants, value), by_sample, by_sample, by_sample, held_out)


def _on_scale(trait: RemlTrait, blup: Blup, genotyped: Genotyped, folds: int) -> PredictedTrait:
    summary, model, sd = trait.summary, trait.model, math.sqrt(trait.summary.variance)
    phenotyped = np.isin(np.arange(len(genotyped.ids)), genotyped.rows[model.individuals])

    def by_sample(of_records: Array) -> Array:
        values = np.full(len(phenotyped), NAN, np.float32)
        values[phenotyped] = sd * individual_means(model, of_records)
        return values

    values = _Values(
        (sd * blup.values).astype(np.float32),
        blup.reliability.astype(np.float32),
        phenotyped,
        blup.reliability_se.astype(np.float32),
        by_sample(trait.response),
        by_sample(blup.held_out.values[0] + (0 if folds else NAN)),
    )
    accuracy, count = None, int(phenotyped.sum())
    if folds:
        r, r_se, slope, slope_se = cross_validated(model, blup.held_out, summary.reml_h2 or 0)
        accuracy = AccuracyRow(summary.name, r, r_se, slope, count, slope_se, min(folds, count))
    residual = NAN if trait.parameters is None else model.mean_residual(trait.parameters)
    effects = (sd * blup.effects).astype(np.float32)
    return PredictedTrait(
        summary, values, effects, accuracy, trait.settled and blup.settled, residual
    )


def _predicted(study: Study, grms: Grms, folds: int, ledger: Ledger) -> Iterator[PredictedTrait]:
    genotyped, plan = study.genotyped, grms.plan
    assert genotyped
    route = ExactRoute(genotyped, grms) if plan.exact_values else SweptRoute(study, genotyped, grms)

    def with_folds(trait: RemlTrait, reml: Array) -> FittedModel:
        model, response, rng = trait.model, trait.response, Draw.FOLDS.rng(grms.seed)
        return FittedModel.of(
            model, response, reml, draw_folds(model, response, folds, plan.fold_rounds, rng)
        )

    waiting = fit_variances(study, grms, ledger)
    while batch := list(islice(waiting, plan.value_traits)):
        fitted = {
            k: with_folds(trait, trait.parameters)
            for k, trait in enumerate(batch)
            if trait.parameters is not None and trait.parameters[0] > 0
        }
        blups = dict(zip(fitted, route.solve(list(fitted.values())) if fitted else [], strict=True))
        for k, trait in enumerate(batch):
            blup = blups.get(k) or _without_signal(trait, len(genotyped.ids), len(study.variants))
            yield _on_scale(trait, blup, genotyped, folds)


def predict_traits(study: Study, grms: Grms, folds: int, ledger: Ledger) -> list[PredictedTrait]:
    """In the order of the traits."""
    by_name = {trait.summary.name: trait for trait in _predicted(study, grms, folds, ledger)}
    return [by_name[trait.name] for trait in study.traits]


def _value_row(traits: list[PredictedTrait], ids: list[tuple[str, str]], number: int) -> ValueRow:
    trait, sample = traits[number // len(ids)], number % len(ids)
    cells = [column.item(sample) for column in trait.values]
    return ValueRow(*ids[sample], trait.summary.name, *cells)


def value_rows(traits: list[PredictedTrait], genotyped: Genotyped) -> Mapped[ValueRow]:
    """Trait by trait. The rows are made as they are read, as a biobank has millions."""
    ids = genotyped.ids
    return Mapped(partial(_value_row, traits, ids), range(len(traits) * len(ids)))
