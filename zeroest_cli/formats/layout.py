"""Working out a sample table's layout from its first lines. Start reading at `detect_layout`.

1. `_Head` splits the lines, and takes the commonest number of cells as the table's width.
2. `find_start` skips titles, up to a header that names an ID column or a row of a known sample.
3. The ID columns are those that the header names, or else those that match the genotyped samples.
4. If no header named them, the first row may still be one: `_is_header` and `row_name_header`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from zeroest_cli.errors import InputError
from zeroest_cli.formats.cells import parse_number
from zeroest_cli.formats.delimiter import detect_delimiter, split_line
from zeroest_cli.formats.fam import Samples

MAX_COLUMNS = 200_000
_FID_NAMES = {"fid", "id1", "familyid", "famid"}
# In order of preference, for a header that has several.
_IID_NAMES = (
    "iid",
    "id2",
    "individualid",
    "sampleid",
    "id",
    "eid",
    "feid",
    "sample",
    "participantid",
)
# What R, pandas and readr call a column of row names.
_ROW_NAME_HEADERS = ("", "Unnamed: 0", "...1")

Line = tuple[int, str]


class EmptyTableError(InputError):
    def __init__(self, path: str) -> None:
        cause = "the file is empty, or has only a header"
        super().__init__(f"{path}: {cause}. Give one line per sample.")


def _plain(name: str) -> str:
    return re.sub(r"[#\s_.-]", "", name).lower()


@dataclass(frozen=True)
class Layout:
    """`names` has an entry per column: None for an ID or for row names, "" if it has no name."""

    delimiter: str | None
    first_row: int  # The line on which the samples start.
    fid: int | None
    iid: int
    names: list[str | None]
    has_header: bool
    single_spaced: bool


def _named_ids(cells: Sequence[str]) -> tuple[int | None, int] | None:
    names = [_plain(cell) for cell in cells]
    iid = next((names.index(name) for name in _IID_NAMES if name in names), None)
    fid = next((k for k, name in enumerate(names) if name in _FID_NAMES), None)
    if iid is not None and (names[iid] == "iid" or iid <= 2):
        return fid, iid
    return None


def _guess_ids(
    path: str, rows: Sequence[list[str]], known: Samples, values: bool
) -> tuple[int | None, int]:
    """The ID columns of a table that does not name them, from the samples that they match."""
    width = len(rows[0])
    if width < 2 + values:
        return None, 0

    def pairs(at: int) -> int:
        """How many rows read as FID and IID from this column on."""
        return sum(tuple(r[at : at + 2]) in known.by_pair or r[at] == r[at + 1] for r in rows)

    def distinct(at: int) -> bool:
        return len({row[at] for row in rows}) == len(rows)

    counting = ([str(k + start) for k in range(len(rows))] for start in (0, 1, 2))
    numbered = [row[0] for row in rows] in counting
    if numbered and width >= 3 + values and distinct(2) and 2 * pairs(1) > len(rows):
        return 1, 2  # The first column holds R's or pandas' row numbers.
    first, second = (sum(row[at] in known.by_iid for row in rows) for at in (0, 1))
    # Mostly pairs, or a first column with repeats, which only an FID can have.
    if 2 * pairs(0) > len(rows) or not distinct(0):
        return (0, 1) if pairs(0) >= first or second > first or distinct(1) else (None, 0)
    if first and 2 * second > first and distinct(1) and len(rows) > 3:
        raise InputError(
            f"{path}: the first two columns both look like sample IDs, but not like FID and IID. "
            "Add a header that names the ID columns: FID IID, or IID."
        )
    if first != second:
        return (None, 0) if first > second else (0, 1)
    # The samples do not settle it, so ask whether the second column could be a trait.
    numbers = [parse_number(row[1]) for row in rows]
    like_ids = distinct(1) and all(number is None or number.is_integer() for number in numbers)
    return (0, 1) if like_ids or not values else (None, 0)


def _is_header(cells: Sequence[str], rows: Sequence[list[str]], ids: int, known: Samples) -> bool:
    """For a first line that does not name its ID columns."""
    if cells[ids - 1] in known.by_iid:
        return False
    if not cells[0] or cells[0].startswith("#"):
        return True
    return any(
        parse_number(cells[k]) is None and cells[k] not in {row[k] for row in rows}
        for k in range(ids, len(cells))
    )


def _refuse_width(path: str, head: Sequence[Line]) -> None:
    for number, line in head:
        if any(len(line.split(mark, MAX_COLUMNS)) > MAX_COLUMNS for mark in (None, *"\t;,|")):
            raise InputError(
                f"{path}: line {number} has more than the limit of {MAX_COLUMNS:,} columns. Put "
                "samples in rows, or cut the file down to the columns that you need."
            )


class _Head:
    """A table's first lines, split into cells. `width` is the usual number of cells."""

    def __init__(self, path: str, head: Sequence[Line]) -> None:
        _refuse_width(path, head)
        self.delimiter = detect_delimiter([line for _, line in head]) if head else None
        split = [(number, line, split_line(line, self.delimiter)) for number, line in head]
        filled = [entry for entry in split if any(entry[2])]
        if not filled:
            raise EmptyTableError(path)
        self.numbers, self.texts, self.cells = zip(*filled, strict=True)
        later = reversed(self.cells[len(filled) // 2 :])
        self.width = Counter(map(len, later)).most_common(1)[0][0]

    def as_header(self, index: int) -> list[str] | None:
        """The line's cells, if they name the ID columns."""
        if index >= len(self.cells):
            return None
        # A header typed by hand may use spaces where the rows use tabs.
        short = len(self.cells[index]) < self.width
        options = [self.cells[index]] + [self.texts[index].split()] * short
        usable = [cells for cells in options if _named_ids(cells) and len(cells) >= self.width - 1]
        header = min(usable, key=lambda cells: abs(len(cells) - self.width), default=None)
        # R leaves its row names without a header.
        return None if header is None else [""] * (self.width - len(header)) + header

    def holds_sample(self, index: int, known: Samples) -> bool:
        cells = self.cells[index]
        in_second = len(cells) == self.width > 1 and cells[1] in known.by_iid
        return cells[0] in known.by_iid or (in_second and not cells[0].startswith("#"))

    def fills_width(self, index: int) -> bool:
        """Whether the line looks like part of the table, and not like a title or a comment."""
        cells = self.cells[index] if index < len(self.cells) else []
        if len(cells) != self.width or not any(cells[1:] or cells):
            return False
        return not cells[0].startswith("#") or self.fills_width(index + 1)

    def find_start(self, known: Samples) -> tuple[list[str] | None, int]:
        """A header that names the IDs and the line after it, or else the table's first line."""
        for index in range(len(self.cells)):
            # Of two such lines in a row, the first is a title that happens to mention an ID.
            if (header := self.as_header(index)) and not self.as_header(index + 1):
                return header, index + 1
            if self.holds_sample(index, known):
                break
        return None, next((k for k in range(index) if self.fills_width(k)), index)

    def rows_from(self, start: int) -> list[list[str]]:
        return [cells for cells in self.cells[start:] if len(cells) == self.width]

    def row_name_header(self, start: int) -> list[str] | None:
        """The line before `start`, if it is R's header for a table whose row names are the IDs."""
        before = self.cells[start - 1] if start else []
        # A one-word line could as well be a title, unless the rows are quoted as R quotes them.
        convincing = len(before) > 1 or '"' in self.texts[start]
        return ["", *before] if len(before) == self.width - 1 > 0 and convincing else None


def detect_layout(path: str, lines: Sequence[Line], known: Samples, values: bool) -> Layout:
    """`known` are the genotyped samples. `values` is false for a list, which needs only IDs."""
    head = _Head(path, lines)
    header, start = head.find_start(known)
    rows = head.rows_from(start)
    if not rows:
        raise EmptyTableError(path)
    if named := header and _named_ids(header):
        fid, iid = named
        if fid is None and iid == 1 and all(tuple(row[:2]) in known.by_pair for row in rows):
            fid = 0
    else:
        fid, iid = _guess_ids(path, rows[1:] or rows, known, values)
        if rows[0] is head.cells[start] and _is_header(rows[0], rows[1:], iid + 1, known):
            header, start = rows[0], start + 1
        elif fid is None:
            header = head.row_name_header(start)
    if start >= len(head.cells):
        raise EmptyTableError(path)

    names = [
        None if k in (fid, iid) or (k < iid and name in _ROW_NAME_HEADERS) else name
        for k, name in enumerate(header or [""] * head.width)
    ]
    body = zip(head.texts[start:], head.cells[start:], strict=True)
    full = (text for text, cells in body if len(cells) == len(names))
    single = head.delimiter is None and all(len(split_line(t, " ")) == len(names) for t in full)
    return Layout(head.delimiter, head.numbers[start], fid, iid, names, header is not None, single)
