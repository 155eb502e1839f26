"""Traits made ready for the estimators, in batches that fit in memory."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.bounds import bounded_columns
from zeroest_cli.estimators.catalogue import needs_held_out
from zeroest_cli.estimators.core.design import Design, Group, Lender
from zeroest_cli.estimators.core.vectors import excess_kurtosis
from zeroest_cli.estimators.estimate import NAN, Estimate
from zeroest_cli.estimators.liability import ThresholdModel
from zeroest_cli.results import Row, TraitSummary
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.lending import Lending
from zeroest_cli.study.phenotypes.traits import Trait
from zeroest_cli.study.phenotypes.usable import by_pattern, design_of

# For a trait that none of the chosen estimators suits.
FALLBACK = "spectral"


def estimators_for(trait: Trait, estimators: Sequence[str]) -> list[str]:
    """Those that a trait gets, with its headline first."""
    suitable = [name for name in estimators if name != "pcgc" or trait.prevalence]
    if trait.oversampled:
        # The zero-estimators need the study to be a random sample of the panel's population.
        suitable = [
            "pcgc",
            *(name for name in suitable if name != "pcgc" and not needs_held_out(name)),
        ]
    return suitable or [FALLBACK]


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
        suitable, threshold = estimators_for(trait, estimators), None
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
        return cls(
            summary, design, response, suitable, threshold if "pcgc" in suitable else None, factor
        )

    def rows(self, estimates: Mapping[str, Estimate], variant_ids: Array) -> Iterator[Row]:
        """From estimates for the response, rows on the trait's own scale."""
        summary, factor, headline = self.summary, self.liability_factor, self.estimators[:1]
        has_few_cases = (summary.cases or 0) < (summary.prevalence or 0) * summary.n
        sampled = "undersampled" if has_few_cases else "oversampled"
        for name in self.estimators:
            estimate = estimates[name].scaled(summary.variance)
            biased = headline == ["pcgc"] and name != "pcgc"
            row = Row(
                summary.name,
                name,
                estimate.h2,
                estimate.h2_se,
                *estimate.tested_interval,
                estimate.p,
                estimate.tau2,
                estimate.tau2_se,
                estimate.sigma2,
                estimate.sigma2_se,
                n=summary.n,
                variants=len(variant_ids),
                headline=name in headline,
                h2_liability=factor * estimate.h2,
                h2_liability_se=factor * estimate.h2_se,
                variance_removed=estimate.variance_removed,
                selected=tuple(variant_ids[list(estimate.selected)]),
                note=estimate.note or (f"can be biased when cases are {sampled}" if biased else ""),
            )
            yield replace(
                row, **bounded_columns(row.h2, row.h2_se, row.h2_low, row.h2_high, factor)
            )


def group_of(traits: Sequence[PreparedTrait]) -> Group:
    """For traits that share a design."""
    return Group(traits[0].design, np.array([trait.response for trait in traits]).T)


def groups_of(traits: Sequence[PreparedTrait]) -> list[Group]:
    return [group_of(list(same)) for _, same in groupby(traits, lambda trait: trait.design)]


def prepare_traits(
    traits: Sequence[Trait],
    covariates: Sequence[Covariate],
    estimators: Sequence[str],
    lending: Lending | None = None,
) -> Iterator[PreparedTrait]:
    """Traits that share a design come together. Designs are made only as they are needed."""
    patterns = by_pattern(traits)

    @lru_cache(maxsize=4)
    def design_for(number: int) -> Design:
        return design_of(patterns[number][0], covariates)[0]

    numbers = list(range(len(patterns)))
    if lending:  # So that a batch needs few lenders.
        numbers.sort(key=lambda number: np.count_nonzero(~np.isnan(patterns[number][0].values)))
    for number in numbers:
        design = design_for(number)
        if lending and number in lending:
            lenders = tuple(Lender(design_for(lender), share) for lender, share in lending[number])
            design = replace(design, lenders=lenders)
        yield from (PreparedTrait.of(trait, design, estimators) for trait in patterns[number])


def in_batches(
    traits: Iterator[PreparedTrait], probes: int, columns: int | None, levels: int = 1
) -> Iterator[list[PreparedTrait]]:
    """Runs of traits that make at most `columns` vectors, with their probes and covariates.

    A design's probes count once for each of its first traits, up to `levels` times.
    """
    batch: list[PreparedTrait] = []
    used, probed = 0, Counter[Design]()

    def cost(trait: PreparedTrait) -> int:
        design, weighted = trait.design, bool(trait.threshold)
        new_design = not batch or batch[-1].design is not design
        runs = weighted + sum(probed[lender] < levels for lender, _ in design.probed)
        # A vector has several copies on its way through a pass, and a covariate has not.
        held = new_design * design.basis.shape[1] + weighted * design.rank
        return 2 + probes * runs - (-held // 4)

    for trait in traits:
        if batch and columns and used + cost(trait) > columns:
            yield batch
            batch, used, probed = [], 0, Counter()
        used += cost(trait)
        batch.append(trait)
        probed.update(lender for lender, _ in trait.design.probed)
    yield batch
