"""What traits and covariates share: choosing columns by name, and the missing-value code."""

import difflib
from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import Column, parse_number

PLINK_MISSING = -9.0
# A .psam has these beside its phenotypes.
PEDIGREE = {"SID", "PAT", "MAT"}


def indices_of(wanted: Sequence[str], names: list[str], path: str) -> list[int]:
    indices: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        indices.setdefault(name, []).append(index)
    for name in wanted:
        if name not in indices:
            near = difflib.get_close_matches(name, names[:2000], 3, 0.5) or names[:5]
            raise InputError(
                f"{path}: there is no column called {shown(name)}. Its columns include "
                f"{', '.join(map(shown, near)) or 'only IDs'}. Give one of its names."
            )
    return [index for name in wanted for index in indices[name]]


def without_missing_code(column: Column, path: str, code: str | None) -> Array:
    """The column's numbers, with NaN for `code`. By default that is -9, if it stands apart."""
    numbers = column.numbers
    if code is not None:
        return np.where(numbers == parse_number(code), np.nan, numbers)
    coded = numbers == PLINK_MISSING
    if not coded.any():
        return numbers
    others = numbers[~coded & ~np.isnan(numbers)]
    near = np.abs(others - PLINK_MISSING) <= 1
    if near.any() or ((others < PLINK_MISSING).any() and (others > PLINK_MISSING).any()):
        raise InputError(
            f"{path}: column {shown(column.name)} has -9, PLINK's code for missing, among other "
            "values near it. If -9 is a real value, give --missing-phenotype NA. If it means "
            "missing, give --missing-phenotype -9."
        )
    return np.where(coded, np.nan, numbers)


def describe_text(column: Column) -> str:
    assert column.first_text is not None
    line, cell = column.first_text
    return f"column {shown(column.name)} has {shown(cell)} on line {line}, which is not a number"
