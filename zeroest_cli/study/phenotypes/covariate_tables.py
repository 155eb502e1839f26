"""From the covariates' files to each column's kind: numbers, dates or categories."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import Column
from zeroest_cli.formats.headings import Role
from zeroest_cli.formats.tables.dates import looks_like_date, parse_dates
from zeroest_cli.formats.tables.table import Request, SampleTable
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import CovariateOptions
from zeroest_cli.study.phenotypes import columns
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.factors import categorical, check_levels, present_cells
from zeroest_cli.study.phenotypes.missing_codes import MissingCodes
from zeroest_cli.study.phenotypes.traits import Beside
from zeroest_cli.study.phenotypes.units import RecordUnits, Units
from zeroest_cli.study.samples.matching import by_sample

logger = logging.getLogger(__name__)


class _CovariateFile(NamedTuple):
    flag: str  # The one that it was given with.
    table: SampleTable
    rows: Array  # Each unit's row in the table.


class Roles(NamedTuple):
    """The columns that --random, --gxe and --by name. Any table may hold them."""

    random: Sequence[str] = ()
    gxe: str | None = None
    by: str | None = None

    @property
    def not_fixed(self) -> list[str]:
        return [*self.random, *filter(None, [self.by])]

    @property
    def names(self) -> list[str]:
        """A term A:B may be a column's own name, or stand for the combinations of two."""
        parts = (part for term in self.random for part in term.split(":"))
        return [*self.not_fixed, *parts, *filter(None, [self.gxe])]


class ReadColumns(NamedTuple):
    columns: list[Covariate]
    fixed: Collection[str]  # The names of those that were chosen as covariates.
    names: list[str]  # Of all the columns that the tables have.
    paths: str


def _as_days(column: Column, path: str, codes: MissingCodes) -> Covariate | None:
    """None unless most cells are dates. Numbers count only if all of them read as 20060401."""
    assert column.cells is not None
    if not column.text_count and not (column.numbers > 1.9e7).any():
        return None
    cells, where = present_cells(column, codes), f"{path}: column {shown(column.name)}"
    dated = sum(map(looks_like_date, cells))
    if 2 * dated <= len(cells) or (dated < len(cells) and not column.text_count):
        return None
    try:
        days = parse_dates(cells, where)
    except InputError:
        if column.text_count:
            raise
        return None
    values = np.array([days.get(cell, np.nan) for cell in column.cells])
    return Covariate(column.name, values, is_date=True)


def _interpret(
    column: Column, path: str, flag: str, codes: MissingCodes, ledger: Ledger
) -> Covariate:
    """`flag` is the one that the column's file was given with, or that it stands for."""
    if flag == "catcovar":
        return categorical(column, path, codes)
    if dates := _as_days(column, path, codes):
        return replace(dates, assumed_numeric=flag == "covar")
    numeric = np.count_nonzero(~np.isnan(column.numbers) & ~np.isin(column.numbers, codes.numbers))
    if flag == "covar" and column.text_count > numeric:
        return categorical(column, path, codes)
    if column.first_text:
        raise InputError(
            f"{path}: {columns.describe_text(column)}. Correct it, or if it means missing, name "
            "it in --missing-covariate. If the column holds categories, name that in "
            "--as-categories."
        )
    values = codes.blanked(column, path, ledger)
    return Covariate(column.name, values, assumed_numeric=flag == "covar")


def _flags_by_name(options: CovariateOptions, tables: list[SampleTable]) -> dict[str, str]:
    """The flag that --as-categories or --as-numbers stands for, for each column that they name."""
    names_by_table = [[column.name for column in table.columns] for table in tables]
    flags: dict[str, str] = {}
    for flag, items in (("catcovar", options.as_categories), ("qcovar", options.as_numbers)):
        for item in items:
            named = [
                names[k] for names in names_by_table for k in columns.columns_named(item, names)
            ]
            if not named:
                paths = " and ".join(table.path for table in tables)
                all_names = [name for names in names_by_table for name in names]
                raise columns.no_such_column(item, all_names, paths)
            for name in named:
                if flags.setdefault(name, flag) != flag:
                    raise InputError(
                        f"{shown(name)} is in --as-categories and in --as-numbers. Choose one."
                    )
    return flags


