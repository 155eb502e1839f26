"""Finding a GWAS's rows among the panel's variants, without holding those that it lacks."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.study.variants.alignment import Alignment, align
from zeroest_cli.study.variants.site_index import SiteIndex

_DIGITS = dict(zip("1234", "ACGT", strict=True))
# I2 is an insertion of two bases, and R the reference beside an I or a D.
_INDEL_CODE = re.compile(r"(?i)([ID])\d*|(R)")
_SEQUENCE = re.compile(r"(?i)[ACGTN]+|-")
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _indel_codes(variants: Variants) -> Array:
    """Each allele's I, D or R, or nothing."""
    matches = map(_INDEL_CODE.fullmatch, variants.allele_names)
    return np.array([match[0][0].upper() if match else "" for match in matches], "U1")


def _has_indel_codes(variants: Variants) -> bool:
    return len(set(_indel_codes(variants)) - {""}) > 1


def _with_indel_codes(variants: Variants) -> Variants:
    """With each indel's longer allele called I, and its shorter one D."""
    names, codes = variants.allele_names, _indel_codes(variants)
    lengths = [len(name.strip("-")) if _SEQUENCE.fullmatch(name) else np.nan for name in names]
    by_code = np.select([codes == "I", codes == "R", codes == "D"], [np.inf, 1e9, -1], lengths)
    sizes = by_code[variants.alleles]
    inserted, deleted = len(names), len(names) + 1
    alleles = variants.alleles.copy()
    alleles[sizes[:, 0] > sizes[:, 1]] = inserted, deleted
    alleles[sizes[:, 0] < sizes[:, 1]] = deleted, inserted
    return replace(variants, alleles=alleles, allele_names=[*names, "I", "D"])


class PanelSites:
    """`variants` are all that were held of the panel, with canonical chromosomes.

    Each stands for itself and for some that are `unheld`.
    """

    def __init__(self, variants: Variants, unheld: Array) -> None:
        self.variants, self.unheld, self.index = variants, unheld, SiteIndex(variants)
        self._has_indel_codes = _has_indel_codes(variants)

    def repeats(self, rows: Variants, values: Iterable[Array]) -> Array:
        """The rows that say just what an earlier one does, if under an ID that the panel lacks."""
        digest = np.zeros(len(rows), np.uint64)
        for column in (rows.chromosome, rows.position, *rows.alleles.T, *values):
            digest = (digest ^ column.astype(float).view(np.uint64)) * _MIXER
            digest ^= digest >> np.uint64(32)
        ordered = np.sort(digest)
        suspects = np.flatnonzero(np.isin(digest, ordered[1:][ordered[1:] == ordered[:-1]]))
        repeated, seen = np.zeros(len(rows), bool), set()
        for row in suspects.tolist():
            name = rows.ids[row] if rows.ids[row] in self.index.ids else ""
            repeated[row] = (key := (int(digest[row]), name)) in seen
            seen.add(key)
        return repeated

    def align(self, rows: Variants) -> Alignment:
        """For each of the panel's variants, its row in the GWAS, whether or not signs are known."""
        names = set(rows.allele_names) - {"0"}
        if names <= _DIGITS.keys() and names & {"3", "4"} and "G" in self.variants.allele_names:
            rows = replace(rows, allele_names=[_DIGITS.get(a, a) for a in rows.allele_names])
        if _has_indel_codes(rows) or self._has_indel_codes:
            return align(_with_indel_codes(self.variants), _with_indel_codes(rows), unsigned=True)
        return align(self.variants, rows, unsigned=True)
