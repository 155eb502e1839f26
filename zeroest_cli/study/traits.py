"""Traits: which columns are used, and how each is read."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.estimators.liability import is_ascertained
from zeroest_cli.formats.fam import Samples
from zeroest_cli.formats.memory import table_from_memory
from zeroest_cli.formats.table import SampleTable, fam_table, read_table
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import TraitOptions
from zeroest_cli.study.columns import PEDIGREE, describe_text, indices_of, without_missing_code
from zeroest_cli.study.matching import by_sample, rows_by_sample

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trait:
    """`values` has an entry per sample, NaN if missing. A binary trait is 1 for cases, else 0."""

    name: str
    values: Array
    coding: str = "quantitative"
    prevalence: float | None = None

    @property
    def binary(self) -> bool:
        return self.coding != "quantitative"

    @property
    def oversampled(self) -> bool:
        return self.prevalence is not None and is_ascertained(self.prevalence, self.values)


def _choose(names: list[str], path: str, wanted: Sequence[str], number: int | None) -> list[int]:
    if wanted:
        return indices_of(wanted, names, path)
    if not names:
        raise InputError(f"{path}: it has sample IDs but no traits. Give a --pheno file with some.")
    if number is not None and number > len(names):
        raise InputError(
            f"{path}: --mpheno {number} is past its {len(names)} traits. Count from 1."
        )
    ignored = PEDIGREE | {"SEX"} if "SEX" in names and len(names) > 1 else PEDIGREE
    return [number - 1] if number else [k for k, name in enumerate(names) if name not in ignored]


def _read(options: TraitOptions, samples: Samples) -> SampleTable:
    pheno, wanted, number = options.pheno, options.pheno_name, options.mpheno
    if pheno is None:
        return fam_table(samples, lambda names: _choose(names, samples.path, wanted, number or 1))
    if isinstance(pheno, str):
        return read_table(pheno, samples, lambda own: _choose(own, pheno, wanted, number), "PHENO")
    table = table_from_memory(pheno, samples, "pheno", "PHENO")
    indices = _choose([column.name for column in table.columns], table.path, wanted, number)
    return replace(table, columns=[table.columns[k] for k in indices])


def _interpret(name: str, values: Array, kind: str, path: str, ledger: Ledger) -> Trait:
    present = values[~np.isnan(values)]
    # Most traits show more than three values at once, which saves sorting them.
    levels = np.unique(present[:50] if len(np.unique(present[:50])) > 3 else present).tolist()
    if levels == [0, 1, 2] and kind == "auto":
        ledger.warn(
            "ambiguous_coding",
            f"Trait {shown(name)} has the values 0, 1 and 2, and was read as a quantitative score. "
            "If 0 means missing, 1 control and 2 case, as in PLINK, give --trait-type binary. "
            "--trait-type quantitative confirms a score.",
            name,
        )
    if levels == [0, 1, 2] and kind == "binary":
        coded = np.where(values == 0, np.nan, values - 1)
        return Trait(name, coded, "binary (0 missing, 1 control, 2 case)")
    if len(levels) > 2 and kind == "binary":
        raise InputError(
            f"{path}: trait {shown(name)} has more than two values, so it cannot be binary. "
            "Name the binary traits with --pheno-name, or leave out --trait-type."
        )
    if len(levels) == 2 and kind != "quantitative":
        coded = np.where(np.isnan(values), np.nan, values == levels[1])
        return Trait(name, coded, f"binary ({levels[0]:g} control, {levels[1]:g} case)")
    return Trait(name, values)


def load_traits(options: TraitOptions, samples: Samples, ledger: Ledger) -> tuple[list[Trait], str]:
    """The usable columns, and their file's name. A named column with text in it is an error."""
    table, code = _read(options, samples), options.missing_phenotype
    rows, traits = rows_by_sample(table, samples, ledger), []
    for column in table.columns:
        if column.first_text and (options.pheno_name or len(table.columns) == 1):
            raise InputError(f"{table.path}: {describe_text(column)}. Correct it, or write NA.")
        if column.first_text:
            message = f"{describe_text(column)}, so it was skipped. If it is a trait, correct it."
            ledger.warn("trait_skipped", f"{table.path}: {message}", column.name)
            continue
        values = by_sample(without_missing_code(column, table.path, code), rows)
        traits.append(_interpret(column.name, values, options.trait_type, table.path, ledger))
    if not traits:
        raise InputError(f"{table.path}: no column holds only numbers. Correct them, or write NA.")
    return _with_prevalences(traits, options.prevalence), table.path


def _with_prevalences(traits: list[Trait], given: Mapping[str | None, float]) -> list[Trait]:
    """The key None stands for every binary trait that is not named."""
    binary = {trait.name for trait in traits if trait.binary}
    for name in given:
        if name not in binary and not (name is None and binary):
            subject = f"{shown(name)} is not a chosen trait that is" if name else "no trait is"
            raise InputError(
                f"--prevalence needs a binary trait, but {subject} binary. Check the name, and "
                "give --trait-type binary if 0 means missing."
            )
    default = given.get(None)
    return [replace(t, prevalence=given.get(t.name, default)) if t.binary else t for t in traits]


def inverse_normal(values: Array) -> Array:
    """Normal scores of the ranks, with Blom's offset. Ties share their mean rank."""
    # SciPy's rankdata does the same, but importing scipy.stats takes 0.7 s.
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[level]
    return ndtri((ranks - 0.375) / (len(values) + 0.25))


def as_analysed(traits: Sequence[Trait], samples: Array, normalise: bool) -> list[Trait]:
    found = [replace(trait, values=trait.values[samples]) for trait in traits]
    for trait in found:
        present = ~np.isnan(trait.values)
        if normalise and not trait.binary:
            trait.values[present] = inverse_normal(trait.values[present])
        counts = f"{present.sum():,} samples"
        if trait.binary:
            counts = f"{np.sum(trait.values == 1):,} cases, {np.sum(trait.values == 0):,} controls"
        # Hundreds of quantitative traits would scroll everything else off the screen.
        level = logging.INFO if trait.binary or len(traits) <= 10 else logging.DEBUG
        logger.log(level, "Trait %s: %s, %s.", shown(trait.name), trait.coding, counts)
    return found
