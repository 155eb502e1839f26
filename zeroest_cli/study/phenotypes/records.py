"""The records that a model with more components is fitted to: one for each sample, or several.

The filters and the checks are about samples. So with repeated records, they see each sample's mean
of a trait, and the covariates that stay the same within a sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.estimators.core.components import Factor
from zeroest_cli.estimators.mixed.model import INDIVIDUAL
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.phenotypes import usable
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.traits import Trait, as_analysed
from zeroest_cli.study.phenotypes.usable import Phenotypes


@dataclass(frozen=True)
class Records:
    """Everything has an entry for each record."""

    individuals: Array  # Among the analysed samples.
    traits: list[Trait]
    covariates: list[Covariate]  # Only those that change within a sample.
    factors: list[Factor]
    environment: Covariate | None
    one_residual: bool = False  # Whether the environments share their residual variance.

    @property
    def are_repeated(self) -> bool:
        return any(factor.name == INDIVIDUAL for factor in self.factors)

    def with_those_of_samples(self, covariates: Sequence[Covariate]) -> list[Covariate]:
        repeated = (replace(c, values=c.values[self.individuals]) for c in covariates)
        return [*repeated, *self.covariates]


def one_for_each(values: Array, individuals: Array, samples: int) -> Array | None:
    """Each sample's value, or None if a sample's records disagree."""
    present, by_sample = ~np.isnan(values), np.full(samples, np.nan)
    by_sample[individuals[present]] = values[present]
    return by_sample if (by_sample[individuals[present]] == values[present]).all() else None


def _means(trait: Trait, individuals: Array, samples: int) -> Trait:
    present = ~np.isnan(trait.values)
    sums, counts = (
        np.bincount(individuals[present], v, samples) for v in (trait.values[present], None)
    )
    return Trait(trait.name, np.where(counts > 0, sums / np.maximum(counts, 1), np.nan))


class Averaged(NamedTuple):
    by_sample: Phenotypes
    by_record: Phenotypes  # With the covariates that the other lacks.


def averaged(read: Phenotypes, allowed: Array, ledger: Ledger) -> Averaged:
    """`allowed` marks the samples that the lists keep."""
    individuals, samples = read.individuals, len(allowed)
    assert individuals is not None
    if len(np.unique(individuals)) == len(individuals):
        raise InputError(
            f"{read.origin}: --repeated was given, but no genotyped sample has two records, so "
            "'individual' cannot be told from 'residual'. Leave out --repeated."
        )
    traits, redundant = usable.usable_traits(read, allowed[individuals], ledger)
    usable.warn_of_sparse_covariates(read, allowed[individuals], ledger)
    flow, kept = ledger.flow("records"), allowed[individuals] & usable.with_any_value(read.traits)
    flow.read = len(individuals)
    flow.drop("no trait value, or not in the lists", np.count_nonzero(~kept))
    for covariate in read.required:
        lost = kept & np.isnan(covariate.values)
        flow.drop(f"missing covariate {covariate.name}", lost.sum())
        kept &= ~lost

    steady, changing = [], []
    for covariate in read.covariates:
        values = one_for_each(np.where(kept, covariate.values, np.nan), individuals, samples)
        if values is None:
            changing.append(covariate)
        else:  # A sample with no record is dropped for that, and not for its covariates.
            steady.append(replace(covariate, values=np.nan_to_num(values)))
    of_changing = tuple(covariate.name for covariate in changing)
    usable.warn_of_redundant([name for name in redundant if name.startswith(of_changing)], ledger)
    means = [_means(trait, individuals, samples) for trait in traits]
    by_sample = Phenotypes(read.origin, means, steady, read.pcs)
    return Averaged(by_sample, replace(read, traits=traits, covariates=changing))


def _factors(read: Phenotypes, kept: Array) -> list[Factor]:
    """Their levels are numbered anew, so that none is empty."""
    return [Factor(c.name, np.unique(c.values[kept], return_inverse=True)[1]) for c in read.factors]


def _on(covariate: Covariate, kept: Array) -> Covariate:
    return replace(covariate, values=covariate.values[kept])


def single_records(read: Phenotypes, traits: list[Trait], analysed: Array) -> Records:
    """`traits` are already on the `analysed` samples."""
    environment = _on(read.environment, analysed) if read.environment else None
    return Records(np.arange(len(analysed)), traits, [], _factors(read, analysed), environment)


def repeated_records(
    read: Phenotypes, names: Sequence[str], analysed: Array, normalise: bool, ledger: Ledger
) -> Records:
    """For the traits of these `names`. The last factor is the individual."""
    assert read.individuals is not None
    traits = [trait for trait in read.traits if trait.name in names]
    kept = np.flatnonzero(np.isin(read.individuals, analysed) & usable.with_any_value(traits))
    flow = ledger.flow("records")
    flow.drop("of samples or traits that were dropped", flow.analysed - len(kept))
    individuals = np.searchsorted(analysed, read.individuals[kept])
    return Records(
        individuals,
        as_analysed(traits, kept, normalise, "records"),
        [_on(covariate, kept) for covariate in read.covariates],
        [*_factors(read, kept), Factor(INDIVIDUAL, individuals)],
        _on(read.environment, kept) if read.environment else None,
    )
