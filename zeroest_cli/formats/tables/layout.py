"""Working out a sample table's layout from its first lines. Start reading at `detect_layout`.

1. `_Head` splits the lines, and takes the commonest number of cells as the table's width.
2. `find_start` skips titles, up to a header that names an ID column or a row of a known sample.
3. `id_columns.py` takes the IDs that the header names, or else those that match the samples.
4. If no header named them, the first row may still be one: `_is_header` and `row_name_header`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from zeroest_cli.errors import InputError
from zeroest_cli.formats.cells import parse_number, starts_comment
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.headings import OXFORD_TYPES
from zeroest_cli.formats.tables import id_columns
from zeroest_cli.formats.tables.delimiter import detect_delimiter, split_line
from zeroest_cli.formats.tables.id_columns import ROW_NAME_HEADERS, named_ids, plain_name
from zeroest_cli.formats.text import split_words

MAX_COLUMNS = 200_000

Line = tuple[int, str]


class EmptyTableError(InputError):
    def __init__(self, path: str) -> None:
        cause = "the file is empty, or has only a header"
        super().__init__(f"{path}: {cause}. Give one line per sample.")


@dataclass(frozen=True)
class Layout:
    """`names` has an entry per column: None for an ID or for row names, "" if it has no name."""

    delimiter: str | None
    first_row: int  # The line on which the samples start.
    fid: int | None
    iid: int
    names: list[str | None]
    header: list[str] | None
    single_spaced: bool
    oxford_types: list[str] | None
    other_ids: list[int]


def _is_header(cells: Sequence[str], rows: Sequence[list[str]], ids: int, known: Samples) -> bool:
    """For a first line that does not name its ID columns."""
    if cells[ids - 1] in known.by_iid:
        return False
    if not cells[0] or starts_comment(cells[0]):
        return True
    return any(
        parse_number(cells[k]) is None and cells[k] not in {row[k] for row in rows}
        for k in range(ids, len(cells))
    )


def refuse_width(path: str, head: Sequence[Line]) -> None:
    for number, line in head:
        if any(len(line.split(mark, MAX_COLUMNS)) > MAX_COLUMNS for mark in (None, *"\t;,|")):
            raise InputError(
                f"{path}: line {number} has more than the limit of {MAX_COLUMNS:,} columns. Put "
                "samples in rows, or cut the file down to the columns that you need."
            )


class _SplitLine(NamedTuple):
    number: int
    text: str
    cells: list[str]


class _Head:
    """A table's first lines, split into cells. `width` is the usual number of cells."""

    def __init__(self, path: str, head: Sequence[Line]) -> None:
        self.delimiter = detect_delimiter([line for _, line in head]) if head else None
        split = [
            _SplitLine(number, text, split_line(text, self.delimiter)) for number, text in head
        ]
        self.lines = [line for line in split if any(line.cells)]
        if not self.lines:
            raise EmptyTableError(path)
        self.cells = [line.cells for line in self.lines]
        later = reversed(self.cells[len(self.cells) // 2 :])
        self.width = Counter(map(len, later)).most_common(1)[0][0]

    def as_header(self, index: int) -> list[str] | None:
        """The line's cells, if they name the ID columns."""
        if index >= len(self.cells):
            return None
        # A header typed by hand may use spaces where the rows use tabs.
        short = len(self.cells[index]) < self.width
        options = [self.cells[index]] + [split_words(self.lines[index].text)] * short
        usable = [cells for cells in options if named_ids(cells) and len(cells) >= self.width - 1]
        header = min(usable, key=lambda cells: abs(len(cells) - self.width), default=None)
        # R leaves its row names without a header.
        return None if header is None else [""] * (self.width - len(header)) + header

    def holds_sample(self, index: int, known: Samples) -> bool:
        cells = self.cells[index]
        in_second = len(cells) == self.width > 1 and cells[1] in known.by_iid
        in_first = cells[0] in known.by_iid or tuple(cells[:2]) in known.by_pair
        return in_first or (in_second and not starts_comment(cells[0]))

    def fills_width(self, index: int) -> bool:
        """Whether the line looks like part of the table, and not like a title or a comment."""
        cells = self.cells[index] if index < len(self.cells) else []
        if len(cells) != self.width or not any(cells[1:] or cells):
            return False
        return not starts_comment(cells[0]) or self.fills_width(index + 1)

    def find_start(self, known: Samples) -> tuple[list[str] | None, int]:
        """A header that names the IDs and the line after it, or else the table's first line."""
        for index in range(len(self.cells)):
            # Of two such lines in a row, the first is a title that happens to mention an ID.
            if (header := self.as_header(index)) and not self.as_header(index + 1):
                return header, index + 1
            if self.holds_sample(index, known):
                break
        else:  # No sample marks the start, and every row may end in an empty cell.
            if not any(map(self.fills_width, range(len(self.cells)))):
                return None, [len(cells) for cells in self.cells].index(self.width)
        return None, next((k for k in range(index) if self.fills_width(k)), index)

    def refuse_short_header(self, path: str, index: int) -> None:
        """It would pass for a title, and cells that hold a separator for several columns."""
        cells = self.cells[index]
        if len(cells) > 2 and named_ids(cells) == (0, 1):
            raise InputError(
                f"{path}: the header on line {self.lines[index].number} has {len(cells)} columns, "
                f"but the rows have {self.width}. Name every column, and quote text that holds the "
                "separator, such as a date with spaces."
            )

    def rows_from(self, start: int) -> list[list[str]]:
        return [cells for cells in self.cells[start:] if len(cells) == self.width]

    def oxford_types(self, header: list[str], start: int, known: Samples) -> list[str] | None:
        """The line under the header, if it is an Oxford .sample file's row of types."""
        cells = self.cells[start]
        typed = len(cells) == len(header) and cells[0] == "0" and set(cells) <= OXFORD_TYPES.keys()
        no_sample = "0" not in known.by_iid or plain_name(header[0]) == "id1" or set(cells) != {"0"}
        return cells if typed and no_sample and plain_name(header[0]) in ("id1", "id") else None

    def row_name_header(self, start: int) -> list[str] | None:
        """The line before `start`, if it is R's header for a table whose row names are the IDs."""
        before = self.cells[start - 1] if start else []
        # A one-word line could as well be a title, unless the rows are quoted as R quotes them.
        convincing = len(before) > 1 or '"' in self.lines[start].text
        return ["", *before] if len(before) == self.width - 1 > 0 and convincing else None


def detect_layout(path: str, lines: Sequence[Line], known: Samples, values: bool) -> Layout:
    """`known` are the genotyped samples. `values` is false for a list, which needs only IDs."""
    head = _Head(path, lines)
    header, start = head.find_start(known)
    types = head.oxford_types(header, start, known) if header and head.cells[start:] else None
    start += bool(types)
    rows = head.rows_from(start)
    if not rows:
        raise EmptyTableError(path)
    if values and not header and start:
        head.refuse_short_header(path, start - 1)
    if named := header and named_ids(header):
        fid, iid = named
        if fid is None and iid == 1 and all(tuple(row[:2]) in known.by_pair for row in rows):
            fid = 0
    else:
        if not values:
            id_columns.require_one_sample_a_row(path, rows, known)
        fid, iid = id_columns.guess_ids(path, rows[1:] or rows, known, values)
        if rows[0] is head.cells[start] and _is_header(rows[0], rows[1:], iid + 1, known):
            header, start, rows = rows[0], start + 1, rows[1:]
        elif fid is None:
            header = head.row_name_header(start)
    if not rows:
        raise EmptyTableError(path)
    if header and (best := id_columns.best_id_column(path, header, rows, known, iid)) != iid:
        fid, iid = fid if named and fid != best else None, best

    names = [
        None if k in (fid, iid) or (k < iid and name in ROW_NAME_HEADERS) else name
        for k, name in enumerate(header or [""] * head.width)
    ]
    full = (line.text for line in head.lines[start:] if len(line.cells) == len(names))
    single = head.delimiter is None and all(len(split_line(t, " ")) == len(names) for t in full)
    others = id_columns.id_like_columns(header or [], rows)
    return Layout(
        head.delimiter, head.lines[start].number, fid, iid, names, header, single, types, others
    )
