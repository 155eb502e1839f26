"""Splitting a table's lines into cells, and telling which delimiter does it."""

import csv
import re
from collections.abc import Sequence

from zeroest_cli.formats.cells import parse_number
from zeroest_cli.formats.tables.id_columns import named_ids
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


def _spaces_separate_too(lines: Sequence[str], header: str) -> bool:
    """Whether spaces between tabs part columns, as in `F<tab>I<tab>1.5 2.5` but not `Batch 12`."""
    rows = [split_line(line, "\t") for line in lines]
    widths = {len(split_line(line, None)) for line in lines}
    if len(widths) > 1 or any('"' in line for line in lines):
        return False
    if all(_SPACED_THOUSANDS.fullmatch(cell) for row in rows for cell in row if " " in cell):
        return False
    by_spaces = len(split_words(header)) in widths
    if header and len(split_line(header, "\t")) == len(rows[-1]) and not by_spaces:
        return False
    split = [(k, words) for k, words in enumerate(map(split_words, rows[-1])) if len(words) > 1]
    # A cell's first word can be text if it is the IID, or if the header has a name for it.
    named = by_spaces and len(split_line(header, "\t")) != len(rows[-1])
    return bool(split) and all(
        k == 0 or None not in map(parse_number, words[k == 1 or named :]) for k, words in split
    )


def detect_delimiter(lines: Sequence[str]) -> str | None:
    """Judged on the later lines, which are past any title or header."""
    body = lines[len(lines) // 2 :]
    header = next((line for line in lines[:20] if named_ids(split_words(line)[:3])), "")
    for delimiter in "\t;,|" + _NO_BREAK_SPACE:
        rows = [split_line(line, delimiter) for line in body]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            continue
        # A sample's ID holds no space, so one in the first cell shows the real delimiter.
        if 2 * sum(len(split_words(row[0])) > 1 for row in rows) > len(rows):
            continue
        if delimiter == "\t" and _spaces_separate_too(body, header):
            return None
        spaced = (len(split_words(line.replace(" | ", "|"))) > 1 for line in body)
        if delimiter in ("|", _NO_BREAK_SPACE) and any(spaced):
            continue
        return delimiter
    return None
