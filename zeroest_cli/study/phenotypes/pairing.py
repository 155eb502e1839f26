"""Which pairs `correlate` fits: those of --pairs, or under --by each trait with itself."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, listed, shown
from zeroest_cli.formats.pairs import read_pairs
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.records import one_for_each
from zeroest_cli.study.phenotypes.usable import Phenotypes

MAX_LEVELS = 100


def with_listed_pairs(read: Phenotypes, path: str) -> Phenotypes:
    """A trait that is in no pair is left out."""
    pairs = read_pairs(path, [trait.name for trait in read.traits])
    named = {name for pair in pairs for name in pair}
    return replace(read, traits=[t for t in read.traits if t.name in named], pairs=pairs)


def _per_sample(covariate: Covariate, read: Phenotypes, samples: int) -> Covariate:
    assert read.individuals is not None
    values = one_for_each(covariate.values, read.individuals, samples)
    if values is None:
        raise InputError(
            f"{read.origin}: column {shown(covariate.name)} changes between a sample's records, "
            "which correlate cannot fit. Leave it out, or give zeroest estimate --repeated --gxe."
        )
    return replace(covariate, values=values)


def _in_level(values: Array, members: Array, read: Phenotypes, samples: int) -> Array:
    if read.individuals is None:
        return np.where(members, values, np.nan)
    members = members & ~np.isnan(values)
    if np.bincount(read.individuals[members], minlength=1).max() > 1:
        raise InputError(
            f"{read.origin}: a sample has several records in one level of --by. Average those, "
            "or give zeroest estimate --repeated --gxe."
        )
    by_sample = np.full(samples, np.nan)
    by_sample[read.individuals[members]] = values[members]
    return by_sample


def split_by_level(read: Phenotypes, by: Covariate, samples: int) -> Phenotypes:
    """Each trait becomes one for each level, called TRAIT[LEVEL], with a value for each sample."""
    assert by.levels is not None
    present = np.unique(by.values[~np.isnan(by.values)])
    levels = {by.levels[int(level)]: by.values == level for level in present[: MAX_LEVELS + 1]}
    if not 2 <= len(present) <= MAX_LEVELS:
        raise InputError(
            f"--by needs from two to {MAX_LEVELS} levels, and column {shown(by.name)} has "
            f"{len(present):,}: {listed(levels, 3) or 'it is empty'}. Name a column of groups."
        )
    traits, pairs = [], list[tuple[str, str]]()
    for trait in read.traits:
        parts = [
            replace(
                trait,
                name=f"{trait.name}[{level}]",
                values=_in_level(trait.values, members, read, samples),
            )
            for level, members in levels.items()
        ]
        traits += parts
        pairs += combinations((part.name for part in parts), 2)
    covariates, factors = list(read.covariates), list(read.factors)
    if read.individuals is not None:
        covariates, factors = (
            [_per_sample(c, read, samples) for c in some] for some in (covariates, factors)
        )
    return Phenotypes(read.origin, traits, covariates, read.pcs, factors, pairs=pairs)
