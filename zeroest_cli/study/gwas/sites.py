"""Finding a GWAS's rows among the panel's variants, without holding those that it lacks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import MAX_POSITION, Variants
from zeroest_cli.study.variants.alignment import NAMELESS, Alignment, align
from zeroest_cli.study.variants.chromosomes import canonical

_DIGITS = dict(zip("1234", "ACGT", strict=True))


class PanelSites:
    """`variants` are all that the panel lists, with canonical chromosomes."""

    def __init__(self, variants: Variants) -> None:
        self.variants, self._ids = variants, set(variants.ids).difference(NAMELESS)
        self._codes = {name: code for code, name in enumerate(variants.chromosome_names)}
        sites = variants.chromosome.astype(np.int64) * (MAX_POSITION + 1) + variants.position
        self._sites = np.sort(np.r_[sites[variants.position > 0], np.iinfo(np.int64).max])

    def has(self, ids: Sequence[str], chromosomes: Sequence[str], positions: Array) -> Array:
        """By position or by ID, whatever the alleles."""
        codes = {name: self._codes.get(canonical(name), -1) for name in set(chromosomes)}
        numbers = np.fromiter(map(codes.__getitem__, chromosomes), np.int64, len(ids))
        sites = numbers * (MAX_POSITION + 1) + positions
        in_panel = self._sites[np.searchsorted(self._sites, sites)] == sites
        if not in_panel.all():
            in_panel |= np.fromiter(map(self._ids.__contains__, ids), bool, len(ids))
        return in_panel

    def align(self, rows: Variants) -> Alignment:
        """For each of the panel's variants, its row in the GWAS, whether or not signs are known."""
        names = set(rows.allele_names) - {"0"}
        if names <= _DIGITS.keys() and names & {"3", "4"} and "G" in self.variants.allele_names:
            rows = replace(rows, allele_names=[_DIGITS.get(a, a) for a in rows.allele_names])
        return align(self.variants, rows, unsigned=True)
