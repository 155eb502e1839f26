"""Which of a file's variants are worth holding. A screen may pass too many, but never too few."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.genotypes.listing import Screen, Screened, Sites
from zeroest_cli.settings import Filters
from zeroest_cli.study.lists import VariantLists
from zeroest_cli.study.variants.chromosomes import canonical, names_of_x, parse_chromosomes
from zeroest_cli.study.variants.site_index import SiteIndex


def _among(names: Sequence[str], lists: Sequence[Collection[str]]) -> Array:
    is_listed = np.zeros(len(names), bool)
    for listed in lists:
        is_listed |= np.fromiter(map(listed.__contains__, names), bool, len(names))
    return is_listed


@dataclass(frozen=True)
class _FlagScreen:
    chromosomes: set[str]  # If it is empty, all are wanted.
    extract: Sequence[Collection[str]]
    exclude: Sequence[Collection[str]]

    def __call__(self, sites: Sites) -> Screened:
        named = _among(sites.ids, self.extract)
        wanted = named if self.extract else ~named
        if self.chromosomes:
            chosen = {
                name for name in set(sites.chromosomes) if canonical(name) in self.chromosomes
            }
            wanted = wanted & _among(sites.chromosomes, [chosen])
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


def screen_of_study(variants: Variants, as_x: Collection[str]) -> Screen:
    """For a panel: what has the ID or the place of one of the study's `variants`."""
    index = SiteIndex(variants, as_x)
    return lambda sites: Screened(index.has(sites.ids, sites.chromosomes, sites.positions))
