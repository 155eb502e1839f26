"""Genotypes in memory. Calls are as in a .bed: two bits each, the first sample in the lowest."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from zeroest_cli.arrays import Array

# A table of four values gives the worth of each code: 00 is two copies of the .bim's first
# allele, 01 a missing call, 10 one copy and 11 none.
TWO_COPIES, MISSING, ONE_COPY, NO_COPY = range(4)
DOSAGE = np.array([2, 0, 1, 0], np.float32)
IS_MISSING = np.array([0, 1, 0, 0], np.float32)
IS_HETEROZYGOUS = np.array([0, 0, 1, 0], np.float32)
AS_HETEROZYGOTES = [NO_COPY, MISSING, ONE_COPY, NO_COPY]  # Each code in `heterozygotes`.
MISSING_DOSAGE = 255

_SHIFTS = np.arange(0, 8, 2, dtype=np.uint8)
_BYTE_CODES = (np.arange(256, dtype=np.uint8)[:, None] >> _SHIFTS) & 3
_OTHER_ALLELE = np.array([NO_COPY, MISSING, ONE_COPY, TWO_COPIES], np.uint8)


def dosages(fill: Array) -> Array:
    """A table for each variant, of its dosages and of `fill` for a missing call."""
    return DOSAGE + fill[:, None] * IS_MISSING


def pack_codes(codes: Array) -> Array:
    """(variants, samples) codes to (variants, ceil(samples / 4)) bytes."""
    packed = np.zeros((len(codes), -(-codes.shape[1] // 4)), np.uint8)
    for slot, shift in enumerate(_SHIFTS):
        part = codes[:, slot::4]
        packed[:, : part.shape[1]] |= part << shift
    return packed


def pack_dosages(counts: Array) -> Array:
    """Pack counts of the first allele. Anything but 0, 1 and 2 becomes a missing call."""
    none, one, two = ((counts == k).view(np.uint8) for k in range(3))
    return pack_codes(MISSING + 2 * none + one - two)


def select_samples(packed: Array, samples: Array) -> Array:
    """Repack the given samples, in the given order."""
    result = np.zeros((len(packed), -(-len(samples) // 4)), np.uint8)
    for slot, shift in enumerate(_SHIFTS):
        part = samples[slot::4]
        codes = (packed.take(part >> 2, axis=1) >> (2 * (part & 3)).astype(np.uint8)) & 3
        result[:, : len(part)] |= codes << shift
    return result


_SWAP_ALLELES = pack_codes(_OTHER_ALLELE[_BYTE_CODES])[:, 0]
_AS_DOSAGES = np.array([254, MISSING_DOSAGE, 127, 0], np.uint8)[_BYTE_CODES].view(np.uint32)[:, 0]


@dataclass(frozen=True)
class StoredGenotypes(ABC):
    """`data` is (variants, bytes) for `width` samples, of which those at `rows` are in use."""

    data: Array
    width: int
    rows: Array | None = None

    BITS: ClassVar[int]
    PER_COPY: ClassVar[int] = 1  # What one copy of the allele counts as.

    @classmethod
    def row_bytes(cls, width: int) -> int:
        return -(-width * cls.BITS // 8)

    @classmethod
    def empty(cls, variants: int, width: int, rows: Array | None = None) -> Self:
        return cls(np.empty((variants, cls.row_bytes(width)), np.uint8), width, rows)

    @property
    def samples(self) -> int:
        return self.width if self.rows is None else len(self.rows)

    def take(self, variants: slice) -> Self:
        return replace(self, data=self.data[variants])

    def places(self, samples: Array) -> Array:
        """Where some of the samples in use are stored."""
        return samples if self.rows is None else self.rows[samples]

    @abstractmethod
    def centred(self, mean: Array) -> Array:
        """(variants, samples) float32: dosages less their variant's mean, and zero if missing."""

    @abstractmethod
    def swap_alleles(self, variants: Array) -> None:
        """Count the other allele of these variants from now on."""

    def shift(self, mean: Array) -> Array:
        """How far each mean is above the nearest value that can be stored."""
        return mean - np.rint((mean * self.PER_COPY).astype(np.float32)) / self.PER_COPY

    def _in_use(self, values: Array) -> Array:
        return values[:, : self.width] if self.rows is None else values.take(self.rows, axis=1)


class PackedCalls(StoredGenotypes):
    BITS = 2

    def centred(self, mean: Array) -> Array:
        return self.decode(dosages(mean) - mean[:, None])

    def swap_alleles(self, variants: Array) -> None:
        self.data[variants] = _SWAP_ALLELES[self.data[variants]]

    def heterozygotes(self) -> "PackedCalls":
        """Two copies, whose bits are both clear, become none, whose bits are both set."""
        both_clear = ~(self.data | self.data >> 1) & np.uint8(0x55)
        return replace(self, data=self.data | both_clear * np.uint8(3))

    def as_dosages(self) -> "ByteDosages":
        data = _AS_DOSAGES.take(self.data).view(np.uint8)[:, : self.width]
        return ByteDosages(np.ascontiguousarray(data), self.width, self.rows)

    def decode(self, values: Array) -> Array:
        """(variants, samples) float32, from one table of four, or one for each variant."""
        if values.ndim == 1:
            decoded = values.astype(np.float32)[_BYTE_CODES].take(self.data, axis=0)
        else:
            tables = values.astype(np.float32).take(_BYTE_CODES, axis=1)
            indices = self.data + 256 * np.arange(len(self.data))[:, None]
            decoded = tables.reshape(-1, 4).take(indices, axis=0, mode="clip")
        return self._in_use(decoded.reshape(len(self.data), -1))


class ByteDosages(StoredGenotypes):
    """A byte each: 127 times the dosage, or 255 if it is missing."""

    BITS, PER_COPY = 8, 127

    def in_use(self) -> Array:
        return self._in_use(self.data)

    def centred(self, mean: Array) -> Array:
        stored = self.in_use()
        centred = np.multiply(stored, 1 / self.PER_COPY, dtype=np.float32)
        centred -= mean[:, None].astype(np.float32)
        centred[stored == MISSING_DOSAGE] = 0
        return centred

    def swap_alleles(self, variants: Array) -> None:
        self.data[variants] = 254 - self.data[variants]  # Which wraps round to leave 255 as it is.
