"""The no-calls of a BGEN that are written as a third for each genotype.

Their dosage is that of a heterozygote, so they are marked as missing before the block is decoded.
"""

import numpy as np

from zeroest_cli.arrays import Array

# In layout 2, a byte for each sample's ploidy follows these, and then the phase and the depth.
_BEFORE_PLOIDIES, _MISSING_BIT = 8, 0x80
_DIPLOID, _TWO_TRUE_BYTES = 2, 0x0101


def _near(values: Array, least: int, most: int) -> Array:
    """Unsigned numbers wrap around, so one comparison does for both limits."""
    return values - values.dtype.type(least) <= most - least


def _in_layout_1(data: bytes) -> tuple[bytes, int]:
    """Three numbers out of 32,768 for each sample. Three zeros mean missing."""
    values = np.frombuffer(data, "<u2").reshape(-1, 3)
    flat = _near(values[:, 0], 10_800, 11_150) & _near(values[:, 1], 10_800, 11_150)
    if not flat.any():
        return data, 0
    return np.where(flat[:, None], 0, values).astype("<u2").tobytes(), int(flat.sum())


def without_flat_probabilities(data: bytes, samples: int, layout: int) -> tuple[bytes, int]:
    """An inflated block, and how many samples were marked. The decoder judges one that is odd."""
    if layout == 1:
        return _in_layout_1(data)
    block, start = np.frombuffer(data, np.uint8), _BEFORE_PLOIDIES + samples + 2
    if len(block) <= start or data[start - 2] or data[start - 1] not in (8, 16, 24, 32):
        return data, 0
    # The highest byte of a probability from 0.33 to 0.34, whatever the depth.
    width = data[start - 1] // 8
    if not (is_third := _near(block[start + width - 1 :: width], 84, 87)).any():
        return data, 0
    # An unphased sample stores one probability for each copy. A missing one has its bit set.
    marks = block[_BEFORE_PLOIDIES : start - 2]
    if len(is_third) == _DIPLOID * samples:
        both = is_third.view(np.uint16) == _TWO_TRUE_BYTES
    else:
        ends = np.cumsum(marks & (_MISSING_BIT - 1), dtype=np.int64)
        both = is_third.take(ends - 1, mode="clip") & is_third.take(ends - 2, mode="clip")
    if not both.any():
        return data, 0
    flat = np.flatnonzero(both & (marks == _DIPLOID))
    block = block.copy()
    block[_BEFORE_PLOIDIES + flat] |= _MISSING_BIT
    return block.tobytes(), len(flat)
