"""Traits made ready for the estimators, in batches that fit in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.catalogue import needs_held_out
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.estimate import NAN, Estimate
from zeroest_cli.estimators.liability import ThresholdModel
from zeroest_cli.estimators.whitened.forms import excess_kurtosis
from zeroest_cli.results import Row, TraitSummary
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.lending import Lending
from zeroest_cli.study.phenotypes.traits import Trait
from zeroest_cli.study.phenotypes.usable import by_pattern, design_of

# For a trait that none of the chosen estimators suits.
FALLBACK = "spectral"


def estimators_for(trait: Trait, estimators: Sequence[str]) -> list[str]:
    """Those that a trait gets, with its headline first."""
    own = [name for name in estimators if name != "pcgc" or trait.prevalence]
    if trait.oversampled:
        # The zero-estimators need the study to be a random sample of the panel's population.
        own = ["pcgc", *(name for name in own if name != "pcgc" and not needs_held_out(name))]
    return own or [FALLBACK]


@dataclass(frozen=True)
class PreparedTrait:
    """One trait, net of covariates and scaled to unit variance. Its headline estimator is first."""

    summary: TraitSummary
    design: Design
    response: Array
    estimators: list[str]
    threshold: ThresholdModel | None  # Only if pcgc is to run.
    liability_factor: float = NAN

    @classmethod
    def of(cls, trait: Trait, design: Design, estimators: Sequence[str]) -> Self:
        values = trait.values[design.rows]
        response = design.project(values - values.mean())
        variance = float(response @ response) / design.residual_df
        response = response / np.sqrt(variance)
        own, threshold = estimators_for(trait, estimators), None
        if trait.prevalence:
            threshold = ThresholdModel.fit(values, design, trait.prevalence)
        summary = TraitSummary(
            trait.name,
            trait.coding,
            design.samples,
            variance,
            excess_kurtosis(response),
            int(values.sum()) if trait.binary else None,
            trait.prevalence,
            threshold.covariate_variance if threshold else None,
        )
        factor = threshold.factor if threshold else NAN
        return cls(summary, design, response, own, threshold if "pcgc" in own else None, factor)

    def rows(self, estimates: Mapping[str, Estimate], variant_ids: Array) -> Iterator[Row]:
        """From estimates for the response, rows on the trait's own scale."""
        summary, factor, headline = self.summary, self.liability_factor, self.estimators[:1]
        for name in self.estimators:
            found = estimates[name].scaled(summary.variance)
            biased = headline == ["pcgc"] and name != "pcgc"
            yield Row(
                summary.name,
                name,
                found.h2,
                found.h2_se,
                *found.tested_interval,
                found.p,
                found.tau2,
                found.tau2_se,
                found.sigma2,
                found.sigma2_se,
                n=summary.n,
                variants=len(variant_ids),
                headline=name in headline,
                h2_liability=factor * found.h2,
                h2_liability_se=factor * found.h2_se,
                variance_removed=found.variance_removed,
                selected=tuple(variant_ids[list(found.selected)]),
                note=found.note or ("can be biased when cases are oversampled" if biased else ""),
            )


def group_of(traits: Sequence[PreparedTrait]) -> Group:
    """For traits that share a design."""
    return Group(traits[0].design, np.array([trait.response for trait in traits]).T)


def prepare_traits(
    traits: Sequence[Trait],
    covariates: Sequence[Covariate],
    estimators: Sequence[str],
    lending: Lending | None = None,
) -> Iterator[PreparedTrait]:
    """Traits that share a design come together. Designs are made only as they are needed."""
    patterns = by_pattern(traits)

    @lru_cache(maxsize=4)
    def own_design(number: int) -> Design:
        return design_of(patterns[number][0], covariates)[0]

    numbers = list(range(len(patterns)))
    if lending:  # So that a batch needs few lenders.
        numbers.sort(key=lambda number: np.count_nonzero(~np.isnan(patterns[number][0].values)))
    for number in numbers:
        design = own_design(number)
        if lending and number in lending:
            lenders = tuple((own_design(lender), share) for lender, share in lending[number])
            design = replace(design, lenders=lenders)
        yield from (PreparedTrait.of(trait, design, estimators) for trait in patterns[number])


def in_batches(
    traits: Iterator[PreparedTrait], probes: int, columns: int
) -> Iterator[list[PreparedTrait]]:
    """Runs of traits that make at most `columns` vectors, with their probes and covariates."""
    batch: list[PreparedTrait] = []
    used, probed = 0, set[Design]()

    def cost(trait: PreparedTrait) -> int:
        design, weighted = trait.design, bool(trait.threshold)
        new_design = not batch or batch[-1].design is not design
        runs = weighted + sum(lender not in probed for lender, _ in design.probed)
        # A vector has several copies on its way through a pass, and a covariate has not.
        held = new_design * design.basis.shape[1] + weighted * design.rank
        return 2 + probes * runs - (-held // 4)

    for trait in traits:
        if batch and used + cost(trait) > columns:
            yield batch
            batch, used, probed = [], 0, set()
        used += cost(trait)
        batch.append(trait)
        probed.update(lender for lender, _ in trait.design.probed)
    yield batch
