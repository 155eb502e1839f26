"""Tables with a column for each sample, as tensorQTL, QTLtools and GTEx have them.

A phenotype BED has each trait's place and name before the samples. Any other has the name first.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import parse_number, starts_comment
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.tables.delimiter import split_line
from zeroest_cli.formats.tables.id_columns import plain_name
from zeroest_cli.formats.tables.layout import Line

MAX_ROWS = 1_000_000
_TITLE_LINES, _SAMPLED_ROWS, _MOST_LEADING = 5, 200, 12
_CHROMOSOME_NAMES = ("chr", "chrom", "chromosome", "seqname", "seqnames")
# What QTLtools, its converters and the GCT format put between a trait's name and the samples.
_NOT_SAMPLES = ("gid", "group", "groupid", "geneid", "strand", "length", "info", "description")


@dataclass(frozen=True)
class Transposed:
    delimiter: str | None
    header_line: int
    header: list[str]
    is_bed: bool
    first_sample: int  # Its column.

    @property
    def name_column(self) -> int:
        return 3 if self.is_bed else 0

    @property
    def samples(self) -> list[str]:
        return self.header[self.first_sample :]


class Row(NamedTuple):
    number: int
    text: str
    leading: list[str]  # The cells before the samples'.


def _delimiter(header: str) -> str | None:
    return next((mark for mark in "\t;," if header.count(mark) > 1), None)


def _is_bed(header: Sequence[str]) -> bool:
    if len(header) < 6 or plain_name(header[0]) not in _CHROMOSOME_NAMES:
        return False
    return "start" in plain_name(header[1]) and plain_name(header[2]).endswith(("end", "stop"))


def _names_samples(
    header: Sequence[str], rows: Sequence[list[str]], known: Samples, is_whole: bool
) -> bool:
    """IDs may be numbers, so a row of a usual table can hold some by chance."""
    cells, ids = header[1:], known.by_iid
    in_header = len({cell for cell in cells if cell in ids})
    in_columns = [len({row[k] for row in rows if row[k] in ids}) for k in (0, 1)]
    if "iid" in map(plain_name, header[:3]) or len(set(cells)) < 0.9 * len(cells):
        return False
    if in_header >= 3:
        return in_header > max(in_columns) and 2 * in_columns[0] <= len(rows)
    # No ID agrees either way. The shape then says which ones the message should show.
    return is_whole and not any(in_columns) and len(cells) > max(2 * len(rows), 20)


def _first_sample(header: Sequence[str], row: Sequence[str], after: int, known: Samples) -> int:
    """Samples that were not genotyped may come first, so only text or a name rules a column out."""
    first = after
    for column in range(after, min(len(header) - 1, _MOST_LEADING)):
        if header[column] in known.by_iid:
            break
        is_text = after > 1 and parse_number(row[column]) is None
        if is_text or plain_name(header[column]) in _NOT_SAMPLES:
            first = column + 1
    return first


def detect_transposed(
    path: str, head: Sequence[Line], known: Samples, is_whole: bool
) -> Transposed | None:
    """`head` has the table's first lines, or all if it `is_whole`."""
    for index, (number, line) in enumerate(head[: min(_TITLE_LINES, len(head) - 1)]):
        delimiter = _delimiter(line)
        header = _trimmed(split_line(line, delimiter))
        rows = [split_line(text, delimiter) for _, text in head[index + 1 :][:_SAMPLED_ROWS]]
        if len(header) < 4 or not (rows := [row for row in rows if len(row) >= len(header)]):
            continue
        if len(rows[0]) > len(header) and rows[0][len(header)]:
            header = ["", *header]  # R leaves its row names without a header.
            if len(_trimmed(rows[0])) > len(header):
                continue
        if (is_bed := _is_bed(header)) or _names_samples(
            header, rows, known, is_whole and len(head) <= _SAMPLED_ROWS
        ):
            first = _first_sample(header, rows[0], 4 if is_bed else 1, known)
            layout = Transposed(delimiter, number, header, is_bed, first)
            if (heading := header[layout.name_column]) in known.by_iid:
                raise InputError(
                    f"{path}: it has a column for each sample, but {shown(heading)} stands where "
                    "the rows' names belong. Put a column of names before the samples."
                )
            return layout
        return None
    return None


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def rows_of(path: str, lines: Iterable[Line], layout: Transposed) -> Iterator[Row]:
    """Only the start of each line is split, as few of the rows may be wanted."""
    count, leading = 0, layout.first_sample
    for number, text in lines:
        if number <= layout.header_line:
            continue
        cells = split_line(text[:2000], layout.delimiter)[:leading]
        # A header comes again where files were joined end to end.
        if not text.strip('\t;," ') or starts_comment(cells[0]) or cells == layout.header[:leading]:
            _require_same_header(path, number, text, layout)
            continue
        if len(cells) < leading or not cells[layout.name_column]:
            raise InputError(f"{path}: line {number} has no name. Add it, or remove the line.")
        if (count := count + 1) > MAX_ROWS:
            raise InputError(
                f"{path}: it has more than the limit of {MAX_ROWS:,} rows. Split it, as by "
                "chromosome, and give each part a run of its own."
            )
        yield Row(number, text, cells)


def _require_same_header(path: str, number: int, text: str, layout: Transposed) -> None:
    cells = _trimmed(split_line(text, layout.delimiter))
    if (
        cells[: layout.first_sample] == layout.header[: layout.first_sample]
        and cells != layout.header
    ):
        raise InputError(
            f"{path}: line {number} is a second header, with other samples or another order. Give "
            "each part as a file of its own."
        )


def sample_cells(path: str, row: Row, layout: Transposed) -> list[str]:
    cells, width = split_line(row.text, layout.delimiter), len(layout.header)
    if len(cells) < width or any(cells[width:]):
        raise InputError(
            f"{path}: line {row.number}, for {shown(row.leading[layout.name_column])}, has "
            f"{len(cells):,} columns, but the header has {width:,}. Write NA for a missing value, "
            "or copy the file again if it was cut short."
        )
    return cells[layout.first_sample : width]
