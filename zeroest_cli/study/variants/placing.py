"""Finding the variants that lie in regions, many regions at a time."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import MAX_POSITION, Variants
from zeroest_cli.study.variants.alignment import site_keys
from zeroest_cli.study.variants.chromosomes import canonical, names_of_x

ABSENT = -1


def chromosome_codes(spellings: Sequence[str], names: Sequence[str]) -> Array:
    """Each one's place among a study's canonical `names`, or ABSENT."""
    codes = {name: code for code, name in enumerate(names)}
    if "X" in codes:  # The study now calls all of these X.
        codes |= dict.fromkeys(set.union(*names_of_x(names, None)), codes["X"])
    by_spelling = {name: codes.get(canonical(name), ABSENT) for name in set(spellings)}
    return np.fromiter(map(by_spelling.__getitem__, spellings), np.int64, len(spellings))


def _merged(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Pieces that cover the same as these spans do, and do not overlap. Some may be empty."""
    order = np.argsort(starts, kind="stable")
    reached = np.maximum.accumulate(np.r_[0, ends[order]])
    return np.minimum(np.maximum(starts[order], reached[:-1]), reached[1:]), reached[1:]


def covered_length(starts: Array, ends: Array) -> int:
    starts, ends = _merged(starts, ends)
    return int((ends - starts).sum())


class VariantMap:
    """Of variants with canonical chromosomes. `order` sorts them, and runs count in that order."""

    def __init__(self, variants: Variants) -> None:
        self._variants, self.chromosome_names = variants, variants.chromosome_names
        keys = self._keys(variants.chromosome, variants.position)
        self.order = np.argsort(keys, kind="stable").astype(np.int32)
        self._sorted = keys[self.order]

    def __len__(self) -> int:
        return len(self.order)

    @staticmethod
    def _keys(codes: Array, positions: Array) -> Array:
        return site_keys(codes, positions.clip(0, MAX_POSITION))

    @cached_property
    def density(self) -> Array:
        """Each chromosome's variants per base."""
        chromosome, lengths = self._variants.chromosome, np.ones(len(self.chromosome_names), int)
        np.maximum.at(lengths, chromosome, self._variants.position)
        return np.bincount(chromosome, minlength=len(lengths)) / lengths

    def codes(self, chromosomes: Sequence[str]) -> Array:
        return chromosome_codes(chromosomes, self.chromosome_names)

    def runs(self, codes: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Position p, counted from one, is inside when start < p <= end."""
        firsts = np.searchsorted(self._sorted, self._keys(codes, starts), "right")
        return firsts, np.searchsorted(self._sorted, self._keys(codes, ends), "right")

    @staticmethod
    def covered(firsts: Array, stops: Array) -> Array:
        """The variants of any of the runs, once each."""
        firsts, stops = _merged(firsts, stops)
        sizes = stops - firsts
        return np.arange(sizes.sum()) + np.repeat(firsts - np.cumsum(sizes) + sizes, sizes)
