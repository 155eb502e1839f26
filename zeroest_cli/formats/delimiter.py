"""Splitting a table's lines into cells, and telling which delimiter does it."""

import csv
import re
from collections.abc import Sequence

from zeroest_cli.formats.cells import parse_number
from zeroest_cli.formats.text import split_words

_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")
_NO_BREAK_SPACE = "\xa0"


def split_line(line: str, delimiter: str | None) -> list[str]:
    """The line's cells, unquoted and trimmed. None stands for runs of spaces and tabs."""
    if '"' not in line:
        return list(map(str.strip, line.split(delimiter))) if delimiter else split_words(line)
    if delimiter is None:
        return [(bare or quoted.replace('""', '"')).strip() for quoted, bare in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return list(map(str.strip, cells))


def _only_separates_values(lines: Sequence[str], delimiter: str) -> bool:
    """Whether the spaces inside the cells separate columns, as in `FID IID<tab>1.5 2.5`."""
    rows = [split_line(line, delimiter) for line in lines]
    widths = {len(split_line(line, None)) for line in lines}
    if len(widths) > 1 or any('"' in line for line in lines):
        return False
    if all(_SPACED_THOUSANDS.fullmatch(cell) for row in rows for cell in row if " " in cell):
        return False
    split = [(k, words) for k, words in enumerate(map(split_words, rows[-1])) if len(words) > 1]
    return bool(split) and all(
        k == 0 or all(parse_number(word) is not None for word in words[1:]) for k, words in split
    )


def detect_delimiter(lines: Sequence[str]) -> str | None:
    """Judged on the later lines, which are past any title or header."""
    body = lines[len(lines) // 2 :]
    for delimiter in "\t;,|" + _NO_BREAK_SPACE:
        rows = [split_line(line, delimiter) for line in body]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            continue
        # A sample's ID holds no space, so one in the first cell shows the real delimiter.
        if 2 * sum(len(split_words(row[0])) > 1 for row in rows) > len(rows):
            continue
        if delimiter == "\t" and _only_separates_values(body, delimiter):
            return None
        spaced = (len(split_words(line.replace(" | ", "|"))) > 1 for line in body)
        if delimiter in ("|", _NO_BREAK_SPACE) and any(spaced):
            continue
        return delimiter
    return None
