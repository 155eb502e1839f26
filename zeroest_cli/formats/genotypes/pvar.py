"""The PLINK 2 .pvar, whose columns are also the first ones of a VCF. ALT is the counted allele."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.genotypes.bim import VariantsBuilder, parse_position, read_bim
from zeroest_cli.formats.text import read_blocks, split_words

VCF_COLUMNS = {"CHROM": 0, "POS": 1, "ID": 2, "REF": 3, "ALT": 4, "INFO": 7}
# As Minimac, Beagle, IMPUTE and GLIMPSE call it.
_QUALITY = re.compile(r"(?:^|;)(?:R2|DR2|INFO|INFO_SCORE)=(-?\d*\.?\d+(?:[eE][-+]?\d+)?)")


def add_sites(
    path: str, rows: Sequence[Sequence[str]], columns: Mapping[str, int], into: VariantsBuilder
) -> None:
    def column(name: str) -> list[str]:
        index = columns[name]
        return [row[index] for row in rows]

    positions, ids = list(map(parse_position, column("POS"))), column("ID")
    if None in positions:
        row = rows[positions.index(None)]
        raise InputError(
            f"{path}: variant {shown(row[columns['ID']])} has the position "
            f"{shown(row[columns['POS']])}, which is not a whole number of base pairs. Correct it."
        )
    quality = None
    if "INFO" in columns and any(matches := list(map(_QUALITY.search, column("INFO")))):
        quality = np.array([float(match[1]) if match else np.nan for match in matches])
    counted, other = column("ALT"), column("REF")
    into.add(column("CHROM"), ids, np.array(positions, np.int64), counted, other, quality)


def _columns(path: str, line: str) -> dict[str, int]:
    names = split_words(line.removeprefix("#").partition("FORMAT")[0])
    if absent := [name for name in VCF_COLUMNS if name not in (*names, "INFO")]:
        raise InputError(
            f"{path}: its header has no {absent[0]} column. Write the fileset again with plink2 "
            "--make-pgen."
        )
    return {name: index for index, name in enumerate(names)}


def read_pvar(path: str, into: VariantsBuilder) -> int:
    """Add the file's variants, and return how many it has. With no header it is a .bim."""
    total, columns = 0, dict[str, int]()
    for first, text in read_blocks(path, zstd=True):
        rows = []
        for number, line in enumerate(text.split("\n"), first):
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
        if rows:
            add_sites(path, rows, columns, into)
            total += len(rows)
    if not total:
        raise InputError(f"{path}: it lists no variants. Write the fileset again.")
    return total
