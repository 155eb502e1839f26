"""Regions in the UCSC BED format, and as spreadsheets and R save them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import GROUPED, MISSING, starts_comment
from zeroest_cli.formats.genotypes.bim import parse_position
from zeroest_cli.formats.tables.delimiter import split_line
from zeroest_cli.formats.tables.id_columns import plain_name
from zeroest_cli.formats.text import Blocks, lines_in, read_blocks, split_words

_COLUMN_NAMES = (
    re.compile(r"chr|chrom|chromosome(name|/scaffoldname)?|seqnames?|contig"),
    re.compile(r"(chrom|gene|tx)?start(pos|position|\(?bp\)?)?|from|begin"),
    re.compile(r"(chrom|gene|tx)?(end|stop)(pos|position|\(?bp\)?)?|to"),
    re.compile(r"(gene|region|phenotype|trait)(id|name|stableid)?|name|id|symbol"),
)
# What a spreadsheet shows of a long number, and then saves: 1.23E+08.
_ROUNDED = re.compile(r"\d\.(?!00)\d\dE\+\d\d")


@dataclass(frozen=True)
class Region:
    """Bases start to end, counted from zero, without the end: .bim positions start + 1 to end."""

    name: str
    chromosome: str
    start: int
    end: int


class _Row(NamedTuple):
    """A region's line. `fields` has its chromosome, start, end and name first."""

    number: int
    line: str
    fields: list[str]


def _split(line: str) -> list[str]:
    for delimiter in "\t;,":
        fields = split_line(line[:100_000], delimiter)
        if len(fields) >= 3 and (" " not in fields[0] or not any(map(str.isdigit, fields[0]))):
            return fields
    return split_line(line, None)


def names_columns(header: Sequence[str]) -> list[int] | None:
    """Where a header has the chromosome, start, end and name. None if it has no such names."""
    names = [plain_name(name) for name in header]
    matching = [
        [k for k, name in enumerate(names) if pattern.fullmatch(name)] for pattern in _COLUMN_NAMES
    ]
    if not all(matching[:3]):
        return None
    place = [columns[0] for columns in matching[:3]]
    after = max(place) + 1
    return [*place, after if after in matching[3] or not matching[3] else matching[3][0]]


def _rows(blocks: Blocks) -> Iterator[_Row]:
    header: list[str] = []
    columns, shift = None, None
    for number, line in lines_in(blocks):
        fields = _split(line)
        if not any(fields) or split_words(line)[0] in ("track", "browser"):
            continue
        if shift is None and (named := names_columns(fields)):
            header, columns = fields, named
            continue
        wordy = not any(cell in MISSING - {""} or cell[-1:].isdigit() for cell in fields[:3])
        if starts_comment(fields[0]) or (shift is None and wordy):
            continue  # A comment, a title, or a header in other words.
        if shift is None:  # R leaves its row names without a header.
            longer = len(fields) == len(header) + 1
            shift = longer and columns is not None and _fits(fields[1:], columns)
        elif fields == header:
            continue  # Files were joined end to end.
        padded = fields[shift:] + [""] * (len(header) + 4)
        yield _Row(number, line, [padded[k] for k in columns or range(4)])


def _fits(fields: Sequence[str], columns: Sequence[int]) -> bool:
    start, end = (parse_position(fields[k]) for k in columns[1:3])
    return start is not None and end is not None and 0 <= start <= end


def _region(path: str, row: _Row) -> Region:
    number, line, fields = row
    chromosome, name, (start, end) = fields[0], fields[3], map(parse_position, fields[1:3])
    lost = chromosome in MISSING or chromosome.startswith("#")
    if start is None or end is None or lost or not 0 <= start <= end:
        raise InputError(
            f"{path}: line {number} is {shown(line)}, but a region needs a chromosome, then a "
            "start and an end as whole numbers with 0 <= start <= end. Correct or remove it."
        )
    for cell in (cell for cell in fields[1:3] if GROUPED.fullmatch(cell) or _ROUNDED.match(cell)):
        raise InputError(
            f"{path}: line {number} has the position {shown(cell)}, which a spreadsheet may have "
            "rounded or given a thousands separator. Save positions as plain whole numbers."
        )
    return Region(
        f"{chromosome}:{start}-{end}" if name in ("", ".") else name, chromosome, start, end
    )


def read_regions(path: str, blocks: Blocks | None = None) -> list[Region]:
    regions = [_region(path, row) for row in _rows(blocks or read_blocks(path))]
    if not regions:
        raise InputError(
            f"{path}: it lists no regions. Give a BED file: chromosome, start, end, name."
        )
    # Row numbers push a chromosome into the start, and the end into the name.
    first = parse_position(regions[0].chromosome)
    if first in (0, 1) and all(
        region.chromosome == str(k)
        and 0 < region.start < 100
        and (parse_position(region.name) or 0) > region.end
        for k, region in enumerate(regions, first)
    ):
        raise InputError(
            f"{path}: its first column seems to number the rows. Remove it, or add a header that "
            "names the columns chrom, start and end."
        )
    return regions
