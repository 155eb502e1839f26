"""The one reader for tables of samples: phenotypes, covariates and lists."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import Column
from zeroest_cli.formats.delimiter import split_line
from zeroest_cli.formats.fam import Samples
from zeroest_cli.formats.layout import Layout, Line, detect_layout
from zeroest_cli.formats.text import read_lines

_HEAD_LINES = 400
_HEAD_CHARACTERS = 4 << 20
_BATCH_CELLS = 500_000

Chooser = Callable[[list[str]], Sequence[int]]
"""Given the names of the columns that are not IDs, the indices of those to read."""


@dataclass(frozen=True)
class SampleTable:
    path: str
    fids: Sequence[str] | None
    iids: Sequence[str]
    lines: Sequence[int]
    columns: list[Column]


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
    if len(cells) < width and not any(layout.names[len(cells) :]) and layout.has_header:
        return cells + [""] * (width - len(cells))
    if layout.single_spaced and len(spaced := split_line(line, " ")) == width:
        return spaced  # Empty cells between single spaces, as pandas writes them.
    raise InputError(
        f"{path}: line {number} has {len(cells)} columns, but the table has {width}: "
        f"{shown(line)}. Write NA for a missing value, quote text that holds the separator, and "
        "remove any notes."
    )


def _rows(path: str, lines: Iterator[Line], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    width, delimiter = len(layout.names), layout.delimiter
    for number, line in lines:
        if number < layout.first_row:
            continue
        cells = split_line(line, delimiter)
        if len(cells) != width:
            if not any(cells) or cells[0].startswith("#"):
                continue
            cells = _mended(path, number, line, cells, layout)
        if cells[layout.iid]:
            yield number, cells
        elif any(cells):
            raise InputError(
                f"{path}: line {number} has values but no sample ID. Add it, or remove the line."
            )


def _value_columns(path: str, layout: Layout, choose: Chooser, stem: str) -> dict[int, str]:
    """The chosen columns' indices and names. Without a header, they are numbered."""
    indices = [
        k for k, name in enumerate(layout.names) if name or (name == "" and not layout.has_header)
    ]
    names = [layout.names[k] or f"{stem}{order}" for order, k in enumerate(indices, 1)]
    chosen: dict[str, int] = {}
    for order in choose(names):
        if chosen.setdefault(names[order], indices[order]) != indices[order]:
            raise InputError(f"{path}: two columns are called {shown(names[order])}. Rename one.")
    return {index: name for name, index in chosen.items()}


def read_table(
    path: str,
    known: Samples,
    choose: Chooser | None = None,
    stem: str = "",
    keep_cells: bool = False,
) -> SampleTable:
    """Read the IDs and the chosen columns. Memory goes to those columns alone.

    `known` are the genotyped samples, which settle what a table without a header means.
    Its columns are called `stem`1, `stem`2 and so on.
    """
    lines = read_lines(path)
    head = _head(lines)
    layout = detect_layout(path, head, known, values=choose is not None)
    wanted = _value_columns(path, layout, choose, stem) if choose else {}
    columns = [Column(name, cells=[] if keep_cells else None) for name in wanted.values()]
    fids: list[str] = []
    iids: list[str] = []
    numbers: list[int] = []
    batch: list[list[str]] = []

    def flush() -> None:
        batch_lines = numbers[len(numbers) - len(batch) :]
        for column, index in zip(columns, wanted, strict=True):
            column.extend([cells[index] for cells in batch], batch_lines)
        batch.clear()

    batch_size = max(16, _BATCH_CELLS // len(layout.names))
    for number, cells in _rows(path, chain(head, lines), layout):
        if layout.fid is not None:
            fids.append(cells[layout.fid])
        iids.append(cells[layout.iid])
        numbers.append(number)
        batch.append(cells)
        if len(batch) == batch_size:
            flush()
    flush()
    # Semicolons come with decimal commas, unless the numbers show otherwise.
    commas = layout.delimiter == ";" and any("," in column.marks for column in columns)
    for column in columns:
        column.finish(path, "," if commas else ".")
    return SampleTable(path, None if layout.fid is None else fids, iids, numbers, columns)


def fam_table(samples: Samples, choose: Chooser) -> SampleTable:
    """The phenotypes that a .fam holds from its sixth column on."""
    rows = [text.split() for text in samples.traits]
    names = [f"PHENO{k}" for k in range(1, max(map(len, rows)) + 1)]
    columns = []
    for index in choose(names):
        column = Column(names[index])
        column.extend([row[index] if index < len(row) else "" for row in rows], samples.lines)
        column.finish(samples.path, ".")
        columns.append(column)
    return SampleTable(samples.path, samples.fids, samples.iids, samples.lines, columns)
