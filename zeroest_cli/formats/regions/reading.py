"""A file's regions: in batches of arrays, so that millions need not be held, or as a list."""

import logging
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, listed
from zeroest_cli.formats.cells import MISSING, starts_comment
from zeroest_cli.formats.genotypes.bim import plain_positions
from zeroest_cli.formats.regions.layout import (
    SAMPLED_LINES,
    RegionFormat,
    RegionLayout,
    detect_regions,
    is_remark,
    split_cells,
)
from zeroest_cli.formats.room import AMPLE, REGIONS, Room
from zeroest_cli.formats.spans import Region, parse_span
from zeroest_cli.formats.text import Blocks, even_columns, lines_in, peeked
from zeroest_cli.ledger import Ledger

logger = logging.getLogger(__name__)

MAX_HELD_REGIONS = 2_000_000
_PIECE_CHARACTERS = 1 << 18  # Cells take twenty times the memory of their text.


class RegionBatch(NamedTuple):
    """`starts` and `ends` are as a `Region` has them. `cells` has the columns asked for."""

    lines: Sequence[int]
    chromosomes: Sequence[str]
    starts: Array
    ends: Array
    cells: dict[int, Sequence[str]]


def _pieces(blocks: Blocks) -> Iterator[tuple[int, str]]:
    for first, text in blocks:
        start = 0
        while start < len(text):
            stop = text.find("\n", start + _PIECE_CHARACTERS) + 1 or len(text)
            yield first, (piece := text[start:stop])
            first, start = first + piece.count("\n"), stop


def _quickly(
    first: int, text: str, layout: RegionLayout, wanted: Sequence[int]
) -> RegionBatch | None:
    """None if anything is unusual."""
    width = len(layout.rows[0]) if layout.rows else 0
    if layout.rewrite or first < layout.first_line or width <= max(layout.place):
        return None
    if not (columns := even_columns(text, width, layout.delimiter)):
        return None
    chromosomes = columns[layout.place[0]]
    starts, ends = (plain_positions(columns[k]) for k in layout.place[1:])
    if starts is None or ends is None or not MISSING.isdisjoint(chromosomes):
        return None
    if ((starts < 0) | (starts > ends)).any():
        return None
    cells: dict[int, Sequence[str]]
    cells = {k: columns[k] if k < width else [""] * len(starts) for k in wanted}
    return RegionBatch(range(first, first + len(starts)), chromosomes, starts, ends, cells)


def _carefully(
    path: str, first: int, text: str, layout: RegionLayout, wanted: Sequence[int]
) -> RegionBatch:
    numbers, rows, spans, padding = [], [], [], [""] * (max(*layout.place, *wanted) + 1)
    header = [cell for cell in layout.header if cell]
    for number, line in lines_in([(first, text)]):
        if layout.rewrite:
            is_skipped = starts_comment(line) or line.startswith(("track ", "browser "))
            cells = None if is_skipped else layout.rewrite(line)
        else:
            cells = split_cells(line)[0]
            # A header comes again where files were joined end to end.
            if is_remark(line, cells) or [cell for cell in cells if cell] == header:
                continue
        if cells and number >= layout.first_line:
            rows.append(row := cells + padding)
            spans.append(parse_span(path, number, line, [row[k] for k in layout.place]))
            numbers.append(number)
    starts, ends = np.array(spans, np.int64).reshape(-1, 2).T
    chromosomes = [row[layout.place[0]] for row in rows]
    columns: dict[int, Sequence[str]] = {k: [row[k] for row in rows] for k in wanted}
    return RegionBatch(numbers, chromosomes, starts, ends, columns)


def region_batches(
    path: str, blocks: Blocks, layout: RegionLayout, wanted: Sequence[int], ledger: Ledger
) -> Iterator[RegionBatch]:
    count = 0
    for first, text in _pieces(blocks):
        # A GFF3 may end with its sequences.
        text, sequences, _ = text.partition("##FASTA\n")
        batch = _quickly(first, text, layout, wanted) if text else None
        batch = batch or _carefully(path, first, text, layout, wanted)
        if batch.lines:
            count += len(batch.lines)
            yield batch._replace(starts=np.maximum(batch.starts - layout.is_one_based, 0))
        if sequences:
            break
    if not count:
        raise InputError(
            f"{path}: it lists no regions. Give a BED file: chromosome, start, end, name."
        )
    if layout.features and layout.features.has_genes:
        logger.info(f"{path}: its {count:,} genes are the regions, and not their parts.")
        if others := +layout.features.left_out:
            ledger.warn(
                "annotation_rows",
                f"{path}: its genes were used, and not its {others.total():,} other features, of "
                f"the types {listed(others)}. To use those, give them in a file with no genes.",
            )


def read_regions(path: str, ledger: Ledger, room: Room = AMPLE) -> list[Region]:
    start, blocks = peeked(path, SAMPLED_LINES)
    layout = detect_regions(path, list(islice(lines_in(start), SAMPLED_LINES)))
    if layout.format is not RegionFormat.BED:
        logger.info("%s: %s.", path, layout.format.value)
    batches, count = [], 0
    for batch in region_batches(path, blocks, layout, layout.names, ledger):
        batches.append(batch)
        room.require(path, count := count + len(batch.lines), REGIONS)
        if count > MAX_HELD_REGIONS:
            raise InputError(
                f"{path}: it has more than the limit of {MAX_HELD_REGIONS:,} regions. Split it, as "
                "by chromosome, and give each part a run of its own."
            )
    return [region for batch in batches for region in _regions(batch)]


def _regions(batch: RegionBatch) -> Iterator[Region]:
    columns = batch.chromosomes, batch.starts.tolist(), batch.ends.tolist(), *batch.cells.values()
    for chromosome, start, end, *cells in zip(*columns, strict=True):
        names = [name for name in dict.fromkeys(cells) if name not in ("", ".")]
        name, *others = names or [f"{chromosome}:{start}-{end}"]
        yield Region(name, chromosome, start, end, tuple(others))
