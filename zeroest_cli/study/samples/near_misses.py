"""IDs that are not the same as text, but were before a program or a person respelled them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.genotypes.fam import Samples

# With R's X before a digit, a decimal point, or an exponent.
_NUMBER = re.compile(r"x?(\d{1,40}(?:[.,]0*|(?:[.,]\d{1,30})?e\+?\d\d?)?)")
_ROUNDED = re.compile(r"(\d)[.,](\d{1,9})[eE]\+(\d\d)")
_SEPARATORS = re.compile(r"[\W_]+")
_LOCUS = re.compile(r"(?:chr)?([a-z0-9]+)[:_-](\d+)(?:[:_-].*)?")


def loose(name: str) -> str:
    """One spelling for 007, 7.0 and 7e0, and for AB-01 and ab.1."""
    name = unicodedata.normalize("NFKC", name).casefold().strip("'\"= ")
    if number := _NUMBER.fullmatch(name):
        return f"{Decimal(number[1].replace(',', '.')).normalize():f}"
    parts = _SEPARATORS.split(re.sub(r"^x(?=\d)|(?<=\d),(?=\d{3})", "", name))
    return " ".join(re.sub(r"(?<!\d)0+(?=\d)", "", part) for part in parts if part)


def near_samples(
    pairs: Sequence[tuple[str, str]], samples: Samples, waiting: Iterable[int]
) -> dict[int, int]:
    """For those of the unmatched `pairs` that nearly match a `waiting` sample, its index."""
    # A spreadsheet saves 123456789012 as 1.23457E+11.
    digits = {len(rounded[2]) for _, iid in pairs if (rounded := _ROUNDED.fullmatch(iid))}
    keys: dict[str, int] = {}
    for index in waiting:
        fid, iid = samples.fids[index], samples.iids[index]
        family, individual = loose(fid), loose(iid)
        keys[f"{family} {individual}"] = index
        if samples.by_iid[iid] is not None:  # An IID alone says little if several families use it.
            keys[individual] = index
        if digits and iid.isascii() and iid.isdecimal() and len(iid) < 40:
            keys |= {loose(f"{int(iid):.{count}e}"): index for count in digits}
    near = {}
    for row, (fid, iid) in enumerate(pairs):
        family, individual = loose(fid), loose(iid)
        tried = [f"{family} {individual}", individual, *[f"{individual} {family}"] * bool(fid)]
        if (key := next((key for key in tried if key in keys), None)) is not None:
            near[row] = keys[key]
    return near


def near_variants(entries: Collection[str], variants: Variants, waiting: Array) -> dict[str, int]:
    """For the unmatched entries that differ from a `waiting` variant in case, or give its locus."""
    folded = {entry.casefold(): entry for entry in entries}
    loci = {
        (locus[1], int(locus[2])): entry
        for key, entry in folded.items()
        if (locus := _LOCUS.fullmatch(key[:200]))
    }
    names, near = [name.casefold() for name in variants.chromosome_names], {}
    ids, codes = variants.ids[waiting], variants.chromosome[waiting]
    positions = variants.position[waiting]
    for index, name, code, position in zip(waiting, ids, codes, positions, strict=True):
        entry = folded.get(name.casefold()) or (loci and loci.get((names[code], position)))
        if entry:
            near[entry] = int(index)
    return near
