"""Lists of variants, and regions in the UCSC BED format."""

import csv
from dataclasses import dataclass

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.bim import parse_position
from zeroest_cli.formats.text import read_blocks, read_lines


def read_variant_ids(path: str) -> set[str]:
    """Every word of the file, as PLINK reads it, without a spreadsheet's quotes and commas."""
    return {word.strip("\"',;") for _, text in read_blocks(path) for word in text.split()} - {""}


@dataclass(frozen=True)
class Region:
    """Bases start to end, counted from zero, without the end: .bim positions start + 1 to end."""

    name: str
    chromosome: str
    start: int
    end: int


def _split(line: str) -> list[str]:
    words = line.split()
    delimiter = "\t" if "\t" in line.strip() else next((d for d in ";," if d in words[0]), None)
    if delimiter is None:
        return [word.strip('"') for word in words]
    fields = [field.strip() for field in next(csv.reader([line[:100_000]], delimiter=delimiter))]
    return words if len(fields) < 3 or " " in fields[0] else fields


def read_regions(path: str) -> list[Region]:
    regions: list[Region] = []
    for number, line in read_lines(path):
        if line.lstrip().startswith("#") or line.split()[0] in ("track", "browser"):
            continue
        fields = _split(line)
        if not any(fields):
            continue
        start, end = ([parse_position(field) for field in fields[1:3]] + [None, None])[:2]
        if (
            not regions
            and start is None
            and end is None
            and not any(c.isdigit() for c in fields[0][-1:])
        ):
            continue  # A header or a title.
        if start is None or end is None or not fields[0] or not 0 <= start <= end:
            raise InputError(
                f"{path}: line {number} is {shown(line)}, but a region needs a chromosome, then a "
                "start and an end as whole numbers with 0 <= start <= end. Correct it."
            )
        named = len(fields) > 3 and fields[3] not in ("", ".")
        name = fields[3] if named else f"{fields[0]}:{start}-{end}"
        regions.append(Region(name, fields[0], start, end))
    if not regions:
        raise InputError(
            f"{path}: it lists no regions. Give a BED file: chromosome, start, end, name."
        )
    return regions
