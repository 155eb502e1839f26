"""Which of a file's variants are worth holding. A screen may pass too many, but never too few."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import MAX_POSITION, Variants
from zeroest_cli.formats.genotypes.listing import Screen, Screened, Sites
from zeroest_cli.settings import Filters
from zeroest_cli.study.lists import VariantLists
from zeroest_cli.study.variants.alignment import NAMELESS
from zeroest_cli.study.variants.chromosomes import canonical, names_of_x, parse_chromosomes


def _among(ids: Sequence[str], lists: Sequence[Collection[str]]) -> Array:
    is_named = np.zeros(len(ids), bool)
    for names in lists:
        is_named |= np.fromiter(map(names.__contains__, ids), bool, len(ids))
    return is_named


@dataclass(frozen=True)
class _FlagScreen:
    chromosomes: set[str]  # If it is empty, all are wanted.
    extract: Sequence[Collection[str]]
    exclude: Sequence[Collection[str]]

    def __call__(self, sites: Sites) -> Screened:
        named = _among(sites.ids, self.extract)
        wanted = named if self.extract else ~named
        if self.chromosomes:
            is_chosen = [canonical(name) in self.chromosomes for name in sites.chromosome_names]
            wanted = wanted & np.array(is_chosen, bool)[sites.chromosome]
        others = (named | _among(sites.ids, self.exclude)) & ~wanted
        return Screened(wanted, list(compress(sites.ids, others)) if others.any() else ())


def screen_of_flags(options: Filters, lists: VariantLists) -> Screen | None:
    """For --chr and --extract."""
    if not options.chr and not lists.extract:
        return None
    chromosomes = parse_chromosomes(options.chr)
    x, par = names_of_x((), options.autosome_num)
    if chromosomes and (options.include_x or chromosomes & x):
        chromosomes |= x | par
    extract, exclude = ([file.spellings for file in files] for files in lists)
    return _FlagScreen(chromosomes, extract, exclude)


class StudyScreen:
    """For a panel: what has the ID or the place of one of the study's `variants`.

    Those have canonical chromosomes, in which the names of `as_x` have become X.
    """

    def __init__(self, variants: Variants, as_x: Collection[str]) -> None:
        self._ids = set(variants.ids).difference(NAMELESS)
        self._codes = {name: code for code, name in enumerate(variants.chromosome_names)}
        self._codes |= dict.fromkeys(as_x, self._codes.get("X", -1))
        placed = variants.position > 0
        keys = self._keys(variants.chromosome[placed], variants.position[placed])
        self._sites = np.sort(np.r_[keys, np.iinfo(np.int64).max])

    @staticmethod
    def _keys(codes: Array, positions: Array) -> Array:
        return codes.astype(np.int64) * (MAX_POSITION + 1) + positions

    def __call__(self, sites: Sites) -> Screened:
        codes = [self._codes.get(canonical(name), -1) for name in sites.chromosome_names]
        keys = self._keys(np.array(codes, int)[sites.chromosome], sites.position)
        at_site = self._sites[np.searchsorted(self._sites, keys)] == keys
        return Screened(at_site | _among(sites.ids, [self._ids]))
