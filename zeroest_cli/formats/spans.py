"""A stretch of a chromosome, as a line of a BED file states it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import GROUPED, MISSING
from zeroest_cli.formats.genotypes.bim import parse_position

# What a spreadsheet shows of a long number, and then saves: 1.23E+08.
_ROUNDED = re.compile(r"\d\.(?!00)\d\dE\+\d\d")


@dataclass(frozen=True)
class Region:
    """Bases start to end, counted from zero, without the end: .bim positions start + 1 to end."""

    name: str
    chromosome: str
    start: int
    end: int
    other_names: tuple[str, ...] = field(default=(), compare=False)


def parse_span(path: str, number: int, line: str, cells: Sequence[str]) -> tuple[int, int]:
    """`cells` are the line's chromosome, start and end."""
    chromosome, (start, end) = cells[0], map(parse_position, cells[1:])
    lost = chromosome in MISSING or chromosome.startswith("#")
    if start is None or end is None or lost or not 0 <= start <= end:
        raise InputError(
            f"{path}: line {number} is {shown(line)}, but a region needs a chromosome, then a "
            "start and an end as whole numbers with 0 <= start <= end. Correct or remove it."
        )
    for cell in (cell for cell in cells[1:] if GROUPED.fullmatch(cell) or _ROUNDED.match(cell)):
        raise InputError(
            f"{path}: line {number} has the position {shown(cell)}, which a spreadsheet may have "
            "rounded or given a thousands separator. Save positions as plain whole numbers."
        )
    return start, end
