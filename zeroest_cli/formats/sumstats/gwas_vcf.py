"""GWAS-VCF: a VCF with a sample column for each trait, whose FORMAT keys are the statistics."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from zeroest_cli.errors import InputError

_SITE = {"chr": 0, "pos": 1, "id": 2, "a2": 3, "a1": 4}
_NOTES, _FORMAT = 7, 8
_RSID = re.compile(r"(?:^|;)RSID=([^;]+)")


class VcfTrait(NamedTuple):
    column: int
    label: str  # Its name, if the file holds several.
    header: list[str]  # The site's columns, and then the FORMAT keys.
    totals: dict[str, float]


def is_header(header: Sequence[str]) -> bool:
    return list(header[:5]) == ["#CHROM", "POS", "ID", "REF", "ALT"] and "QUAL" in header


def columns(sample: int) -> dict[str, int]:
    return _SITE | {"notes": _NOTES, "keys": _FORMAT, "values": sample}


def _totals(meta: Sequence[str], name: str) -> dict[str, float]:
    """For a quantitative trait, OpenGWAS gives everyone as controls."""
    start = f"##SAMPLE=<ID={name},"
    line = next((line for line in meta if line.startswith(start)), "")
    totals = dict(re.findall(r"[<,]Total(Cases|Controls)=(\d+)", line))
    cases, controls = (float(totals.get(key, 0)) for key in ("Cases", "Controls"))
    stated = {"n": cases + controls, "cases": cases * bool(controls)}
    return {key: value for key, value in stated.items() if value}


def traits(
    path: str, meta: Sequence[str], header: Sequence[str], rows: Sequence[str]
) -> Iterator[VcfTrait]:
    formats = {cells[_FORMAT] for row in rows if len(cells := row.split("\t")) > _FORMAT}
    keys = sorted({key for row_format in formats for key in row_format.split(":")} - {"ID"})
    if not {"ES", "EZ", "LP"}.intersection(keys):
        raise InputError(
            f"{path}: this VCF has no ES, EZ or LP in its FORMAT, so it is no GWAS-VCF. If it "
            "holds the panel's genotypes, give it as --ref-vcf."
        )
    names = header[_FORMAT + 1 :]
    for k, name in enumerate(names, _FORMAT + 1):
        yield VcfTrait(k, name * (len(names) > 1), [*header[:5], *keys], _totals(meta, name))


def with_ids(cells: Mapping[str, list[str]]) -> list[str]:
    """An rsID may be in INFO or FORMAT instead."""
    ids = cells["id"]
    for k in [k for k, name in enumerate(ids) if name == "."] if "." in ids else ():
        by_key = dict(zip(cells["keys"][k].split(":"), cells["values"][k].split(":"), strict=False))
        ids[k] = match[1] if (match := _RSID.search(cells["notes"][k])) else by_key.get("ID", ".")
    return ids


def statistics(cells: Mapping[str, list[str]], keys: Mapping[str, str]) -> dict[str, list[str]]:
    """Each field's cells. Keys differ from row to row, and trailing values may be left out."""
    rows = [
        # Several ALT alleles have a list of values, which would pass for a decimal comma.
        {} if "," in alt else dict(zip(row_format.split(":"), values.split(":"), strict=False))
        for alt, row_format, values in zip(cells["a1"], cells["keys"], cells["values"], strict=True)
    ]
    return {field: [row.get(key, ".") for row in rows] for field, key in keys.items()}
