"""The genotypes of VCF and BCF records, through cyvcf2: copies of ALT, from DS, HDS, GP or GT."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.encoded import (
    DOSAGE_ALONE,
    FLAT,
    HALF_AS_HAPLOID,
    HALF_MISSING,
    NO_READS,
    PLACEHOLDERS,
    POLYPLOID,
    Hemizygous,
    Record,
    UnusableRecordError,
)
from zeroest_cli.formats.genotypes.vcf_no_calls import (
    are_whole,
    judge_uncalled,
    with_flat_probabilities,
    without_reads,
)

DOSAGE_FIELDS = ("DS", "HDS", "GP")
_NO_ALLELE, _NO_COPY = -1, -2  # As cyvcf2 writes the dot in ./1, and a haploid's second allele.
_NAN = np.float32(np.nan)


def _calls(variant: Any, males: Array | None, notes: Counter[str]) -> tuple[Array, Array | None]:
    """The calls, and which samples are haploid. On X, `males` marks those who may be."""
    table = variant.genotype.array()  # The last column is the phase, 0 or 1.
    alleles = table[:, :-1]
    if (alleles[:, 2:] != _NO_COPY).any():
        raise UnusableRecordError(POLYPLOID)
    if table.max() > 1:
        raise ValueError("a call has an allele that the record does not list")
    if alleles.shape[1] == 2 and table.min() >= 0:
        return np.add(alleles[:, 0], alleles[:, 1], dtype=np.float32), None
    first = alleles[:, 0]
    second = alleles[:, 1] if alleles.shape[1] > 1 else np.full_like(first, _NO_COPY)
    haploid = second == _NO_COPY
    second = np.where(haploid, first, second)
    half = (first < 0) != (second < 0)
    if males is not None:  # Some programs pad a male's one allele with a dot.
        padded, allele = half & males, np.maximum(first, second)
        first, second = np.where(padded, allele, first), np.where(padded, allele, second)
        haploid, half = haploid | padded, half & ~padded
        notes[HALF_AS_HAPLOID] += np.count_nonzero(padded)
    notes[HALF_MISSING] += np.count_nonzero(half)
    calls = np.where((first < 0) | (second < 0), _NAN, first + second)
    # A lone dot may stand for a diploid's call too.
    return calls, haploid & (haploid & (first != _NO_ALLELE)).any()


def _from_probabilities(values: Array) -> Array:
    """A haploid has two. Before version 4.3, VCF put them on the Phred scale."""
    if values.shape[1] > 3 and not np.isnan(values[:, 3:]).all():
        raise UnusableRecordError(POLYPLOID)
    if (values < 0).any():
        raise UnusableRecordError("has a GP below zero. Give probabilities, or --hard-calls")
    values = np.pad(values, ((0, 0), (0, 2)), constant_values=np.nan)[:, :3]
    if (values > 1.01).any():
        values = 10 ** (values / -10)
    none, one, two = values.T
    haploid = np.isnan(two)
    one, two = np.where(haploid, 0, one), np.where(haploid, one, two)
    total = none + one + two
    return (one + 2 * two) / np.where(total > 0, total, _NAN)  # Three zeros mean no call.


def _dosages(values: Array, field: str, haploid: Array | None) -> Array:
    if field == "GP":
        return _from_probabilities(values)
    first = values[:, 0]
    if field == "HDS":
        return first + np.where(np.isnan(values[:, -1]), first, values[:, -1])
    if not np.isnan(values[:, 1:]).all():
        raise UnusableRecordError("has several values of DS for one ALT. Write decimals with a dot")
    # Most programs give a haploid from 0 to 1, but some have doubled it already.
    if haploid is not None and haploid.any() and not (first[haploid] > 1.01).any():
        return np.where(haploid, 2 * first, first)
    return first


def _values(variant: Any, field: str) -> Array | None:
    values = variant.format(field)
    if values is None or values.dtype.kind == "f":
        return values
    if values.dtype.kind != "i":
        raise UnusableRecordError(f"has text for {field}. Give it Type=Float in the header")
    # A missing integer is the lowest that there is.
    return np.where(values < -(1 << 30), _NAN, values.astype(np.float32))


def _blanked(values: Array, lost: Array, why: str, notes: Counter[str]) -> Array:
    if not lost.any():
        return values
    notes[why] += np.count_nonzero(lost & ~np.isnan(values))
    return np.where(lost, _NAN, values)


def _beside_calls(stated: Array, calls: Array, haploid: Array | None, notes: Counter[str]) -> Array:
    """The dosages of a record that also has calls."""
    uncalled = np.isnan(calls)
    # Where no sample has a call, GT is only there because the format asks for it.
    if uncalled.any() and not uncalled.all():
        # A haploid's doubled 1 is as uncertain as can be.
        as_written = stated if haploid is None else np.where(haploid, stated / 2, stated)
        placeholders, doubtful = judge_uncalled(as_written, uncalled)
        stated = _blanked(stated, placeholders, PLACEHOLDERS, notes)
        notes[DOSAGE_ALONE] += doubtful
    # PLINK leaves out a dosage that equals the call.
    absent = np.isnan(stated)
    return np.where(absent, calls, stated) if absent.any() else stated


def _is_imputed(variant: Any, field: str) -> bool:
    """Then a genotype needs no reads."""
    values = variant.format(field) if field else None
    return values is not None and values.dtype.kind == "f" and not are_whole(values)


def _record(
    variant: Any, samples: int, use_dosages: bool, males: Array | None, notes: Counter[str]
) -> Record:
    fields = variant.FORMAT
    calls, haploid = _calls(variant, males, notes) if "GT" in fields else (None, None)
    dosages = np.full(samples, _NAN) if calls is None else calls
    field = next((name for name in DOSAGE_FIELDS if name in fields), "")
    values = _values(variant, field) if field and (use_dosages or calls is None) else None
    if values is not None:
        notes[field] += 1
        dosages = _dosages(values, field, haploid)
    if "GP" in fields:
        probabilities = values if field == "GP" and values is not None else variant.format("GP")
        if probabilities is not None and probabilities.dtype.kind == "f":
            flat = with_flat_probabilities(probabilities)
            dosages = _blanked(dosages, flat, FLAT, notes)
            calls = calls if calls is None or not flat.any() else np.where(flat, _NAN, calls)
    if calls is None:
        return Record(dosages)
    if values is not None:
        dosages = _beside_calls(dosages, calls, haploid, notes)
    lost = without_reads(variant, fields, calls)
    if lost is not None and lost.any() and not _is_imputed(variant, field):
        dosages, calls = _blanked(dosages, lost, NO_READS, notes), np.where(lost, _NAN, calls)
    return Record(dosages, calls.view)


def vcf_records(use_dosages: bool, hemizygous: Hemizygous, notes: Counter[str]) -> Iterator[Record]:
    """From standard input. Without `use_dosages`, they are read only where there are no calls."""
    from cyvcf2 import VCF

    reader = VCF("-")
    males = np.zeros(samples := len(reader.samples), bool)
    males[hemizygous.samples] = True
    for variant, is_on_x in zip(reader, hemizygous.on_x.tolist(), strict=False):
        yield _record(variant, samples, use_dosages, males if is_on_x else None, notes)
