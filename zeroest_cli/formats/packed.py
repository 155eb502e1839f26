"""Genotype calls as a .bed holds them: two bits each, the first sample in the lowest bits."""

import numpy as np

from zeroest_cli.arrays import Array

# A table of four values gives the worth of each code: 00 is two copies of the .bim's first
# allele, 01 a missing call, 10 one copy and 11 none.
TWO_COPIES, MISSING, ONE_COPY, NO_COPY = range(4)
DOSAGE = np.array([2, 0, 1, 0], np.float32)
IS_MISSING = np.array([0, 1, 0, 0], np.float32)
IS_HETEROZYGOUS = np.array([0, 0, 1, 0], np.float32)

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


SWAP_ALLELES = pack_codes(_OTHER_ALLELE[_BYTE_CODES])[:, 0]


class PackedCalls:
    """Calls of some variants, of which the samples at `rows` are in use.

    `data` is (variants, bytes). It sits in a larger buffer, because the compiled routines
    read whole bands of 16 variants and whole tiles of 64 bytes.
    """

    def __init__(self, variants: int, width: int, rows: Array | None = None) -> None:
        self.variants = variants
        self.width = width
        self.rows: Array | slice = slice(width) if rows is None else rows
        self.samples = width if rows is None else len(rows)
        row_bytes = -(-width // 4)
        self._buffer = np.empty((variants + 16) * row_bytes + 64, np.uint8)
        self._buffer[variants * row_bytes :] = 0
        self.data = self._buffer[: variants * row_bytes].reshape(variants, row_bytes)

    def sample_range(self, start: int, stop: int) -> "PackedCalls":
        """A copy of consecutive samples of compact calls. `start` is a multiple of four."""
        part = PackedCalls(self.variants, min(stop, self.width) - start)
        part.data[:] = self.data[:, start // 4 : start // 4 + part.data.shape[1]]
        return part

    def decode(self, values: Array, start: int = 0, stop: int | None = None) -> Array:
        """(variants start to stop, samples) float32, from one table of four, or one for each."""
        packed = self.data[start:stop]
        if values.ndim == 1:
            decoded = values.astype(np.float32)[_BYTE_CODES].take(packed, axis=0)
        else:
            tables = values.astype(np.float32).take(_BYTE_CODES, axis=1)
            indices = packed + 256 * np.arange(len(packed))[:, None]
            decoded = tables.reshape(-1, 4).take(indices, axis=0, mode="clip")
        flat = decoded.reshape(len(packed), -1)
        return flat[:, self.rows] if isinstance(self.rows, slice) else flat.take(self.rows, axis=1)
