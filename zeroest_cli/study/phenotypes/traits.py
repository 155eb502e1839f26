"""Traits: which columns are used, and how each is read."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.estimators.liability import is_ascertained
from zeroest_cli.estimators.partition.ranks import mean_ranks
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.headings import Role
from zeroest_cli.formats.room import Room
from zeroest_cli.formats.spans import Region
from zeroest_cli.formats.tables.table import Request, SampleTable, fam_table
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import TraitOptions
from zeroest_cli.study.phenotypes.columns import Selection, describe_text, joined, read_tables
from zeroest_cli.study.phenotypes.missing_codes import MissingCodes
from zeroest_cli.study.phenotypes.units import RecordUnits, Units
from zeroest_cli.study.samples.matching import by_sample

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


class Beside(NamedTuple):
    """The traits' tables, for the other columns that a design takes from them."""

    source: Any
    rows: list[Array]  # For each table: each unit's row.
    names: list[str]
    paths: str


class TraitTables(NamedTuple):
    """What `load_traits` read. The traits have a value for each of the `units`."""

    traits: list[Trait]
    origin: str  # The files' names.
    units: Units
    beside: Beside
    regions: list[Region]  # Those that a phenotype BED gives its traits.


def _read(
    options: TraitOptions, samples: Samples, codes: MissingCodes, skipped: Sequence[str], room: Room
) -> tuple[list[SampleTable], Selection]:
    if options.pheno is None and samples.traits == ():
        raise InputError(f"{samples.path}: this format holds no traits. Give them with --pheno.")
    from_fam = options.pheno is None and samples.traits is not None
    number = options.mpheno or (1 if from_fam and not options.pheno_name else None)
    selection = Selection((Role.ANY, Role.TRAIT), options.pheno_name, number, skipped=skipped)
    request = Request(selection, "PHENO", missing_words=codes.words, room=room)
    if from_fam:
        return [fam_table(samples, request)], selection
    given = samples.path if options.pheno is None else options.pheno
    return list(read_tables(given, "pheno", samples, selection, request)), selection


def _require_some(tables: Sequence[SampleTable], selection: Selection, paths: str) -> None:
    selection.require_all_found(paths)
    if selection.number and 0 < selection.counted < selection.number:
        raise InputError(
            f"{paths}: --mpheno {selection.number} is past its {selection.counted} traits. Count "
            "from 1."
        )
    for table in tables:
        chosen = selection.wanted or (selection.number and selection.counted)
        if not table.columns and not chosen:
            raise InputError(
                f"{table.path}: it has sample IDs but no traits. Give a --pheno file with some, "
                "or name a column with --pheno-name."
            )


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
            "Its 0 may mean missing or be a score, so say which with --trait-type.",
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


def load_traits(
    options: TraitOptions,
    units: Units,
    repeated: bool,
    skipped: Sequence[str],
    room: Room,
    ledger: Ledger,
) -> TraitTables:
    """The usable columns, but for the `skipped`. A named column with text in it is an error."""
    codes = MissingCodes.of_traits(options)
    tables, selection = _read(options, units.samples, codes, skipped, room)
    if repeated:
        units = RecordUnits.of(tables[0], units.samples, ledger)
    matched = [units.rows_in(table, ledger) for table in tables]
    paths, values_by_name = " and ".join(table.path for table in tables), dict[str, Array]()
    _require_some(tables, selection, paths)
    named = options.pheno_name or sum(len(table.columns) for table in tables) == 1
    for table, rows in zip(tables, matched, strict=True):
        for column in table.columns:
            name, path = column.name, table.path
            if column.first_text:
                remedy = "Correct it, or if it means missing, name it in --missing-phenotype."
                if repeated:
                    remedy += " If it is a covariate, name it in --covar-name or --random."
                if named:
                    raise InputError(f"{path}: {describe_text(column)}. {remedy}")
                message = f"{path}: {describe_text(column)}, so it was skipped. {remedy}"
                ledger.warn("trait_skipped", message, name)
                continue
            values = by_sample(codes.blanked(column, path, ledger), rows)
            if name in values_by_name:
                values = joined(name, values_by_name[name], values, path, units)
            values_by_name[name] = values
    if not values_by_name:
        # The column with the least text is the likeliest to be meant for a trait.
        nearest = min((c for table in tables for c in table.columns), key=lambda c: c.text_count)
        raise InputError(
            f"{paths}: no column holds only numbers. For one, {describe_text(nearest)}. Correct "
            "it, or if it means missing, name it in --missing-phenotype."
        )
    traits = []
    for name in sorted(values_by_name, key=lambda name: selection.rank.get(name, 0)):
        codes.check(name, values_by_name[name], ledger)
        traits.append(_interpret(name, values_by_name[name], options.trait_type, paths, ledger))
    beside = Beside(options.pheno, matched, [heading.name for heading in selection.seen], paths)
    regions = list(dict.fromkeys(region for table in tables for region in table.regions))
    return TraitTables(_with_prevalences(traits, options.prevalence), paths, units, beside, regions)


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
    return ndtri((mean_ranks(values) - 0.375) / (len(values) + 0.25))


def as_analysed(
    traits: Sequence[Trait], samples: Array, normalise: bool, noun: str = "samples"
) -> list[Trait]:
    analysed = [replace(trait, values=trait.values[samples]) for trait in traits]
    for trait in analysed:
        present = ~np.isnan(trait.values)
        if normalise and not trait.binary:
            trait.values[present] = inverse_normal(trait.values[present])
        counts = f"{present.sum():,} {noun}"
        if trait.binary:
            counts = f"{np.sum(trait.values == 1):,} cases, {np.sum(trait.values == 0):,} controls"
        # Hundreds of quantitative traits would scroll everything else off the screen.
        level = logging.INFO if trait.binary or len(traits) <= 10 else logging.DEBUG
        logger.log(level, "Trait %s: %s, %s.", shown(trait.name), trait.coding, counts)
    return analysed
