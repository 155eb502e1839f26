"""A scan: many effect models, each with the same annotations and one more.

Their columns are the same but for that one's. So a pass takes all the columns of a batch of models
at once, and each model is then fitted to its own part of the sums.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import NAN, Estimate
from zeroest_cli.estimators.partition.effect_model import (
    Candidates,
    EffectModel,
    Term,
    most_columns,
    with_own_lines,
)
from zeroest_cli.estimators.partition.shares import CategoryFit, FittedModel, category_fit

SCANNED_AT_ONCE = 32


def most_scan_columns(joint: int, scanned: int) -> int:
    return most_columns(joint + min(scanned, SCANNED_AT_ONCE))


class ScannedFit(NamedTuple):
    """`p` is one-sided, for a coefficient of zero."""

    category: CategoryFit = CategoryFit()
    p: float = NAN
    weak: bool = False

    @classmethod
    def of(cls, model: EffectModel, fitted: FittedModel, headline: Estimate) -> "ScannedFit":
        """For the model's last annotation."""
        number = len(model.shares) - 1
        category = category_fit(model, fitted, headline, number)
        return cls(category, fitted.p_of_coefficient(number), fitted.weak)


FitTraits: TypeAlias = Callable[[EffectModel, Array], Sequence[ScannedFit]]
"""It fits every trait to a model, given where the model's columns are among those of a pass."""


def scan(
    joint: EffectModel,
    scanned: Sequence[Array],
    traits: int,
    prepare: Callable[[Candidates], FitTraits],
) -> list[list[ScannedFit]]:
    """By trait, then by annotation. `prepare` makes the pass for a batch's columns."""
    by_trait: list[list[ScannedFit]] = [[] for _ in range(traits)]
    shared, baseline = list(joint.candidates.terms), joint.candidates.baseline
    for start in range(0, len(scanned), SCANNED_AT_ONCE):
        terms = shared + [Term(values, baseline) for values in scanned[start:][:SCANNED_AT_ONCE]]
        choices = [[*range(len(shared)), k] for k in range(len(shared), len(terms))]
        bent = [
            [choice[k] for k in with_own_lines([terms[k] for k in choice], joint.variants)]
            for choice in choices
        ]
        union = Candidates(terms, baseline, np.unique(np.concatenate(bent)).astype(int).tolist())
        fit_traits = prepare(union)
        for choice, its_bent in zip(choices, bent, strict=True):
            candidates, places = union.part(choice, its_bent)
            fits: Sequence[ScannedFit] = [ScannedFit()] * traits
            if candidates.last_is_new:
                fits = fit_traits(model := EffectModel(candidates), places[model.kept])
            for of_trait, fit in zip(by_trait, fits, strict=True):
                of_trait.append(fit)
        del fit_traits  # It holds the pass's sums, which are the largest arrays here.
    return by_trait
