"""Whether a row has the place or the ID of one of some variants, before the row is held."""

from collections.abc import Collection, Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.study.variants.alignment import NAMELESS, site_keys
from zeroest_cli.study.variants.chromosomes import canonical


class SiteIndex:
    """Of `variants` with canonical chromosomes, in which the names of `as_x` have become X."""

    def __init__(self, variants: Variants, as_x: Collection[str] = ()) -> None:
        self.ids = set(variants.ids).difference(NAMELESS)
        self._codes = {name: code for code, name in enumerate(variants.chromosome_names)}
        self._codes |= dict.fromkeys(as_x, self._codes.get("X", -1))
        sites = site_keys(variants.chromosome, variants.position)
        self._sites = np.sort(np.r_[sites[variants.position > 0], np.iinfo(np.int64).max])

    def has(self, ids: Sequence[str], chromosomes: Sequence[str], positions: Array) -> Array:
        """By position or by ID, whatever the alleles."""
        codes = {name: self._codes.get(canonical(name), -1) for name in set(chromosomes)}
        numbers = np.fromiter(map(codes.__getitem__, chromosomes), np.int64, len(ids))
        sites = site_keys(numbers, positions)
        found = self._sites[np.searchsorted(self._sites, sites)] == sites
        if not found.all():
            found |= np.fromiter(map(self.ids.__contains__, ids), bool, len(ids))
        return found
