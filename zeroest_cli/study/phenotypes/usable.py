"""Which samples each trait can use, and which traits can be analysed at all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.formats.spans import Region
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.phenotypes.covariates import Covariate, design_on
from zeroest_cli.study.phenotypes.traits import Trait

FEWEST_RESIDUAL_DF = 10
_MOST_NAMED = 8
_MANY_LOST = 0.2


@dataclass(frozen=True)
class Phenotypes:
    """Each has a value for every genotyped sample. `pcs` more covariates are still to come.

    With `individuals`, the values are of repeated records, and it holds each one's sample.
    """

    origin: str
    traits: list[Trait]
    covariates: list[Covariate]
    pcs: int
    factors: Sequence[Covariate] = ()  # The random ones.
    environment: Covariate | None = None  # That of --gxe.
    individuals: Array | None = None
    pairs: Sequence[tuple[str, str]] | None = None  # The traits to correlate, if not all.
    regions: Sequence[Region] = ()  # Those that a phenotype BED gives its traits.

    @property
    def required(self) -> list[Covariate]:
        """A sample that lacks one of these is dropped."""
        return [*self.covariates, *self.factors]


def by_pattern(traits: Sequence[Trait]) -> list[list[Trait]]:
    """Traits grouped by which samples they miss."""
    groups: dict[bytes, list[Trait]] = {}
    for trait in traits:
        groups.setdefault(np.packbits(np.isnan(trait.values)).tobytes(), []).append(trait)
    return list(groups.values())


def design_of(trait: Trait, covariates: Sequence[Covariate]) -> tuple[Design, list[str]]:
    """The trait's design, and the names of the columns that it had no use for."""
    return design_on(covariates, np.flatnonzero(~np.isnan(trait.values)))


def _refuse_as_covariate(trait: Trait, how: str) -> InputError:
    return InputError(
        f"Trait {shown(trait.name)} {how}, so nothing would be left of it. Choose traits with "
        "--pheno-name and covariates with --covar-name, and keep the two apart."
    )


def _flaws(traits: list[Trait], read: Phenotypes) -> tuple[dict[str, str], list[str]]:
    """For traits of one pattern: why some cannot be analysed, and the redundant columns."""
    samples, names = np.count_nonzero(~np.isnan(traits[0].values)), [t.name for t in traits]
    if not samples:
        return dict.fromkeys(names, "has no values: all are missing"), []
    design, redundant = design_of(traits[0], read.covariates)
    if samples < (needed := FEWEST_RESIDUAL_DF + design.rank + read.pcs):
        return dict.fromkeys(names, f"has too few samples: {samples}, where it needs {needed}"), []
    flaws = {}
    for trait in traits:
        values = trait.values[design.rows]
        if not np.ptp(values):
            flaws[trait.name] = "is constant"
        elif design.project(values - values.mean()).std() < 1e-5 * values.std():
            raise _refuse_as_covariate(trait, "is a covariate, or a sum of covariates")
    return flaws, redundant


def _losses(trait: Trait, allowed: Array, covariates: Sequence[Covariate]) -> str:
    """What took most of a trait's samples, or nothing if no filter or covariate took many."""
    present = ~np.isnan(trait.values)
    lost = {
        f"covariate {shown(c.name)} is missing for": np.count_nonzero(present & np.isnan(c.values))
        for c in covariates
    }
    lost["the filters on samples drop"] = np.count_nonzero(present & ~allowed)
    cause, count = max(lost.items(), key=lambda item: item[1])
    if count <= _MANY_LOST * present.sum():
        return ""
    return f" (it has {present.sum():,} values, but {cause} {count:,} of those samples)"


def warn_of_sparse_covariates(read: Phenotypes, allowed: Array, ledger: Ledger) -> None:
    wanted = allowed & with_any_value(read.traits)
    for covariate in read.required:
        lost = np.count_nonzero(wanted & np.isnan(covariate.values))
        if lost > _MANY_LOST * wanted.sum():
            ledger.warn(
                "sparse_covariate",
                f"Covariate {shown(covariate.name)} is missing for {lost:,} of the "
                f"{wanted.sum():,} samples with a trait, which were all dropped. To keep them, "
                "fill it in, or leave it out with --covar-name.",
            )


def usable_traits(
    read: Phenotypes, allowed: Array, ledger: Ledger
) -> tuple[list[Trait], list[str]]:
    """The traits that can be analysed, blanked outside `allowed`, and the redundant columns."""
    names = {covariate.name for covariate in read.required}
    for trait in read.traits:
        if trait.name in names:
            raise _refuse_as_covariate(trait, "is also a covariate")
    complete = allowed
    for covariate in read.required:
        complete = complete & ~np.isnan(covariate.values)
        if not complete.any():
            raise InputError(
                f"Covariate {shown(covariate.name)} is missing for every remaining sample. Leave "
                "it out with --covar-name, or fill it in."
            )
    traits = [replace(t, values=np.where(complete, t.values, np.nan)) for t in read.traits]
    verdicts = [_flaws(group, read) for group in by_pattern(traits)]
    flaws = {name: flaw for group_flaws, _ in verdicts for name, flaw in group_flaws.items()}
    losses = {t.name: _losses(t, allowed, read.required) for t in read.traits if t.name in flaws}
    flaws = {name: flaw + losses[name] for name, flaw in flaws.items()}
    if len(flaws) == len(traits):
        listed = "; ".join(f"{shown(name)} {flaws[name]}" for name in list(flaws)[:_MOST_NAMED])
        if any(losses.values()):
            raise InputError(
                f"No trait can be analysed. {listed}. Fill in such a covariate or leave it out "
                "with --covar-name, or loosen the filters."
            )
        raise InputError(
            f"{read.origin}: no trait can be analysed. {listed}. Give a --pheno file with more "
            "values for the genotyped samples, or use fewer covariates."
        )
    for name, flaw in flaws.items():
        ledger.warn("trait_skipped", f"Trait {shown(name)} {flaw}, so it was skipped.", name)
    redundant = dict.fromkeys(name for _, columns in verdicts for name in columns)
    return [trait for trait in traits if trait.name not in flaws], list(redundant)


def warn_of_redundant(names: list[str], ledger: Ledger) -> None:
    if names:
        listed = ", ".join(map(shown, names[:_MOST_NAMED])) + ", ..." * (len(names) > _MOST_NAMED)
        ledger.note(redundant_covariates=names)
        ledger.warn(
            "redundant_covariate",
            "Dropped covariate columns that are constant, or collinear with earlier ones, for at "
            f"least one trait: {listed}. The estimates are unaffected.",
        )


def with_any_value(traits: Sequence[Trait]) -> Array:
    return np.logical_or.reduce([~np.isnan(trait.values) for trait in traits])
