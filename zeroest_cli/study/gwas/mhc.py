"""The human MHC, whose LD is too long for any window and differs between ancestries."""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import Variants

# Wide enough for GRCh37 and GRCh38.
_START, _END = 25_000_000, 34_000_000
_HUMAN_LENGTHS = 165_000_000, 171_200_000


def _on_six(variants: Variants) -> Array:
    return np.array([name == "6" for name in variants.chromosome_names])[variants.chromosome]


def in_mhc(variants: Variants) -> Array:
    return _on_six(variants) & (variants.position >= _START) & (variants.position <= _END)


def may_be_human(variants: Variants) -> bool:
    """Whether chromosome 6 ends where a human's does, or was cut down to about the MHC."""
    last = variants.position[_on_six(variants)].max(initial=0)
    return bool(_HUMAN_LENGTHS[0] < last < _HUMAN_LENGTHS[1] or 32_000_000 < last < 60_000_000)
