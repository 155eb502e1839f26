"""What a file of regions holds beside them: values to use, and columns that go unused."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import MISSING, parse_number
from zeroest_cli.formats.regions.layout import RegionFormat, RegionLayout
from zeroest_cli.formats.regions.reading import RegionBatch
from zeroest_cli.formats.tables.id_columns import ROW_NAME_HEADERS, plain_name

# These say where a region is, and nothing about it.
_OF_THE_PLACE = ("strand", "width", "length", "size")
_BED_SCORE, _MOST_WATCHED = 4, 10
LARGEST = 1e30


class RegionColumns(NamedTuple):
    values: Sequence[int] = ()
    unused: Sequence[int] = ()  # Those that could have been meant as values or as labels.


def _numbers(layout: RegionLayout, column: int) -> list[float] | None:
    """In the first rows. None if the column holds mostly text, or nothing."""
    cells = [row[column] for row in layout.rows if column < len(row) and row[column] not in MISSING]
    numbers = [number for number in map(parse_number, cells) if number is not None]
    return numbers if 2 * len(numbers) > len(cells) else None


def _could_be_ids(numbers: Sequence[float]) -> bool:
    return all(number >= 0 and not number % 1 for number in numbers) and max(numbers) > 1


def columns_beside(layout: RegionLayout) -> RegionColumns:
    """Values are used where the regions have nothing else, and those cannot be their names."""
    width = max(map(len, layout.rows[:20]), default=0)
    others = [k for k in range(width) if k not in layout.place]
    others = [k for k in others if any(row[k : k + 1] not in ([], [""]) for row in layout.rows)]
    if layout.header:
        names = {k: layout.heading(k) for k in others}
        others = [k for k, name in names.items() if name not in ROW_NAME_HEADERS]
        others = [k for k in others if plain_name(names[k]) not in _OF_THE_PLACE]
    is_plain = layout.format in (RegionFormat.BED, RegionFormat.BEDGRAPH)
    if not is_plain or (layout.header and any(map(_is_name, map(layout.heading, others)))):
        scores = [k for k in others if k not in layout.names][:_MOST_WATCHED]
        return RegionColumns([], [k for k in scores if _numbers(layout, k)])
    columns = [_numbers(layout, column) for column in others]
    is_stated = layout.header or layout.format is RegionFormat.BEDGRAPH
    if columns and all(
        numbers and (is_stated or not _could_be_ids(numbers)) for numbers in columns
    ):
        return RegionColumns(others)
    watched = others[:_MOST_WATCHED] if layout.header else [k for k in others if k <= _BED_SCORE]
    return RegionColumns([], watched)


def _is_name(heading: str) -> bool:
    return plain_name(heading).endswith(("id", "name", "symbol")) or "entrez" in heading.lower()


def parse_values(path: str, batch: RegionBatch, column: int) -> Array:
    cells = batch.cells[column]
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        values = np.array([math.nan if (x := parse_number(c)) is None else x for c in cells])
    for row in np.flatnonzero(~(np.abs(values) < LARGEST))[:1]:
        raise InputError(
            f"{path}: line {batch.lines[row]} has {shown(cells[row])} in column {column + 1}, "
            "where the other lines have a value. Fill in the missing values, or remove their lines."
        )
    return values.astype(np.float32)
