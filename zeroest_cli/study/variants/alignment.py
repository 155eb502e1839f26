"""The one place where a panel's variants are aligned to the study's.

A pair of records matches when they share a site and their alleles agree, as letters. A site is
a position or an ID, whichever matches more. Any record with two candidates stays unmatched.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import count, repeat
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import MAX_POSITION, Variants
from zeroest_cli.study.variants.chromosomes import canonical

NONE = -1
NAMELESS = (".", "0", "NA", "")
_BASES = "ACGT"  # In this order, the other strand's code is 3 minus a base's own.
_UNKNOWN = len(_BASES)
# The share of strand flips that can be put down to stray errors.
_STRAY_FLIPS = 0.005


@dataclass(frozen=True)
class Alignment:
    """For each study variant: its panel row or NONE, and what had to be done to the alleles."""

    row: Array
    swapped: Array
    other_strand: Array
    strand_unknown: Array  # A/T and C/G matches that were given up.
    site_shared: Array  # The panel has the site, whatever its alleles.
    matched_by: str


def _allele_codes(variants: Variants, codes: dict[str, int]) -> Array:
    names = variants.allele_names
    exact = np.array([codes[name] for name in names])[variants.alleles]
    folded = np.array([codes[name.upper()] for name in names])[variants.alleles]
    # Case is ignored, unless it is all that tells the two alleles apart, as in D/d.
    return np.where((folded[:, 0] == folded[:, 1])[:, None], exact, folded)


def _joint_codes(*columns: tuple[Array, Array]) -> tuple[Array, Array]:
    """One integer per distinct combination of the columns, for the study's rows and the panel's."""
    key = np.zeros(sum(map(len, columns[0])), np.int64)
    for column in columns:
        distinct, codes = np.unique(np.concatenate(column), return_inverse=True)
        key = key * len(distinct) + codes
        if key.max(initial=0) > len(key):
            key = np.unique(key, return_inverse=True)[1]
    return key[: len(columns[0][0])], key[len(columns[0][0]) :]


def _one_to_one(study_keys: Array, panel_keys: Array) -> tuple[Array, Array]:
    """The indices of the keys that each side has exactly once."""
    size = max(study_keys.max(initial=0), panel_keys.max(initial=0)) + 1
    single = np.bincount(study_keys, minlength=size) == 1
    single &= np.bincount(panel_keys, minlength=size) == 1
    index = np.zeros(size, int)
    index[panel_keys] = np.arange(len(panel_keys))
    matched = np.flatnonzero(single[study_keys])
    return matched, index[study_keys[matched]]


class _Matcher:
    def __init__(self, study_alleles: Array, panel_alleles: Array, unsigned: bool) -> None:
        self.study_alleles, self.panel_alleles = study_alleles, panel_alleles
        self._unsigned = unsigned
        self.row = np.full(len(study_alleles), NONE)
        self.swapped, self.other_strand = np.zeros((2, len(study_alleles)), bool)
        self._free = np.ones(len(panel_alleles), bool)
        is_base = study_alleles < len(_BASES)
        self._complement = np.where(is_base, len(_BASES) - 1 - study_alleles, study_alleles)
        self.is_snv: Array = is_base.all(axis=1)
        self.is_palindrome = self.is_snv & (self._complement[:, 0] == study_alleles[:, 1])

    def _open(self, sites: tuple[Array, Array]) -> tuple[Array, Array]:
        alleles_differ = self.study_alleles[:, 0] != self.study_alleles[:, 1]
        unmatched = (self.row == NONE) & (sites[0] != NONE) & alleles_differ
        return np.flatnonzero(unmatched), np.flatnonzero(self._free & (sites[1] != NONE))

    def _record(
        self, study_rows: Array, panel_rows: Array, letters: Array, other_strand: bool
    ) -> None:
        self.row[study_rows], self._free[panel_rows] = panel_rows, False
        study, panel = letters[study_rows], self.panel_alleles[panel_rows]
        self.swapped[study_rows] = (study[:, 0] == panel[:, 1]) | (study[:, 1] == panel[:, 0])
        self.other_strand[study_rows] = other_strand

    def _by_both_alleles(
        self, sites: tuple[Array, Array], letters: Array, other_strand: bool
    ) -> None:
        study_rows, panel_rows = self._open(sites)
        if other_strand:
            study_rows = study_rows[self.is_snv[study_rows]]
        if len(study_rows) and len(panel_rows):
            a = np.sort(letters[study_rows], axis=1)
            b = np.sort(self.panel_alleles[panel_rows], axis=1)
            at = (sites[0][study_rows], sites[1][panel_rows])
            left, right = _one_to_one(*_joint_codes(at, (a[:, 0], b[:, 0]), (a[:, 1], b[:, 1])))
            self._record(study_rows[left], panel_rows[right], letters, other_strand)

    def _by_one_allele(
        self, sites: tuple[Array, Array], letters: Array, other_strand: bool
    ) -> None:
        """PLINK writes 0 for the allele that a monomorphic panel never shows."""
        study_rows, panel_rows = self._open(sites)
        if len(study_rows) and (self.panel_alleles[panel_rows] == _UNKNOWN).any():
            left, right = _one_to_one(*_joint_codes((sites[0][study_rows], sites[1][panel_rows])))
            study_rows, panel_rows = study_rows[left], panel_rows[right]
            study, panel = letters[study_rows], self.panel_alleles[panel_rows]
            known = np.where(panel[:, 0] == _UNKNOWN, panel[:, 1], panel[:, 0])
            fits = (panel == _UNKNOWN).any(axis=1) & (study == known[:, None]).any(axis=1)
            fits &= (study != _UNKNOWN).all(axis=1)
            self._record(study_rows[fits], panel_rows[fits], letters, other_strand)

    def _by_site(self, sites: tuple[Array, Array]) -> None:
        """For records that name no allele, and so give no sign."""
        study_rows, panel_rows = self._open(sites)
        if len(study_rows) and len(panel_rows) and (self.panel_alleles == _UNKNOWN).all():
            left, right = _one_to_one(*_joint_codes((sites[0][study_rows], sites[1][panel_rows])))
            self._record(study_rows[left], panel_rows[right], self.study_alleles, False)

    def match(self, sites: tuple[Array, Array]) -> Self:
        for method in (self._by_both_alleles, self._by_one_allele):
            method(sites, self.study_alleles, False)
            method(sites, self._complement, True)
        if self._unsigned:
            self._by_site(sites)
        return self


def site_keys(codes: Array, positions: Array) -> Array:
    """One number for each place, which sorts by the chromosome's code and then by position."""
    return codes.astype(np.int64, copy=False) * (MAX_POSITION + 1) + positions


