"""What to say of a design's variance components."""

import shlex
from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import listed, shown
from zeroest_cli.estimators.mixed.model import INDIVIDUAL, RESIDUAL, MixedModel
from zeroest_cli.ledger import Findings
from zeroest_cli.results import TraitSummary

FEWEST_IN_ENVIRONMENT = 10
_FEW_LEVELS = 10
_MANY_REPLICATED = 0.05


def why_confounded(names: Sequence[str]) -> str:
    """For the names that `confounded` gives."""
    if len(names) == 1:
        return (
            f"{shown(names[0])} cannot be told from the covariates, which already set its levels "
            "apart. Fit it as fixed or as random, but not as both; with one level, leave it out."
        )
    apart = f"{listed(names)} cannot be told apart"
    if list(names) == [INDIVIDUAL, RESIDUAL]:
        return f"{apart}, as no individual has two records. Leave out --repeated."
    if len(names) == 2 and names[1] == RESIDUAL:
        return f"{apart}, as with one record a level. Leave out {shown(names[0])}."
    return f"{apart}, as they group the records alike. Leave out one of them."


def small_environment(model: MixedModel) -> str:
    """Why the environments cannot each have variances of their own, or nothing if they can."""
    if not model.has_levels:
        return ""
    if len(model.settings) < 2:
        return "its records are all in one environment, so 'gxe' cannot be told from 'additive'."
    smallest = min(model.settings, key=lambda setting: len(setting.records))
    if len(smallest.records) >= FEWEST_IN_ENVIRONMENT:
        return ""
    return (
        f"environment {shown(smallest.name)} has only {len(smallest.records)} records, and its "
        f"own variances need {FEWEST_IN_ENVIRONMENT}. Join it to another, or write NA for it."
    )


def check_unfitted(reasons: dict[str, str]) -> Findings:
    findings = Findings()
    for trait, reason in reasons.items():
        message = f"Trait {shown(trait)} has no estimate: {reason}"
        caution = "The design cannot tell its components apart, so see the warning."
        findings.warn("components_confounded", message, trait, caution)
    return findings


def check_factors(levels: dict[str, int]) -> Findings:
    findings = Findings()
    for name, count in levels.items():
        if count < _FEW_LEVELS:
            findings.warn(
                "few_levels",
                f"Random factor {shown(name)} has only {count} levels, so its variance is rough, "
                "and every share's interval with it. Unless you need that variance, fit it as a "
                "covariate.",
            )
    return findings


def has_unmodelled_replicates(model: MixedModel) -> bool:
    """Whether individuals have several records in an environment, which no factor joins."""
    if not (model.environment and model.environment.levels):
        return False
    rows = model.design.rows
    cells = model.individuals * len(model.environment.levels) + model.environment.values[rows]
    count = len(np.unique(cells))
    if count > (1 - _MANY_REPLICATED) * len(cells):
        return False

    def is_the_cell(levels: Array) -> bool:
        return len(np.unique(levels)) == count == len(np.unique(np.c_[cells, levels], axis=0))

    return not any(is_the_cell(factor.levels[rows]) for factor in model.factors)


def check_interaction(column: str, replicated: bool, traits: Sequence[TraitSummary]) -> Findings:
    findings = Findings()
    if replicated:
        term = shlex.quote(f"{INDIVIDUAL}:{column}")
        findings.warn(
            "unmodelled_replicates",
            "Individuals have several records in one environment. Whatever those share beyond the "
            f"variants then counts as interaction, so add --random {term}.",
            caution=f"Records in one environment share more than genes, so add --random {term}.",
        )
    for trait in (trait for trait in traits if trait.cases is not None):
        findings.warn(
            "binary_interaction",
            f"Trait {shown(trait.name)} is binary. Where its cases are more common in one "
            "environment, that alone gives 'gxe' a share on the 0/1 scale. Judge the interaction "
            "by the genetic correlation between the environments.",
            trait.name,
        )
    return findings
