"""From a fit of the effect model to each category's h2, share, coefficient and test.

A category's h2 is its share of the headline, so that every command gives one total. The rules here
hold for genotypes and for a GWAS alike. Those differ only in how they find errors.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import NAN, Estimate
from zeroest_cli.estimators.partition.effect_model import EffectModel

Measured = tuple[float, float]
"""A value and its standard error."""
MISSING: Measured = (NAN, NAN)
Values = TypeVar("Values", float, Array)


@dataclass(frozen=True)
class CategoryFit:
    """`h2` and `coefficient` are on the headline's scale. `p` is two-sided."""

    h2: Measured = MISSING
    share: Measured = MISSING
    coefficient: Measured = MISSING
    p: float = NAN
    large_loci: int = 0


@dataclass(frozen=True)
class PartitionFit:
    categories: list[CategoryFit]
    total: Measured  # The joint fit's own h2, before the shares are put on the headline's.
    weak: bool
    settled: bool = True  # Whether the filter converged.


class CategoryShare(NamedTuple):
    h2: Measured = MISSING
    share: Measured = MISSING
    p: float = NAN
    large_loci: int = 0


class FittedModel(Protocol):
    """One trait's fit of the effect model."""

    total: Measured
    weak: bool  # Whether the total is too near zero to divide by.

    def category(self, number: int, of_variants: float) -> CategoryShare:
        """For a category that holds this share of the variants: some, but not all."""

    def coefficient(self, number: int) -> Measured:
        """What the annotation would add to h2 if every variant had one more of it."""

    def p_of_coefficient(self, number: int) -> float:
        """One-sided, for an annotation that adds nothing."""


def on_headline(
    part: Values, genetic: Values, h2: Values, of_variants: float, weak: bool, unit: float = 1.0
) -> Values:
    """The h2 of a `part` of the fit's `genetic` variance, given the headline's `h2`.

    A weak total cannot be divided by, so its gap to the headline is then shared out by variants.
    `unit` is the share of the response's variance that an h2 of one would explain.
    """
    if weak:
        return part / unit + of_variants * (h2 - genetic / unit)
    return part / genetic * h2


def category_fit(
    model: EffectModel, fitted: FittedModel, headline: Estimate, number: int
) -> CategoryFit:
    of_variants = float(model.shares[number])
    if of_variants == 1:
        whole = MISSING if fitted.weak else (1.0, 0.0)
        category = CategoryShare((headline.h2, headline.h2_se), whole)
    elif of_variants > 0:
        category = fitted.category(number, of_variants)
    else:  # It is empty, or continuous.
        category = CategoryShare()

    if model.is_partition and of_variants > 0:
        added, variants = category.h2, round(of_variants * model.variants)
    else:
        added = MISSING if model.is_spanned[number] else fitted.coefficient(number)
        variants = model.variants
    coefficient = added[0] / variants, added[1] / variants
    return CategoryFit(category.h2, category.share, coefficient, category.p, category.large_loci)


def share_out(model: EffectModel, fitted: FittedModel, headline: Estimate) -> PartitionFit:
    categories = [category_fit(model, fitted, headline, k) for k in range(len(model.shares))]
    return PartitionFit(categories, fitted.total, fitted.weak)
