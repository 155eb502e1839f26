"""Covariates: each column's kind, and the design matrix that they make."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import MISSING, Column, parse_number
from zeroest_cli.formats.fam import Samples
from zeroest_cli.formats.memory import table_from_memory
from zeroest_cli.formats.table import SampleTable, read_table
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import CovariateOptions
from zeroest_cli.study.columns import (
    PEDIGREE,
    PLINK_MISSING,
    describe_text,
    indices_of,
    without_missing_code,
)
from zeroest_cli.study.matching import by_sample, rows_by_sample

logger = logging.getLogger(__name__)

MAX_LEVELS = 2000
_FEW_VALUES = 10
_STEMS = {"covar": "COVAR", "qcovar": "QCOVAR", "catcovar": "CATCOVAR"}


@dataclass(frozen=True)
class Covariate:
    """`values` has an entry per sample, NaN if missing. With `levels`, it holds their indices."""

    name: str
    values: Array
    levels: Sequence[str] | None = None

    @property
    def kind(self) -> str:
        return "numeric" if self.levels is None else f"categorical, {len(self.levels)} levels"

    def columns(self, samples: Array) -> tuple[list[str], Array]:
        """Names and design columns on some samples. The first level present is the baseline."""
        values = self.values[samples]
        if self.levels is None:
            # Centring keeps a covariate such as a date from passing for the intercept.
            return [self.name], (values - values[0])[:, None]
        present = np.unique(values)[1:]
        if not len(present):
            return [self.name], np.zeros((len(values), 1))
        return [f"{self.name}={self.levels[int(k)]}" for k in present], values[:, None] == present


def _warn_of_spellings(name: str, levels: Sequence[str], ledger: Ledger) -> None:
    seen: dict[str, str] = {}
    for level in levels:
        if (other := seen.setdefault(level.casefold().rstrip("."), level)) != level:
            ledger.warn(
                "similar_levels",
                f"Covariate {shown(name)} has the categories {shown(other)} and {shown(level)}, "
                "which were kept apart. If they are the same, spell them alike.",
            )


def _categorical(column: Column, path: str, code: str | None, ledger: Ledger) -> Covariate:
    assert column.cells is not None
    absent = PLINK_MISSING if code is None else parse_number(code)
    # Codes that are all numbers are compared as numbers, so 1 and 1.0 are one level.
    labels = {
        cell: cell if column.text_count else f"{parse_number(cell):.17g}"
        for cell in set(column.cells) - MISSING - {code}
        if absent is None or parse_number(cell) != absent
    }
    levels = sorted(set(labels.values()))
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"{path}: covariate {shown(column.name)} has {len(levels):,} categories, past the "
            f"limit of {MAX_LEVELS:,}. If it is an ID or a number, leave it out with --covar-name "
            "or correct it."
        )
    _warn_of_spellings(column.name, levels, ledger)
    index = {level: k for k, level in enumerate(levels)}
    values = np.array([index[labels[c]] if c in labels else np.nan for c in column.cells], float)
    return Covariate(column.name, values, levels)


def _interpret(column: Column, path: str, flag: str, code: str | None, ledger: Ledger) -> Covariate:
    numeric_cells = np.count_nonzero(~np.isnan(column.numbers) & (column.numbers != PLINK_MISSING))
    if flag == "catcovar" or (flag == "covar" and column.text_count > numeric_cells):
        return _categorical(column, path, code, ledger)
    if column.first_text:
        raise InputError(
            f"{path}: {describe_text(column)}. Correct it or write NA. If the column holds "
            "categories, give it with --catcovar."
        )
    values = without_missing_code(column, path, code)
    levels = np.unique(values[~np.isnan(values)])
    if flag == "covar" and 2 < len(levels) <= _FEW_VALUES and (levels == np.round(levels)).all():
        ledger.warn(
            "integer_covariate",
            f"Covariate {shown(column.name)} has only {len(levels)} values, all whole numbers, and "
            "was read as a quantity. If they are codes, as for a batch, give it with --catcovar. "
            "--qcovar confirms a quantity.",
        )
    return Covariate(column.name, values)


def _read(
    flag: str, source: Any, samples: Samples, wanted: Sequence[str], seen: list[str]
) -> SampleTable:
    def choose(names: list[str]) -> list[int]:
        seen.extend(names)
        return [k for k, n in enumerate(names) if (n in wanted if wanted else n not in PEDIGREE)]

    if isinstance(source, str):
        return read_table(source, samples, choose, _STEMS[flag], keep_cells=True)
    table = table_from_memory(source, samples, flag, _STEMS[flag], keep_cells=True)
    chosen = choose([column.name for column in table.columns])
    return replace(table, columns=[table.columns[k] for k in chosen])


def load_covariates(
    options: CovariateOptions, samples: Samples, code: str | None, ledger: Ledger
) -> list[Covariate]:
    """From all three kinds of file, to each of which --covar-name applies."""
    covariates: list[Covariate] = []
    seen: list[str] = []
    paths, wanted = [], options.covar_name
    for flag, source in options.sources.items():
        table = _read(flag, source, samples, wanted, seen)
        paths.append(table.path)
        if not table.columns and not wanted:
            raise InputError(
                f"{table.path}: it has sample IDs but no covariates. Add some, or drop --{flag}."
            )
        rows = rows_by_sample(table, samples, ledger)
        for column in table.columns:
            covariate = _interpret(column, table.path, flag, code, ledger)
            covariates.append(replace(covariate, values=by_sample(covariate.values, rows)))
    indices_of(wanted, seen, " and ".join(paths) or "--covar-name needs a covariate file")
    for covariate in covariates:
        logger.info("Covariate %s: %s.", shown(covariate.name), covariate.kind)
    return covariates


def design_columns(covariates: Sequence[Covariate], samples: Array) -> tuple[list[str], Array]:
    """The intercept and every covariate's columns."""
    parts = [(["intercept"], np.ones((len(samples), 1))), *(c.columns(samples) for c in covariates)]
    names, matrices = zip(*parts, strict=True)
    return [name for own in names for name in own], np.hstack(matrices)
