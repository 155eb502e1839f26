"""The one reader for tables of samples: phenotypes, covariates and lists."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import Column, starts_comment
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.headings import (
    Heading,
    Role,
    fam_headings,
    named_headings,
    oxford_headings,
)
from zeroest_cli.formats.room import AMPLE, VALUES, Room
from zeroest_cli.formats.spans import Region, parse_span
from zeroest_cli.formats.tables import transposed
from zeroest_cli.formats.tables.delimiter import split_line
from zeroest_cli.formats.tables.layout import Layout, Line, detect_layout, refuse_width
from zeroest_cli.formats.text import read_lines, split_words

_HEAD_LINES = 400
_HEAD_CHARACTERS = 4 << 20
_BATCH_CELLS = 500_000

Chooser = Callable[[list[Heading]], Sequence[int]]
"""Given the columns that are not IDs, the indices of those to read."""


@dataclass(frozen=True)
class Request:
    """What to read of a table. Columns with no header are `stem`1, `stem`2, ... after `skipped`."""

    choose: Chooser
    stem: str
    skipped: int = 0
    keep_cells: bool = False
    missing_words: Collection[str] = ()
    room: Room = AMPLE

    def column(self, heading: Heading) -> Column:
        return Column(
            heading.name,
            cells=[] if self.keep_cells else None,
            missing_words=self.missing_words,
            categorical=heading.role is Role.CATEGORY,
        )

    def numbered(self, count: int) -> list[str]:
        return [f"{self.stem}{self.skipped + k}" for k in range(1, count + 1)]


@dataclass(frozen=True)
class SampleTable:
    path: str
    fids: Sequence[str] | None
    iids: Sequence[str]
    lines: Sequence[int]
    columns: list[Column]
    id_columns: str = "ID"  # For messages.
    iid_heading: str | None = ""  # None if a table file has no header.
    sample_noun: str = "rows"
    regions: Sequence[Region] = ()  # Of a phenotype BED's chosen traits, but for the unplaced.

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(zip(self.fids or [""] * len(self.iids), self.iids, strict=True))


def _head(lines: Iterator[Line]) -> list[Line]:
    head: list[Line] = []
    size = 0
    for number, line in lines:
        if head or not line.startswith(("##", "sep=")):
            head.append((number, line))
            size += len(line)
        if len(head) >= _HEAD_LINES or (size > _HEAD_CHARACTERS and len(head) >= 8):
            break
    return head


def _mended(path: str, number: int, line: str, cells: list[str], layout: Layout) -> list[str]:
    """The cells of a line that seems to have too many or too few."""
    width = len(layout.names)
    if len(cells) > width and not any(cells[width:]):
        return cells[:width]
    if len(cells) < width and not any(layout.names[len(cells) :]) and layout.header:
        return cells + [""] * (width - len(cells))
    if layout.single_spaced and len(spaced := split_line(line, " ")) == width:
        return spaced  # Empty cells between single spaces, as pandas writes them.
    raise InputError(
        f"{path}: line {number} has {len(cells)} columns, but the table has {width}: "
        f"{shown(line)}. Write NA for a missing value, quote text that holds the separator, and "
        "remove any notes."
    )


def _rows(
    path: str, lines: Iterator[Line], layout: Layout, known: Samples, values: bool
) -> Iterator[tuple[int, list[str]]]:
    width, delimiter = len(layout.names), layout.delimiter
    # As in PLINK, anything may follow a list's FID and IID, such as a reason. But another
    # sample may not: two lists were then joined with no line end between them.
    ragged = not values and (layout.fid, layout.iid) == (0, 1)
    for number, line in lines:
        if number < layout.first_row:
            continue
        cells = split_line(line, delimiter)
        if len(cells) != width:
            if not any(cells) or starts_comment(cells[0]):
                continue
            if not ragged or len(cells) < 2 or not known.by_iid.keys().isdisjoint(cells[2:]):
                cells = _mended(path, number, line, cells, layout)
        if cells[layout.iid]:
            yield number, cells
        elif any(cells):
            raise InputError(
                f"{path}: line {number} has values but no sample ID. Add it, or remove the line."
            )


def _headings(path: str, layout: Layout, request: Request) -> dict[int, Heading]:
    """By their columns' indices."""
    header, suffix = layout.header, path.removesuffix(".gz").rpartition(".")[2]
    indices = [k for k, name in enumerate(layout.names) if name or (name == "" and not header)]
    names = [header[k] for k in indices] if header else request.numbered(len(indices))
    if layout.oxford_types:
        headings = oxford_headings(names, [layout.oxford_types[k] for k in indices])
    elif header:
        headings = named_headings(names, suffix == "psam" or header[0] in ("#FID", "#IID"))
    else:
        headings = fam_headings(names) if suffix == "fam" else named_headings(names)
    return {
        k: heading._replace(role=Role.OTHER) if k in layout.other_ids else heading
        for k, heading in zip(indices, headings, strict=True)
    }


