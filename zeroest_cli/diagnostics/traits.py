"""Traits that the estimators suit badly, and answers that say little."""

from collections.abc import Collection, Sequence

import numpy as np

from zeroest_cli.errors import shown
from zeroest_cli.estimators.table import needs_held_out
from zeroest_cli.ledger import Findings
from zeroest_cli.results import Row, TraitSummary
from zeroest_cli.study.traits import Trait

HEAVY_TAILS = 4.0
WIDE_ERROR = 0.15
FEW_SAMPLES = 100
FEW_CASES = 50


def check_traits(traits: Sequence[TraitSummary]) -> Findings:
    found = Findings()
    for trait in traits:
        name = shown(trait.name)
        if trait.cases is None and trait.kurtosis > HEAVY_TAILS:
            found.warn(
                "heavy_tails",
                f"Trait {name} has heavy tails (excess kurtosis {trait.kurtosis:.1f}), so a few "
                "samples carry much of its variance. Check for wrong values, or give "
                "--inverse-normal.",
                trait.name,
            )
        rarer = FEW_CASES if trait.cases is None else min(trait.cases, trait.n - trait.cases)
        if rarer < FEW_CASES:
            found.warn(
                "few_cases",
                f"Trait {name} has only {rarer} samples in its rarer class, so its standard "
                "errors are unreliable. Gather more before reporting it.",
                trait.name,
            )
        if trait.cases is not None and trait.prevalence is None:
            found.warn(
                "no_prevalence",
                f"Trait {name} is binary, and its h2 is on the observed 0/1 scale. Give "
                "--prevalence for the liability scale. If cases were oversampled, you need it "
                "for an unbiased estimate.",
                trait.name,
            )
    return found


def check_omissions(traits: Sequence[Trait], estimators: Sequence[str]) -> Findings:
    found, omitted = Findings(), ", ".join(filter(needs_held_out, estimators))
    for trait in (trait for trait in traits if omitted and trait.oversampled):
        found.warn(
            "estimator_unavailable",
            f"Cannot run {omitted} for {shown(trait.name)}: its cases are oversampled, so the "
            "held-out samples do not stand for the study. Report pcgc.",
            trait.name,
        )
    return found


def check_weak(names: Sequence[str]) -> Findings:
    found = Findings()
    for name in names:
        found.warn(
            "h2_too_weak",
            f"Trait {shown(name)} has an h2 within two standard errors of zero, too weak to give a "
            "genetic correlation. Its covariances are given. Add samples to get more.",
            name,
        )
    return found


def check_answers(rows: Sequence[Row], unsettled: Collection[tuple[str, str]]) -> Findings:
    """`unsettled` holds the trait and the estimator of each row that was still moving."""
    found = Findings()
    for row in (row for row in rows if row.headline):
        liability = np.isfinite(row.h2_liability)
        h2, error = (row.h2_liability, row.h2_liability_se) if liability else (row.h2, row.h2_se)
        name = shown(row.trait)
        if error > WIDE_ERROR or row.n < FEW_SAMPLES or np.isnan(h2):
            found.warn(
                "low_precision",
                f"Trait {name} has too little data to resolve h2: {row.n:,} samples, and a "
                f"standard error of {error:.2f}. The estimate says little. Add samples: the error "
                "falls about as 1/n.",
                row.trait,
            )
        if h2 < 0 or h2 > 1:
            bound = min(max(h2, 0), 1)
            meaning = (
                "That is more than noise explains: look for relatives, structure or batch effects."
                if abs(h2 - bound) > 2.5 * error
                else f"Noise can do this if the truth is near {bound:g}. Report the interval too."
            )
            found.warn(
                "h2_out_of_range",
                f"Trait {name} has h2 = {h2:.3f}, outside 0 to 1. It is not clipped. {meaning}",
                row.trait,
            )
        if (row.trait, row.estimator) in unsettled:
            found.warn(
                "not_settled",
                f"Trait {name}: the passes ended before the estimate settled. Remove strong "
                "structure with --pcs or --rel-cutoff.",
                row.trait,
            )
    return found
