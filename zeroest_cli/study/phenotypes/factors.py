"""A column of labels as a categorical covariate."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import MISSING, Column, parse_number
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.missing_codes import MissingCodes

MAX_LEVELS = 2000
_MANY_LEVELS = 10
# A quantity in a form that is not read as one: 45 kg, 12%, $1,200, 3 690,7 or 08:30.
_QUANTITY = re.compile(r"[<>$€£]?\s?[-+]?\d[\d\s.,:'\u2019]*(%|€|[^\W\d_]{1,6}(/\w+)?)?")


def present_cells(column: Column, codes: MissingCodes) -> set[str]:
    assert column.cells is not None
    numbers = codes.numbers
    cells = set(column.cells).difference(MISSING, codes.words)
    return {cell for cell in cells if parse_number(cell) not in numbers}


def _skeleton(level: str) -> str:
    """Without case, accents, invisible characters, a final dot, or the joins between words."""
    if (number := parse_number(level)) is not None:
        return repr(number)
    letters = unicodedata.normalize("NFKD", level.casefold().rstrip("."))
    bare = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return re.sub(r"(?<=[^\W\d])[\s_-]+(?=\w)", "", bare)


def _warn_of_spellings(name: str, levels: Sequence[str], ledger: Ledger) -> None:
    seen: dict[str, str] = {}
    for level in levels:
        if (other := seen.setdefault(_skeleton(level), level)) != level:
            ledger.warn(
                "similar_levels",
                f"Covariate {shown(name)} has the categories {shown(other)} and {shown(level)}, "
                "which were kept apart. If they are the same, spell them alike.",
            )


def categorical(
    column: Column, path: str, codes: MissingCodes, most_levels: int | None = MAX_LEVELS
) -> Covariate:
    assert column.cells is not None
    # Codes that are all numbers are compared as numbers, so 1 and 1.0 are one level. Unicode has
    # two ways to write an accent, which look the same.
    labels = {
        cell: unicodedata.normalize("NFC", cell)
        if column.text_count
        else f"{parse_number(cell):.17g}"
        for cell in present_cells(column, codes)
    }
    levels = sorted(set(labels.values()))
    if most_levels and len(levels) > most_levels:
        raise InputError(
            f"{path}: covariate {shown(column.name)} has {len(levels):,} categories, past the "
            f"limit of {most_levels:,}, such as {shown(levels[0])}. If it is an ID, leave it out "
            "with --covar-name. If it is a quantity, write it as plain numbers. If it groups the "
            "samples, as a household does, name it in --random."
        )
    index = {level: k for k, level in enumerate(levels)}
    values = np.array([index[labels[c]] if c in labels else np.nan for c in column.cells], float)
    return Covariate(column.name, values, levels)


def check_levels(covariate: Covariate, confirmed: bool, ledger: Ledger) -> None:
    """`confirmed` is whether the user said that it is categorical."""
    assert covariate.levels is not None
    values = covariate.values[~np.isnan(covariate.values)]
    levels = [covariate.levels[int(k)] for k in np.unique(values)]
    _warn_of_spellings(covariate.name, levels, ledger)
    if confirmed or len(levels) <= _MANY_LEVELS:
        return
    if 3 * len(levels) > len(values) or all(map(_QUANTITY.fullmatch, levels)):
        ledger.warn(
            "many_levels",
            f"Covariate {shown(covariate.name)} was read as {len(levels):,} categories for "
            f"{len(values):,} samples, such as {shown(levels[0])}. Each costs a sample's worth of "
            "information. If it is a quantity, write it as plain numbers. If it is an ID, leave "
            "it out with --covar-name. If it groups the samples, as a cage does, name it in "
            "--random. --as-categories confirms categories.",
        )
