"""The PLINK 1 .bim: chromosome, ID, centimorgans, position, first allele, second allele."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple, Protocol, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.text import even_columns, read_blocks, split_words

MAX_POSITION = (1 << 40) - 1


@dataclass(frozen=True)
class Variants:
    """`chromosome` and `alleles`, (variants, 2), are indices into the lists of names.

    The first allele is the counted one. `quality` is the imputation's, or NaN if none is stated.
    `order` is each one's place among all that were held of the files.
    """

    chromosome: Array
    ids: Array
    position: Array
    alleles: Array
    quality: Array
    order: Array
    chromosome_names: Sequence[str]
    allele_names: Sequence[str]

    def __len__(self) -> int:
        return len(self.position)

    def take(self, chosen: Array) -> Self:
        columns = ("chromosome", "ids", "position", "alleles", "quality", "order")
        return replace(self, **{name: getattr(self, name)[chosen] for name in columns})


class _Batch(NamedTuple):
    """Some rows of the columns of `Variants`."""

    chromosome: Array
    ids: Array
    position: Array
    alleles: Array
    quality: Array


class VariantsBuilder:
    """Collects variants in batches, storing each distinct name once."""

    def __init__(self) -> None:
        self._chromosomes: dict[str, int] = defaultdict(count().__next__)
        self._alleles: dict[str, int] = defaultdict(count().__next__)
        self._batches: list[_Batch] = []
        self.size = 0

    def add(
        self,
        chromosomes: Iterable[str],
        ids: Sequence[str],
        positions: Array,
        first: Iterable[str],
        second: Iterable[str],
        quality: Array | None = None,
    ) -> None:
        def coded(names: Iterable[str], codes: dict[str, int]) -> Array:
            return np.fromiter(map(codes.__getitem__, names), np.int32, len(ids))

        alleles = np.column_stack([coded(first, self._alleles), coded(second, self._alleles)])
        names = np.fromiter(ids, object, len(ids))
        stated = np.full(len(ids), np.nan) if quality is None else quality.clip(-9, 9)
        codes = coded(chromosomes, self._chromosomes)
        self._batches.append(_Batch(codes, names, positions, alleles, stated.astype(np.float32)))
        self.size += len(ids)

    def extend(self, other: Variants) -> None:
        chromosomes = np.array(other.chromosome_names, object)[other.chromosome]
        first, second = np.array(other.allele_names, object)[other.alleles].T
        self.add(chromosomes, other.ids.tolist(), other.position, first, second, other.quality)

    def build(self) -> Variants:
        chromosome, ids, position, alleles, quality = map(
            np.concatenate, zip(*self._batches, strict=True)
        )
        chromosome_names, allele_names = list(self._chromosomes), list(self._alleles)
        order = np.arange(len(ids), dtype=np.int32)
        return Variants(
            chromosome, ids, position, alleles, quality, order, chromosome_names, allele_names
        )


class Collector(Protocol):
    """A `VariantsBuilder`, or something that chooses what to give one."""

    def add(
        self,
        chromosomes: Sequence[str],
        ids: Sequence[str],
        positions: Array,
        first: Sequence[str],
        second: Sequence[str],
        quality: Array | None = None,
    ) -> None: ...


def parse_position(text: str) -> int | None:
    """A whole number, also as R writes round ones (1e+05). None if it is not one."""
    try:
        value = float(text)
    except ValueError:
        return None
    return int(value) if abs(value) <= MAX_POSITION and value.is_integer() else None


def plain_positions(cells: Sequence[str]) -> Array | None:
    """Quickly. None unless all are written as plain whole numbers."""
    try:
        positions = np.fromiter(map(int, cells), np.int64, len(cells))
    except (ValueError, OverflowError):
        return None
    return positions if ((positions >= -MAX_POSITION) & (positions <= MAX_POSITION)).all() else None


def _careful_fields(path: str, first: int, text: str) -> tuple[list[list[str]], Array]:
    """Line by line: slower, but it copes with blank lines and can name a bad one."""
    rows, positions = [], []
    for number, line in enumerate(text.split("\n"), first):
        fields = split_words(line)
        if not fields or fields[0].startswith("#"):
            continue
        if len(fields) == 5:  # PLINK lets the centimorgans be left out.
            fields.insert(2, "0")
        if len(fields) != 6:
            raise InputError(
                f"{path}: line {number} has {len(fields)} columns, but a .bim has six, separated "
                "by tabs or spaces. Write the fileset again with plink2 --make-bed."
            )
        position = parse_position(fields[3])
        if position is None:
            raise InputError(
                f"{path}: line {number} has the position {shown(fields[3])}, which is not a whole "
                "number of base pairs. Correct it; a .bim has no header."
            )
        rows.append([field.strip('"') for field in fields])
        positions.append(position)
    return [[row[k] for row in rows] for k in range(6)], np.array(positions, np.int64)


def _fields(path: str, first: int, text: str) -> tuple[list[list[str]], Array]:
    if (columns := even_columns(text, 6)) and (
        positions := plain_positions(columns[3])
    ) is not None:
        return columns, positions
    return _careful_fields(path, first, text)


def read_bim(path: str, into: Collector, zstd: bool = False) -> int:
    """Add the file's variants, and return how many it has."""
    total = 0
    for first, text in read_blocks(path, zstd):
        fields, positions = _fields(path, first, text)
        into.add(fields[0], fields[1], positions, fields[4], fields[5])
        total += len(positions)
    if not total:
        raise InputError(f"{path}: it lists no variants. Write the fileset again.")
    return total
