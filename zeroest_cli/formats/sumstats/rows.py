"""Splitting a table's lines into cells. A few short rows are counted, and many are refused."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.tables.delimiter import split_line
from zeroest_cli.formats.text import Blocks, even_cells, lines_in

Cells: TypeAlias = dict[str, list[str]]
_FEW_SHORT, _SHARE_SHORT = 5, 0.01


class _SplitRows(NamedTuple):
    """All the rows' cells in one list, in which a row starts at every `step`."""

    line_numbers: Array
    tokens: list[str]
    step: int


class _OddRow(NamedTuple):
    line_number: int
    width: int


class RowReader:
    """One pass over the rows. Afterwards it says what was amiss with them."""

    def __init__(self, path: str, delimiter: str | None, width: int, first_line: int) -> None:
        self._path, self._delimiter, self._width = path, delimiter, width
        self._first_line = first_line
        self._first_short = self._last_short = _OddRow(0, 0)
        self.short_rows = 0
        self.ends_mid_line = False

    def batches(self, blocks: Blocks, places: Mapping[str, int]) -> Iterator[tuple[Array, Cells]]:
        """The rows' line numbers, and each field's cells."""
        rows = last_line = 0
        for first, text in blocks:
            if (skipped := self._first_line - first) > 0:
                first, text = self._first_line, text.split("\n", skipped)[-1]
            is_unended = bool(text) and not text.endswith("\n")
            numbers, tokens, step = self._split(first, text + "\n" * is_unended)
            if len(numbers):
                rows, last_line = rows + len(numbers), numbers[-1]
                self.ends_mid_line = is_unended
                yield numbers, {name: tokens[k::step] for name, k in places.items()}
            if self.short_rows > max(rows, 1000):
                break
        if self.short_rows > max(_FEW_SHORT, _SHARE_SHORT * rows):
            raise self._refusal(self._first_short)
        if self._last_short.line_number > last_line:
            raise self._refusal(self._last_short)

    def _split(self, first: int, text: str) -> _SplitRows:
        if even := even_cells(text, self._width, self._delimiter):
            tokens = list(map(str.strip, even.tokens)) if even.is_padded else even.tokens
            return _SplitRows(first + np.arange(len(tokens) // even.step), tokens, even.step)
        rows = [(k, row) for k, line in lines_in([(first, text)]) if (row := self._row(k, line))]
        tokens = [cell for _, row in rows for cell in row]
        return _SplitRows(np.array([k for k, _ in rows], int), tokens, self._width)

    def _row(self, number: int, line: str) -> list[str]:
        row = split_line(line, self._delimiter)
        if len(row) >= self._width and not any(row[self._width :]):
            return row[: self._width]
        if line.startswith("#") or not any(row):
            return []
        if len(words := split_line(line, None)) == self._width:
            return words
        if len(row) > self._width:
            raise self._refusal(_OddRow(number, len(row)))
        self._last_short = _OddRow(number, len(words) if len(row) == 1 else len(row))
        self._first_short = self._first_short if self.short_rows else self._last_short
        self.short_rows += 1
        return []

    def _refusal(self, row: _OddRow) -> InputError:
        return InputError(
            f"{self._path}: line {row.line_number} has {row.width} columns, but the header has "
            f"{self._width}. If the file is cut short, copy it again. Otherwise write NA in empty "
            "cells."
        )
