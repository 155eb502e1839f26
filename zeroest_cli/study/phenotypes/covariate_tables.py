"""From the covariates' files to each column's kind: numbers, dates or categories."""

import logging
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import Column
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.headings import Role
from zeroest_cli.formats.tables.dates import looks_like_date, parse_dates
from zeroest_cli.formats.tables.table import Request, SampleTable
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import CovariateOptions
from zeroest_cli.study.phenotypes import columns
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.factors import categorical, check_levels, present_cells
from zeroest_cli.study.phenotypes.missing_codes import MissingCodes
from zeroest_cli.study.samples.matching import by_sample, rows_by_sample

logger = logging.getLogger(__name__)


class _CovariateFile(NamedTuple):
    flag: str  # The one that it was given with.
    table: SampleTable
    rows: Array  # Each sample's row in the table.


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
            flags |= dict.fromkeys(named, flag)
    for name in set(options.as_categories) & set(options.as_numbers):
        raise InputError(f"{shown(name)} is in --as-categories and in --as-numbers. Choose one.")
    return flags


def _joined(earlier: Covariate, later: Covariate, path: str, samples: Samples) -> Covariate:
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
            index = np.array([*map(levels.index, side.levels or ()), np.nan])
            sides.append(index[np.nan_to_num(side.values, nan=-1).astype(int)])
    values = columns.joined(later.name, sides[0], sides[1], path, samples)
    return replace(earlier, values=values, levels=levels)


def _spelled(day: float) -> str:
    return date.fromordinal(int(day)).isoformat()


def load_covariates(
    options: CovariateOptions, samples: Samples, codes: MissingCodes, ledger: Ledger
) -> list[Covariate]:
    """From all three kinds of file, to each of which --covar-name applies."""
    selection = columns.Selection((Role.ANY, Role.COVARIATE, Role.CATEGORY), options.covar_name)
    files = []
    for flag, given in options.sources.items():
        request = Request(selection, flag.upper(), keep_cells=True, missing_words=codes.words)
        for table in columns.read_tables(given, flag, samples, selection, request):
            files.append(_CovariateFile(flag, table, rows_by_sample(table, samples, ledger)))
            if not table.columns and not options.covar_name:
                raise InputError(
                    f"{table.path}: it has sample IDs but no covariates. Add some, or drop "
                    f"--{flag}."
                )
            if not table.columns:
                logger.info("%s: --covar-name chooses none of its columns.", table.path)
    selection.require_all_found(" and ".join(file.table.path for file in files))

    named = _flags_by_name(options, [file.table for file in files])
    covariates: dict[tuple[str, str], Covariate] = {}
    confirmed = set()
    for flag, table, rows in files:
        for column in table.columns:
            column_flag = named.get(column.name, "catcovar" if column.categorical else flag)
            key = flag, column.name
            covariate = _interpret(column, table.path, column_flag, codes, ledger)
            covariate = replace(covariate, values=by_sample(covariate.values, rows))
            if key in covariates:
                covariate = _joined(covariates[key], covariate, table.path, samples)
            covariates[key] = covariate
            confirmed |= {key} if column_flag == "catcovar" else set()
    for key, covariate in covariates.items():
        logger.info("Covariate %s: %s.", shown(covariate.name), covariate.kind)
        if covariate.levels is not None:
            check_levels(covariate, key in confirmed, ledger)
        elif covariate.is_date:
            codes.check(covariate.name, covariate.values, ledger, _spelled)
        else:
            codes.check(covariate.name, covariate.values, ledger)
    return list(covariates.values())
