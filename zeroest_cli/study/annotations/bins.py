"""The categories of --by, which need no file."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.study.annotations.reading import MAX_ANNOTATIONS, Annotation

_FREQUENCIES = (0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
_QUARTERS = ("ld_lowest", "ld_low", "ld_high", "ld_highest")


def most_bins(by: str | None, variants: Variants) -> int:
    if not by:
        return 0
    if by != "chr":
        return len(_FREQUENCIES) - 1
    if (count := len(np.unique(variants.chromosome))) > MAX_ANNOTATIONS:
        raise InputError(
            f"--by chr would fit {count:,} chromosomes, and the limit is {MAX_ANNOTATIONS}. Choose "
            "the long ones with --chr, or group them in a file for --annot."
        )
    return count


def _occupied(names: Sequence[str], codes: Array) -> list[Annotation]:
    return [Annotation(names[code], codes == code) for code in np.unique(codes).tolist()]


def by_chromosome(variants: Variants) -> list[Annotation]:
    return _occupied(variants.chromosome_names, variants.chromosome)


def by_frequency(minor: Array) -> list[Annotation]:
    """A bin holds its upper limit."""
    names = [f"maf_{low:g}-{high:g}" for low, high in pairwise(_FREQUENCIES)]
    return _occupied(names, np.searchsorted(_FREQUENCIES[1:-1], minor.round(9)))


def by_ld(scores: Array) -> list[Annotation]:
    return _occupied(_QUARTERS, np.searchsorted(np.quantile(scores, [0.25, 0.5, 0.75]), scores))


def binned(by: str | None, variants: Variants, minor: Array, scores: Array) -> list[Annotation]:
    """Those that --by asks for, if any."""
    if by == "chr":
        return by_chromosome(variants)
    return by_frequency(minor) if by == "maf" else by_ld(scores) if by else []
