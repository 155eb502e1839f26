"""The PLINK 2 .pvar, whose columns are also the first ones of a VCF. ALT is the counted allele."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.genotypes.bim import Collector, parse_position, plain_positions, read_bim
from zeroest_cli.formats.text import even_columns, read_blocks, split_words

VCF_COLUMNS = {"CHROM": 0, "POS": 1, "ID": 2, "REF": 3, "ALT": 4, "INFO": 7}
# As Minimac, Beagle, IMPUTE and GLIMPSE call it.
_QUALITY = re.compile(r"(?:^|;)(?:R2|DR2|INFO|INFO_SCORE)=(-?\d*\.?\d+(?:[eE][-+]?\d+)?)")


class SiteColumns(NamedTuple):
    """In the order in which a `Collector` takes them."""

    chromosomes: Sequence[str]
    ids: Sequence[str]
    positions: Array
    counted: Sequence[str]
    other: Sequence[str]
    quality: Array | None


def _positions(path: str, cells: Sequence[str], ids: Sequence[str]) -> Array:
    if (positions := plain_positions(cells)) is not None:
        return positions
    parsed = list(map(parse_position, cells))
    if None in parsed:
        row = parsed.index(None)
        raise InputError(
            f"{path}: variant {shown(ids[row])} has the position {shown(cells[row])}, which is not "
            "a whole number of base pairs. Correct it."
        )
    return np.array(parsed, np.int64)


def parse_sites(path: str, cells: Mapping[str, Sequence[str]]) -> SiteColumns:
    """`cells` has the columns by their names."""
    quality = None
    if any(matches := list(map(_QUALITY.search, cells.get("INFO", ())))):
        quality = np.array([float(match[1]) if match else np.nan for match in matches])
    positions = _positions(path, cells["POS"], cells["ID"])
    return SiteColumns(cells["CHROM"], cells["ID"], positions, cells["ALT"], cells["REF"], quality)


def by_name(rows: Sequence[Sequence[str]], columns: Mapping[str, int]) -> dict[str, list[str]]:
    return {name: [row[index] for row in rows] for name, index in columns.items()}


def _columns(path: str, line: str) -> dict[str, int]:
    names = split_words(line.removeprefix("#").partition("FORMAT")[0])
    if absent := [name for name in VCF_COLUMNS if name not in (*names, "INFO")]:
        raise InputError(
            f"{path}: its header has no {absent[0]} column. Write the fileset again with plink2 "
            "--make-pgen."
        )
    return {name: index for index, name in enumerate(names)}


def read_pvar(path: str, into: Collector) -> int:
    """Add the file's variants, and return how many it has. With no header it is a .bim."""
    total, columns = 0, dict[str, int]()
    for first, text in read_blocks(path, zstd=True):
        even, rows = even_columns(text, len(columns)) if columns else None, []
        cells = even and {name: even[index] for name, index in columns.items()}
        for number, line in enumerate(() if cells else text.split("\n"), first):
            if line.startswith("#CHROM"):
                columns = _columns(path, line)
            elif not line.startswith("#") and (fields := split_words(line, len(columns))):
                if not columns:
                    return read_bim(path, into, zstd=True)
                if len(fields) < len(columns):
                    raise InputError(
                        f"{path}: line {number} has {len(fields)} columns, but the header has "
                        f"{len(columns)}. Write the fileset again with plink2 --make-pgen."
                    )
                rows.append(fields[: len(columns)])
        if cells or rows:
            into.add(*(sites := parse_sites(path, cells or by_name(rows, columns))))
            total += len(sites.ids)
    if not total:
        raise InputError(f"{path}: it lists no variants. Write the fileset again.")
    return total