def _joined(earlier: Covariate, later: Covariate, path: str, units: Units) -> Covariate:
    if earlier.levels is None or later.levels is None:
        if earlier.kind != later.kind:
            raise InputError(
                f"{path}: an earlier file also has a column called {shown(later.name)}, of another "
                "kind. Rename one, or name it in --as-categories."
            )
        levels, sides = None, [earlier.values, later.values]
    else:
        levels, sides = sorted({*earlier.levels, *later.levels}), []
        for side in (earlier, later):
            index = np.r_[np.searchsorted(levels, side.levels or []), np.nan]
            sides.append(index[np.nan_to_num(side.values, nan=-1).astype(int)])
    values = columns.joined(later.name, sides[0], sides[1], path, units)
    return replace(earlier, values=values, levels=levels)


def _spelled(day: float) -> str:
    return date.fromordinal(int(day)).isoformat()


def _covariate_files(
    options: CovariateOptions,
    selection: columns.Selection,
    units: Units,
    codes: MissingCodes,
    ledger: Ledger,
) -> list[_CovariateFile]:
    files = []
    for flag, given in options.sources.items():
        request = Request(selection, flag.upper(), keep_cells=True, missing_words=codes.words)
        for table in columns.read_tables(given, flag, units.samples, selection, request):
            files.append(_CovariateFile(flag, table, units.rows_in(table, ledger)))
            if not table.columns and not options.covar_name:
                raise InputError(
                    f"{table.path}: it has sample IDs but no covariates. Add some, or drop "
                    f"--{flag}."
                )
            if not table.columns:
                logger.info("%s: --covar-name chooses none of its columns.", table.path)
    return files


def _from_traits(
    beside: Beside, selection: columns.Selection, units: Units, codes: MissingCodes
) -> list[_CovariateFile]:
    """What the covariates' own files lack. Only repeated records take covariates from here."""
    found = {heading.name for heading in selection.seen}
    extra = [name for name in selection.extra if name in beside.names and name not in found]
    wanted = selection.unmatched if isinstance(units, RecordUnits) else []
    wanted = [item for item in wanted if columns.columns_named(item, beside.names)]
    if not (extra or wanted) or beside.source is None:
        return []
    named = columns.Selection((), [*wanted, *extra])
    request = Request(named, "PHENO", keep_cells=True, missing_words=codes.words)
    tables = list(columns.read_tables(beside.source, "pheno", units.samples, named, request))
    selection.add_matches(wanted, beside.names)
    return [_CovariateFile("covar", *pair) for pair in zip(tables, beside.rows, strict=True)]


def _check(covariate: Covariate, confirmed: bool, codes: MissingCodes, ledger: Ledger) -> None:
    if covariate.levels is not None:
        check_levels(covariate, confirmed, ledger)
    elif covariate.is_date:
        codes.check(covariate.name, covariate.values, ledger, _spelled)
    else:
        codes.check(covariate.name, covariate.values, ledger)


def load_covariates(
    options: CovariateOptions,
    roles: Roles,
    beside: Beside,
    units: Units,
    codes: MissingCodes,
    ledger: Ledger,
) -> ReadColumns:
    """From all three kinds of file, to each of which --covar-name applies."""
    kinds = Role.ANY, Role.COVARIATE, Role.CATEGORY
    selection = columns.Selection(kinds, options.covar_name, extra=roles.names)
    files = _covariate_files(options, selection, units, codes, ledger)
    files += _from_traits(beside, selection, units, codes)
    paths = " and ".join(file.table.path for file in files) or beside.paths
    selection.require_all_found(paths, beside.names * isinstance(units, RecordUnits))

    named = _flags_by_name(options, [file.table for file in files])
    covariates: dict[tuple[str, str], Covariate] = {}
    confirmed, fixed = set(), selection.usual - set(roles.not_fixed)
    for flag, table, rows in files:
        for column in table.columns:
            is_fixed, key = column.name in fixed or column.name == roles.gxe, (flag, column.name)
            column_flag = named.get(column.name, "catcovar" if column.categorical else flag)
            if is_fixed and column.name not in roles.not_fixed:
                covariate = _interpret(column, table.path, column_flag, codes, ledger)
            else:
                column_flag, covariate = "catcovar", categorical(column, table.path, codes, None)
            covariate = replace(covariate, values=by_sample(covariate.values, rows))
            if key in covariates:
                covariate = _joined(covariates[key], covariate, table.path, units)
            covariates[key] = covariate
            confirmed |= {key} if column_flag == "catcovar" else set()
    for key, covariate in covariates.items():
        if covariate.name in fixed or covariate.name == roles.gxe:
            logger.info("Covariate %s: %s.", shown(covariate.name), covariate.kind)
        _check(covariate, key in confirmed, codes, ledger)
    names = [heading.name for heading in selection.seen] + beside.names
    paths = " and ".join(dict.fromkeys([paths, beside.paths]))
    return ReadColumns(list(covariates.values()), fixed, names, paths)
