"""The PLINK 2 .pgen, through Pgenlib. Its index is also read here, for what Pgenlib omits."""

import os
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.genotypes.encoded import (
    Decoder,
    EncodedFile,
    Hemizygous,
    Record,
    damaged,
    require_packages,
)
from zeroest_cli.formats.genotypes.fileset import Fileset
from zeroest_cli.formats.genotypes.stamp import StampedFile

_MAGIC = b"\x6c\x1b"
_HEADER = struct.Struct("<2sBIIB")
_FIXED_CALLS, _FIXED_DOSAGES, _INDEXED = (0x02,), (0x03, 0x04), (0x10, 0x11)
_BLOCK, _SHORT_RECORD = 1 << 16, 32
# The parts of a record's type, from the specification.
_ONE_BIT, _LISTS, _PHASED, _ALL_DOSAGES, _DOSAGE_BITS = 1, (2, 3, 4, 6, 7), 0x10, 0x40, 0x60
_MULTIALLELIC = 0x08
_PAIRS_OF_GENOTYPES = [bytes([code]) for code in (1, 2, 3, 5, 6, 9)]
MISSING = -9


@dataclass(frozen=True, eq=False)
class PgenFile(EncodedFile):
    variants: int
    has_multiallelic: bool

    def open(self) -> Any:
        """Pgenlib must be told of each variant's alleles, but only those with two are ever read."""
        import pgenlib

        offsets = None
        if self.has_multiallelic:
            offsets = np.arange(0, 2 * self.variants + 1, 2, np.uintp)
        return pgenlib.PgenReader(
            os.fsencode(self.file.path), self.samples, self.variants, allele_idx_offsets=offsets
        )

    def require_no_blanks(self, rows: Array) -> None:
        """An unfinished download has stretches of zeros, which Pgenlib would read as genotypes."""
        with self.file.open_unchanged() as stream:
            for first, types, lengths, start in _index(self.file):
                in_block = rows[slice(*np.searchsorted(rows, [first, first + len(types)]))] - first
                starts = start + np.cumsum(lengths) - lengths
                records = np.c_[in_block, types[in_block], lengths[in_block], starts[in_block]]
                for row, kind, length, offset in records.tolist():
                    if _is_blank(stream.fileno(), kind, length, offset):
                        raise damaged(self.file.path, f"variant {first + row + 1:,} is blank")

    def decoder(self, rows: Array, use_dosages: bool, hemizygous: Hemizygous) -> Decoder:
        return partial(self._records, rows)

    def _records(self, rows: Array, _: Counter[str]) -> Iterator[Record]:
        reader, dosages = self.open(), np.empty(self.samples, np.float32)
        self.require_no_blanks(rows)

        def calls(row: int) -> Array:
            reader.read(row, counts := np.empty(self.samples, np.int8))
            return np.where(counts == MISSING, np.float32(np.nan), counts)

        for row in rows.tolist():
            reader.read_dosages(row, dosages)
            np.putmask(dosages, dosages == MISSING, np.nan)
            yield Record(dosages, partial(calls, row))


class _IndexBlock(NamedTuple):
    """Of up to 65,536 records, from the `first` on."""

    first: int
    types: Array
    lengths: Array
    start: int  # Where the first one is.


def _index(file: StampedFile) -> Iterator[_IndexBlock]:
    """Nothing where all records are of one type and length."""
    with file.open_unchanged() as stream:

        def take(count: int, width: int = 1) -> Array:
            if len(data := stream.read(count * width)) < count * width:
                raise damaged(file.path, "it ends inside its index")
            return np.frombuffer(data, np.uint8).reshape(count, width) @ 256 ** np.arange(width)

        _, mode, variants, _, control = _HEADER.unpack(stream.read(_HEADER.size))
        if mode not in _INDEXED or control & 8:
            return
        for block, start in enumerate(take(-(-variants // _BLOCK), 8).tolist()):
            count = min(_BLOCK, variants - block * _BLOCK)
            types = take(count if control & 4 else -(-count // 2))
            if not control & 4:
                types = np.column_stack([types & 15, types >> 4]).ravel()[:count]
            yield _IndexBlock(block * _BLOCK, types, take(count, (control & 3) + 1), start)
            flags = -(-count // 8) * (control >> 6 == 3)
            stream.seek(count * (control >> 4 & 3) + flags, os.SEEK_CUR)


def _is_blank(file: int, kind: int, length: int, start: int) -> bool:
    """Whether a record has zeros, or some other filling, where PLINK never writes them."""
    first = os.pread(file, 1, start)
    if kind & 7 == _ONE_BIT:
        return first not in _PAIRS_OF_GENOTYPES
    if first != b"\0":
        return False
    if kind in _LISTS:  # An empty list of differences ends there.
        return length > 1
    may_be_zeros = (kind & _PHASED and kind & 7) or kind & _DOSAGE_BITS == _ALL_DOSAGES
    return not may_be_zeros and length > _SHORT_RECORD and not any(os.pread(file, length, start))


def check_pgen(fileset: Fileset, samples: int, variants: int) -> PgenFile:
    path = fileset.genotypes
    file = StampedFile.of(path)
    start = file.start(_HEADER.size)
    if not start.startswith(_MAGIC):
        raise InputError(
            f"{path}: this is not a .pgen, which starts with the bytes {_MAGIC.hex(' ')}. Check "
            "the flags, or make one with plink2 --make-pgen."
        )
    if len(start) < _HEADER.size:
        raise damaged(path, "it ends inside its header")
    _, mode, stated_variants, stated_samples, _ = _HEADER.unpack(start)
    if mode not in (*_FIXED_CALLS, *_FIXED_DOSAGES, *_INDEXED):
        raise InputError(
            f"{path}: its storage mode, {mode:#04x}, is not read. Write it again with plink2 "
            "--make-pgen."
        )
    for noun, stated, listed, other in (
        ("samples", stated_samples, samples, fileset.samples),
        ("variants", stated_variants, variants, fileset.variants),
    ):
        if stated != listed:
            raise InputError(
                f"{path}: it has {stated:,} {noun}, but {other} lists {listed:,}. One is cut "
                "short, or they do not belong together. Copy or write them again."
            )
    require_packages(path, "Pgenlib")
    types = reduce(or_, (int(np.bitwise_or.reduce(block.types)) for block in _index(file)), 0)
    dosages = mode in _FIXED_DOSAGES or bool(types & _DOSAGE_BITS)
    return PgenFile(file, samples, dosages, variants, bool(types & _MULTIALLELIC))
