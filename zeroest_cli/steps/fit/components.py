"""Fitting every trait with the components of --random, --repeated, --gxe and --dominance."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics import components as checks
from zeroest_cli.errors import InputError, shown
from zeroest_cli.estimators.core.probes import factor_effects, random_signs
from zeroest_cli.estimators.mixed.confounding import confounded_by_design
from zeroest_cli.estimators.mixed.fit import (
    Coding,
    Confounded,
    MixedFit,
    Target,
    fit_by_sweeps,
    fit_exactly,
)
from zeroest_cli.estimators.mixed.model import Environment, MixedModel
from zeroest_cli.estimators.mixed.probes import DrawnProbes
from zeroest_cli.estimators.weighted.scales import spread_by_probes, spread_of
from zeroest_cli.ledger import Ledger
from zeroest_cli.seeds import Draw
from zeroest_cli.steps.grms import CodedGrm, Grms
from zeroest_cli.steps.load import Study
from zeroest_cli.study.phenotypes.covariates import design_on
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, prepare_traits
from zeroest_cli.study.phenotypes.records import Records


class FittedTrait(NamedTuple):
    trait: PreparedTrait
    model: MixedModel
    fit: MixedFit | None  # None if the design cannot tell its components apart.


def draw_probes(
    records: Records, codings: Sequence[CodedGrm], additive: Array, seed: int
) -> DrawnProbes:
    """`additive` has the first set of genetic values. The others are independent of it."""
    count, environment, sets = additive.shape[1], records.environment, 0

    def genetic_values(coded: CodedGrm, number: int) -> Array:
        signs = random_signs(coded.operator.variants, count, Draw.SIGNAL.rng(seed, 2, number))
        return coded.operator.genetic_values(signs)()[0]

    if environment:
        sets = 1 if environment.levels is None else len(np.unique(environment.values))
    return DrawnProbes(
        additive,
        [genetic_values(codings[0], 1 + k) for k in range(sets)],
        genetic_values(codings[1], 0) if codings[1:] else None,
        [factor_effects(factor, k, count, seed) for k, factor in enumerate(records.factors)],
        random_signs(len(records.individuals), count, Draw.NOISE.rng(seed, 2)),
    )


class _Fitter:
    """What all the traits share: the codings of the variants, and any probes."""

    def __init__(self, study: Study, records: Records, grms: Grms) -> None:
        self._grms, self.coded, self._probes = grms, grms.codings, None
        self._design, _ = design_on(study.covariates, np.arange(len(study.ids)))
        if not grms.plan.exact_traces:
            self._probes = draw_probes(records, self.coded, grms.probes.signal, grms.seed)

    def _coding(self, number: int) -> Coding:
        operator, weighting, _ = self.coded[number]
        if self._probes:
            values = self._probes.dominance if number else self._probes.additive
            assert values is not None
            spread = spread_by_probes(self._design, values)
        else:
            spread = spread_of(self._design, operator.form())
        spread = max(spread, operator.samples / operator.variants)
        return Coding(operator, weighting.grms if weighting else None, spread)

    @cached_property
    def _codings(self) -> list[Coding]:
        return [self._coding(number) for number in range(len(self.coded))]

    def fit(self, targets: Sequence[Target]) -> list[MixedFit | Confounded]:
        grms, codings = self._grms, self._codings
        if not self._probes:
            return fit_exactly(targets, codings, grms.main.engine.local().gather)
        solvers = [coded.blocks() for coded in self.coded]
        return fit_by_sweeps(targets, codings, solvers, self._probes, grms.plan.most_passes)


def _modelled(study: Study, records: Records, diagonals: Sequence[Array]) -> Iterator[FittedTrait]:
    covariates, by = records.with_those_of_samples(study.covariates), records.environment
    environment = Environment(by.values, by.levels, records.one_residual) if by else None
    model = None
    for trait in prepare_traits(records.traits, covariates, ["spectral"]):
        if model is None or model.design is not trait.design:
            individuals = records.individuals[trait.design.rows]
            model = MixedModel(trait.design, individuals, diagonals, records.factors, environment)
        if records.are_repeated:
            count = len(np.unique(model.individuals))
            trait = replace(trait, summary=replace(trait.summary, n=count, records=trait.summary.n))
        yield FittedTrait(trait, model, None)


def _flaw(model: MixedModel) -> str:
    if small := checks.small_environment(model):
        return small
    names = confounded_by_design(model)
    return checks.why_confounded(names) if names else ""


def require_separable(study: Study) -> None:
    """Before any pass: some trait's design must be able to tell its components apart."""
    if not study.records:
        return
    diagonals, reasons = [np.ones(len(study.ids))], []
    for trait, model, _ in _modelled(study, study.records, diagonals):
        if not (flaw := _flaw(model)):
            return
        reasons.append(f"Trait {shown(trait.summary.name)} cannot be fitted: {flaw}")
    raise InputError(reasons[0] + " The other traits cannot be either." * bool(reasons[1:]))


def fit_components(study: Study, grms: Grms, ledger: Ledger) -> Iterator[FittedTrait]:
    """Traits that share a design come together."""
    records = study.records
    assert records
    fitter, reasons, replicated = _Fitter(study, records, grms), dict[str, str](), False
    waiting = _modelled(study, records, [coded.operator.diagonal for coded in fitter.coded])
    summaries = []
    while batch := list(islice(waiting, grms.plan.batch_traits)):
        flaws = {model: _flaw(model) for model in {entry.model for entry in batch}}
        usable = [entry for entry in batch if not flaws[entry.model]]
        targets = [Target(model, trait.response) for trait, model, _ in usable]
        fits = iter(fitter.fit(targets) if targets else [])
        for trait, model, _ in batch:
            fit = None if flaws[model] else next(fits)
            if not isinstance(fit, MixedFit):
                reasons[trait.summary.name] = (
                    checks.why_confounded(fit.names) if fit else flaws[model]
                )
            summaries.append(trait.summary)
            yield FittedTrait(trait, model, fit if isinstance(fit, MixedFit) else None)
        replicated |= any(map(checks.has_unmodelled_replicates, flaws))
    ledger.add(checks.check_unfitted(reasons))
    levels = {factor.name: factor.level_count for factor in records.factors}
    ledger.note(random_factors=levels)
    ledger.add(checks.check_factors(levels))
    if environment := records.environment:
        ledger.note(environment={environment.name: environment.kind})
        ledger.add(checks.check_interaction(environment.name, replicated, summaries))
