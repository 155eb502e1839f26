"""A --prevalence that may not be the trait's own."""

import math
from collections.abc import Container, Sequence

from zeroest_cli.errors import listed, shown
from zeroest_cli.ledger import Findings
from zeroest_cli.results import TraitSummary

# Volunteers are healthier than the population, but seldom by this much, in odds.
_FAR_FEWER_CASES = 2.0
_SAME_WITHIN = 1.25
_REMEDY = "give each its own, as in --prevalence NAME=K"


def _log_odds(trait: TraitSummary) -> tuple[float, float]:
    """Of its cases, and the variance of that."""
    cases = (trait.cases or 0) + 0.5
    controls = (trait.records or trait.n) - cases + 1
    return math.log(cases / controls), 1 / cases + 1 / controls


def _shortfall(trait: TraitSummary) -> float:
    """The log of the odds that its prevalence would give, over those that it has."""
    assert trait.prevalence
    return math.log(trait.prevalence / (1 - trait.prevalence)) - _log_odds(trait)[0]


def _differ(first: TraitSummary, second: TraitSummary) -> bool:
    (one, of_one), (two, of_two) = _log_odds(first), _log_odds(second)
    return abs(one - two) > max(math.log(_SAME_WITHIN), 4 * math.sqrt(of_one + of_two))


def check_prevalences(traits: Sequence[TraitSummary], named: Container[str | None]) -> Findings:
    """`named` has the traits that were given a prevalence by name."""
    findings = Findings()
    diseases = [trait for trait in traits if trait.prevalence and trait.cases is not None]
    sharing = [trait for trait in diseases if trait.name not in named]
    if len(sharing) > 1:
        # It was probably meant for the trait whose share of cases is nearest to it.
        meant = min(sharing, key=lambda trait: abs(_shortfall(trait)))
        is_clear = abs(_shortfall(meant)) < math.log(_FAR_FEWER_CASES)
        unlike = {trait.name for trait in sharing if is_clear and _differ(trait, meant)}
        findings.warn(
            "shared_prevalence",
            f"--prevalence {meant.prevalence:g} names no trait, so it was used for all of "
            f"{listed(trait.name for trait in sharing)}. Unless they are equally common, "
            f"{_REMEDY}.",
            caution=f"One prevalence served traits with unlike shares of cases, so {_REMEDY}.",
            rows=lambda row: row.trait in unlike,
        )
    for trait in diseases:
        least = max(math.log(_FAR_FEWER_CASES), 3 * math.sqrt(_log_odds(trait)[1]))
        if _shortfall(trait) > least:
            share = (trait.cases or 0) / (trait.records or trait.n)
            findings.warn(
                "prevalence_above_sample",
                f"Trait {shown(trait.name)} was given a prevalence of {trait.prevalence:g}, but "
                f"only {share:.2%} of its samples are cases. Its liability h2 assumes that cases "
                "were undersampled at random. Check the prevalence, and the cases' code.",
                trait.name,
            )
    return findings
