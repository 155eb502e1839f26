"""An annotation file whose layout is known, and the rows of its table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.annotations.region_values import LARGEST, RegionColumns
from zeroest_cli.formats.cells import parse_number, starts_comment
from zeroest_cli.formats.regions.layout import RegionLayout
from zeroest_cli.formats.tables.delimiter import split_line
from zeroest_cli.formats.tables.id_columns import plain_name
from zeroest_cli.formats.text import Blocks, lines_in

KEY_NAMES = {
    "id": ("snp", "rsid", "id", "snpid", "variant", "variantid", "predictor", "markername"),
    "chromosome": ("chr", "chrom", "chromosome"),
    "position": ("bp", "pos", "position"),
    "unused": ("cm", "a1", "a2", "ref", "alt"),
}


class AnnotationFormat(Enum):
    KEYED = "a table by variant"
    THIN = "a thin .annot"
    MATRIX = "a matrix with no header"
    LIST = "a list of variant IDs"
    REGIONS = "regions"
    GENES = "a list of genes"


class Rows(NamedTuple):
    """Some rows of a table. `keys` holds the columns that say which variant each is."""

    keys: dict[str, list[str]]
    values: Array


def _keep(cells: list[str], cell: str) -> float:
    cells.append(cell.strip().strip('"'))
    return 0


@dataclass
class AnnotationFile:
    """It is read once, so it may be a pipe. `columns` are the places of the values in a row."""

    path: str
    kind: AnnotationFormat
    blocks: Blocks
    names: Sequence[str] = ()
    columns: Sequence[int] = (0,)
    keys: dict[str, int] = field(default_factory=dict)
    delimiter: str | None = None
    width: int = 1
    first_line: int = 1
    continuous: int = 0  # How many columns show values other than 0 and 1 at the start.
    regions: RegionLayout | None = None
    beside_regions: RegionColumns = field(default_factory=RegionColumns)
    are_points: bool = False  # Whether its regions start where they end, and so count from 1.
    gene_sets: Sequence[list[str]] = ()  # One for each of the `columns`.

    @property
    def description(self) -> str:
        return (self.regions.format if self.regions else self.kind).value

    def rows(self) -> Iterator[Rows]:
        for block in self.blocks:
            numbered = [pair for pair in data_lines([block]) if pair[0] >= self.first_line]
            if numbered:
                yield self._quickly([line for _, line in numbered]) or self._carefully(numbered)

    def _quickly(self, lines: list[str]) -> Rows | None:
        """None if anything is unusual."""
        if '"' in lines[0] or not all(map(str.isascii, lines)):
            return None
        text: dict[int, list[str]] = {k: [] for k in range(self.width) if k not in self.columns}
        # NumPy then checks every row's width, and hands over the cells that are not values.
        keepers: Any = {k: partial(_keep, cells) for k, cells in text.items()}
        try:
            values = np.loadtxt(lines, float, None, self.delimiter, keepers, ndmin=2, encoding=None)
        except (ValueError, IndexError):
            return None
        if values.shape[1] != self.width or not (np.abs(values) < LARGEST).all():
            return None
        keys = {name: text[k] for name, k in self.keys.items()}
        return Rows(keys, values[:, self.columns].astype(np.float32))

    def _carefully(self, numbered: Sequence[tuple[int, str]]) -> Rows:
        rows, values = [], []
        for number, line in numbered:
            cells = split_line(line, self.delimiter)
            if len(cells) < self.width or any(cells[self.width :]):
                raise InputError(
                    f"{self.path}: line {number} has {len(cells)} columns, but the table has "
                    f"{self.width}. Correct that line, or copy the file again if it was cut short."
                )
            row_values = [parse_number(cells[k]) for k in self.columns]
            for k in (
                k for k, value in enumerate(row_values) if value is None or not abs(value) < LARGEST
            ):
                column = shown(self.names[k]) if self.names else k + 1
                raise InputError(
                    f"{self.path}: line {number} has {shown(cells[self.columns[k]])} in column "
                    f"{column}, where a number belongs. Give each category a column of 0 and 1, "
                    "and fill in missing values."
                )
            rows.append(cells)
            values.append(row_values)
        keys = {name: [row[k] for row in rows] for name, k in self.keys.items()}
        return Rows(keys, np.array(values, np.float32))


def data_lines(blocks: Blocks) -> Iterator[tuple[int, str]]:
    """A line that starts with # is a comment, unless it is a header as PLINK 2 writes them."""
    for number, line in lines_in(blocks):
        if line[0] == "#" and starts_comment(first := re.split(r"[\s,;]", line, maxsplit=1)[0]):
            if plain_name(first) not in chain(*KEY_NAMES.values()):
                continue
        elif line[-1] in ",;" and not line.strip(",;"):
            continue
        yield number, line
