"""From a table's cells to numbers."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown

_MISSING_WORDS = ("", ".", "na", "nan", "n/a", "#n/a", "<na>", "null", "-nan")
# PLINK 2 writes NONE for a missing category. In lower case it is an ordinary word.
MISSING = {form for w in _MISSING_WORDS for form in (w, w.upper())} | {"NaN", "Na", "Null", "NONE"}
_SPELLINGS = dict.fromkeys(MISSING, "nan") | {
    form: number
    for word, number in (("true", "1"), ("false", "0"))
    for form in (word, word.upper(), word.title())
}
_LARGEST = 1e100
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#NV"}
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def parse_number(cell: str) -> float | None:
    """NaN for a missing value, and None for text. A lone comma is a decimal mark."""
    try:
        value = float(_SPELLINGS.get(cell, cell).replace("\u2212", "-").replace(",", "."))
    except ValueError:
        return None
    return value if not abs(value) > _LARGEST and "_" not in cell else None


def starts_comment(cell: str) -> bool:
    """A spreadsheet's error also starts with #, but stands for a value that was lost."""
    return cell.startswith("#") and cell.upper() not in _SPREADSHEET_ERRORS


class MarkUse(NamedTuple):
    """A cell that holds a "." or a ",", and whether that must be a decimal mark."""

    line: int
    cell: str
    is_decimal: bool


@dataclass
class Column:
    """One column. Text counts as NaN in `numbers`. `cells` is kept only on request."""

    name: str
    numbers: Array = field(default_factory=lambda: np.empty(0))
    cells: list[str] | None = None
    missing_words: Collection[str] = ()  # The user's own, beside `MISSING`.
    categorical: bool = False  # The file itself says so.
    text_count: int = 0
    first_text: tuple[int, str] | None = None
    marks: dict[str, MarkUse] = field(default_factory=dict)  # By the mark, "." or ",".
    _parts: list[Array] = field(default_factory=list)

    def has_decimal_mark(self, mark: str) -> bool:
        """Whether some cell uses `mark` where it cannot be a thousands separator."""
        return mark in self.marks and self.marks[mark].is_decimal

    def extend(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        joined = "".join(cells)
        try:
            numbers = np.fromiter(map(float, map(_SPELLINGS.get, cells, cells)), float, len(cells))
        except ValueError:
            numbers = None
        if numbers is None or "_" in joined or (np.abs(numbers) > _LARGEST).any():
            numbers = self._parse_slowly(cells, lines)
        for mark in ".,":
            if mark in joined and not self.has_decimal_mark(mark):
                self._note_mark(mark, cells, lines, numbers)
        self._parts.append(numbers)
        if self.cells is not None:
            self.cells.extend(cells)

    def _parse_slowly(self, cells: Sequence[str], lines: Sequence[int]) -> Array:
        known = {cell: parse_number(cell) for cell in set(cells)}
        known |= {word: math.nan for word in self.missing_words if known.get(word) is None}
        parsed = [known[cell] for cell in cells]
        if None in parsed:
            self.text_count += parsed.count(None)
            index = parsed.index(None)
            self.first_text = self.first_text or (lines[index], cells[index])
        return np.array(parsed, dtype=float)

    def _note_mark(
        self, mark: str, cells: Sequence[str], lines: Sequence[int], numbers: Array
    ) -> None:
        for line, cell, number in zip(lines, cells, numbers, strict=True):
            if mark in cell and not math.isnan(number):
                if not GROUPED.fullmatch(cell):
                    self.marks[mark] = MarkUse(line, cell, is_decimal=True)
                    return
                self.marks.setdefault(mark, MarkUse(line, cell, is_decimal=False))

    def finish(self, path: str, usual_mark: str) -> None:
        """Join the batches, and refuse numbers that can be read in two ways."""
        self.numbers, self._parts = np.concatenate(self._parts), []
        other = self.marks.get("," if usual_mark == "." else ".")
        if other and not self.text_count and (len(self.marks) == 2 or not other.is_decimal):
            raise InputError(
                f"{path}: in column {shown(self.name)}, {shown(other.cell)} on line {other.line} "
                "may hold a decimal mark or a thousands separator. Save the file with decimal "
                "points and no thousands separators."
            )