def _position_sites(variants: Variants, chromosomes: dict[str, int]) -> Array:
    codes = np.array([chromosomes[canonical(name)] for name in variants.chromosome_names], np.int64)
    sites = site_keys(codes[variants.chromosome], variants.position)
    return np.where(variants.position > 0, sites, NONE)


def _id_sites(study: Variants, panel: Variants) -> tuple[Array, Array]:
    codes = dict(zip(study.ids.tolist(), count(), strict=False))
    for nameless in NAMELESS:
        codes.pop(nameless, None)
    study_sites, panel_sites = (
        np.fromiter(map(codes.get, side.ids.tolist(), repeat(NONE)), np.int64, len(side))
        for side in (study, panel)
    )
    return study_sites, panel_sites


def align(study: Variants, panel: Variants, unsigned: bool = False) -> Alignment:
    """With `unsigned`, a match whose sign is unknown keeps its row."""
    letters: dict[str, int] = defaultdict(count(_UNKNOWN + 1).__next__)
    letters.update(
        {base: code for code, base in enumerate(_BASES)}, **{"0": _UNKNOWN, ".": _UNKNOWN}
    )
    alleles = _allele_codes(study, letters), _allele_codes(panel, letters)
    chromosomes: dict[str, int] = defaultdict(count().__next__)
    positions = _position_sites(study, chromosomes), _position_sites(panel, chromosomes)
    ids = _id_sites(study, panel)
    # Agreeing on both settles duplicates, such as an insertion and a deletion at one position.
    joint = _joint_codes(positions, ids)
    both = np.where(ids[0] == NONE, NONE, joint[0]), np.where(ids[1] == NONE, NONE, joint[1])

    matcher, matched_by = _Matcher(*alleles, unsigned).match(both).match(positions), "position"
    if (matcher.row == NONE).any():
        by_id = _Matcher(*alleles, unsigned).match(both).match(ids)
        common = (matcher.row != NONE) & (by_id.row != NONE)
        consistent = common.any() and np.mean(matcher.row[common] == by_id.row[common]) > 0.95
        if (by_id.row != NONE).sum() > (matcher.row != NONE).sum():
            matcher, matched_by = by_id, "ID"
        if consistent:
            matcher.match(positions if matcher is by_id else ids)

    matched = matcher.row != NONE
    telling = matched & matcher.is_snv & ~matcher.is_palindrome
    strands_agree = telling.any() and matcher.other_strand[telling].mean() <= _STRAY_FLIPS
    unknown = matched & matcher.is_palindrome & (not strands_agree)
    if unsigned and (alleles[1] == _UNKNOWN).all():
        unknown = matched
    sites = ids if matched_by == "ID" else positions
    return Alignment(
        np.where(unknown & (not unsigned), NONE, matcher.row),
        matcher.swapped,
        matcher.other_strand,
        unknown,
        (sites[0] != NONE) & np.isin(sites[0], sites[1]),
        matched_by,
    )