def _value_columns(path: str, layout: Layout, request: Request) -> dict[int, Column]:
    headings = _headings(path, layout, request)
    indices, chosen = list(headings), dict[str, int]()
    for index in (indices[order] for order in request.choose(list(headings.values()))):
        if chosen.setdefault(name := headings[index].name, index) != index:
            raise InputError(f"{path}: two columns are called {shown(name)}. Rename one.")
    return {index: request.column(headings[index]) for index in chosen.values()}


def _id_columns(layout: Layout) -> str:
    header, indices = layout.header, [k for k in (layout.fid, layout.iid) if k is not None]
    names = [shown(header[k]) if header and header[k] else str(k + 1) for k in indices]
    return f"column{'s' * (len(names) > 1)} {' and '.join(names)}"


def _region(path: str, row: transposed.Row) -> Region | None:
    chromosome, *_, name = row.leading[:4]
    try:
        return Region(name, chromosome, *parse_span(path, row.number, "", row.leading[:3]))
    except InputError:
        return None  # Only --cis needs a place, and it names the traits that have none.


def _read_transposed(
    path: str, lines: Iterable[Line], layout: transposed.Transposed, request: Request
) -> SampleTable:
    """The names are read first, and then the chosen rows. A pipe's lines must be held for that."""
    for sample, uses in Counter(layout.samples).most_common(1):
        if uses > 1:
            raise InputError(
                f"{path}: sample {shown(sample)} has {uses} columns. Remove or rename all but one."
            )
    rows: Iterable[transposed.Row] = transposed.rows_of(path, lines, layout)
    rows = rows if (is_file := os.path.isfile(path)) else list(rows)
    headings = [Heading(row.leading[layout.name_column]) for row in rows]
    chosen = set(request.choose(headings))
    request.room.require(path, len(chosen) * len(layout.samples), VALUES)
    columns, regions = dict[str, Column](), list[Region]()
    rows = transposed.rows_of(path, read_lines(path), layout) if is_file else rows
    for index, row in enumerate(rows):
        if index in chosen:
            column = request.column(headings[index])
            if columns.setdefault(column.name, column) is not column:
                raise InputError(f"{path}: two rows are called {shown(column.name)}. Rename one.")
            cells = transposed.sample_cells(path, row, layout)
            column.extend(cells, [row.number] * len(cells))
            regions += filter(None, [_region(path, row)] if layout.is_bed else [])
    _finish(path, list(columns.values()), layout.delimiter)
    numbers = [layout.header_line] * len(layout.samples)
    table = SampleTable(path, None, layout.samples, numbers, list(columns.values()), "its header")
    return replace(table, iid_heading="IID", sample_noun="columns", regions=regions)


def _finish(path: str, columns: Sequence[Column], delimiter: str | None) -> None:
    # Semicolons come with decimal commas, unless the numbers show otherwise.
    commas = delimiter == ";" and any("," in column.marks for column in columns)
    for column in columns:
        column.finish(path, "," if commas else ".")


def read_table(path: str, known: Samples, request: Request | None = None) -> SampleTable:
    """Read the IDs and the chosen columns. Memory goes to those columns alone.

    `known` are the genotyped samples, which settle what a table without a header means.
    """
    lines = read_lines(path)
    head = _head(lines)
    lines = chain(following := list(islice(lines, 1)), lines)
    refuse_width(path, head)
    if request and (by_columns := transposed.detect_transposed(path, head, known, not following)):
        return _read_transposed(path, chain(head, lines), by_columns, request)
    layout = detect_layout(path, head, known, values=request is not None)
    wanted = _value_columns(path, layout, request) if request else {}
    columns = list(wanted.values())
    fids: list[str] = []
    iids: list[str] = []
    numbers: list[int] = []
    batch: list[list[str]] = []

    def flush() -> None:
        batch_lines = numbers[len(numbers) - len(batch) :]
        for index, column in wanted.items():
            column.extend([cells[index] for cells in batch], batch_lines)
        batch.clear()

    batch_size = max(16, _BATCH_CELLS // len(layout.names))
    for number, cells in _rows(path, chain(head, lines), layout, known, request is not None):
        if layout.fid is not None:
            fids.append(cells[layout.fid])
        iids.append(cells[layout.iid])
        numbers.append(number)
        batch.append(cells)
        if len(batch) == batch_size:
            flush()
    flush()
    _finish(path, columns, layout.delimiter)
    stated_fids = None if layout.fid is None else fids
    heading = layout.header[layout.iid] if layout.header else None
    return SampleTable(path, stated_fids, iids, numbers, columns, _id_columns(layout), heading)


def fam_table(samples: Samples, request: Request) -> SampleTable:
    """The phenotypes that a .fam holds from its sixth column on."""
    rows = list(map(split_words, samples.traits or ()))
    headings = named_headings(request.numbered(max(map(len, rows))))
    columns = []
    for index in request.choose(headings):
        column = request.column(headings[index])
        column.extend([row[index] if index < len(row) else "" for row in rows], samples.lines)
        column.finish(samples.path, ".")
        columns.append(column)
    return SampleTable(
        samples.path, samples.fids, samples.iids, samples.lines, columns, "columns 1 and 2"
    )
