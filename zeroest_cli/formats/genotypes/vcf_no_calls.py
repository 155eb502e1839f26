"""The no-calls of a VCF that are written as if they were genotypes."""

from typing import Any, NamedTuple

import numpy as np

from zeroest_cli.arrays import Array

# These count a call's reads, or show that it had none. The first that a record has is used.
_READ_FIELDS = ("DP", "AD", "PL")
_ZEROS = ("0", "0.0", "0.00", "0,0", "0,0,0")
# Equal thirds may be written as 0.33, 0.33 and 0.34.
_FLAT = 0.0101
_FEWEST_ALIKE = 3


def _is_zero(variant: Any, field: str) -> Array:
    """A field that is zero for every sample was never filled in, and says nothing."""
    values = variant.format(field)
    if values is None:
        return np.zeros(1, bool)
    if values.dtype.kind in "US":
        is_zero = np.isin(values.astype(str), _ZEROS)
    else:  # What pads a short row is NaN, or the lowest integer.
        is_zero = (values[:, 0] == 0) & ~(values > 0).any(axis=1)
    return is_zero & ~is_zero.all()


def without_reads(variant: Any, fields: list[str], calls: Array) -> Array | None:
    """GATK 4.2 to 4.5 and GLnexus write 0/0, with a DP or a GQ of zero, where there is no call."""
    field = next((name for name in _READ_FIELDS if name in fields), None)
    lacking = _is_zero(variant, field) if field else None
    if "GQ" in fields:
        unsure = _is_zero(variant, "GQ") & (calls == 0)
        lacking = unsure if lacking is None else lacking | unsure
    return None if lacking is None else lacking & ~np.isnan(calls)


def with_flat_probabilities(values: Array) -> Array:
    """Which samples' GP makes every genotype as likely as the others. A haploid has two.

    Three zeros say only that there is no GP, and the call then stands.
    """
    if values.shape[1] < 2:
        return np.zeros(len(values), bool)
    first, last = values[:, 0], values[:, min(2, values.shape[1] - 1)]
    # A haploid's last is NaN, which is not far from anything.
    return (np.abs(first - values[:, 1]) < _FLAT) & ~(np.abs(first - last) > _FLAT) & (first > 0.3)


class UncalledDosages(NamedTuple):
    placeholders: Array  # Those that were only put there to fill the cell.
    doubtful: int  # How many others stand beside calls that are all certain.


def judge_uncalled(dosages: Array, uncalled: Array) -> UncalledDosages:
    """PLINK and the imputation programs leave out the call of an uncertain dosage, which is real.

    A whole number is not uncertain, and nor is one value for all, beside calls that are certain.
    """
    distance = np.abs(dosages - np.rint(dosages))
    placeholders, is_fraction = uncalled & (distance == 0), distance > 0
    if (is_fraction & ~uncalled).any():
        return UncalledDosages(placeholders, 0)
    fractions = dosages[is_fraction]
    if len(fractions) >= _FEWEST_ALIKE and not np.ptp(fractions):
        return UncalledDosages(placeholders | is_fraction, 0)
    return UncalledDosages(placeholders, len(fractions))


def are_whole(dosages: Array) -> bool:
    return not (np.abs(dosages - np.rint(dosages)) > 0).any()
