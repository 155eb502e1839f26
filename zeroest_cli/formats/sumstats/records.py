"""From a table's rows to arrays. Only the rows that are wanted are held, or even parsed."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TypeAlias

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import Column
from zeroest_cli.formats.genotypes.bim import (
    MAX_POSITION,
    Variants,
    VariantsBuilder,
    parse_position,
)
from zeroest_cli.formats.sumstats import gwas_vcf
from zeroest_cli.formats.sumstats.programs import NUMERIC
from zeroest_cli.formats.sumstats.table import Cells, SumstatsFile

Wanted: TypeAlias = Callable[[Sequence[str], Sequence[str], Array], Array]
"""Given rows' IDs, chromosomes and positions, marks those to hold."""

OTHER_TEST, NOT_WANTED = "rows of another test than ADD", "not in the panel"
_NO_ALLELE = "0"
_ALL_WELL = {".", "NA", "1", ""}  # In PLINK's ERRCODE, regenie's EXTRA and fastGWA's CONVERGE.
_MISSING_WORDS = ("#NA", "inf", "-inf", "Inf", "-Inf", "INF")
_PLACED_ID = re.compile(r"([^:_]+)[:_](\d+)(?:[:_]([A-Za-z]+)[:_]([A-Za-z]+))?")
_TINY = re.compile(r"([0-9]*[1-9][0-9]*[.,]?[0-9]*)[eE](-[0-9]{3,9})")


@dataclass(frozen=True)
class Records:
    """The first allele of `variants` is the effect allele. p-values are under `mlogp`."""

    variants: Variants | None  # None if no row was wanted.
    values: dict[str, Array]
    failed: Array
    left_out: Counter[str]
    se_digits: float
    example: str


def _positions(cells: Sequence[str]) -> Array:
    try:
        positions = np.fromiter(map(int, cells), np.int64, len(cells))
    except (ValueError, OverflowError):
        positions = np.array([parse_position(cell) or 0 for cell in cells], np.int64)
    return np.where((positions > 0) & (positions < MAX_POSITION), positions, 0)


def _with_sites(table: SumstatsFile, cells: Cells, count: int) -> Cells:
    """With an ID, a chromosome and a position for every row, though they may say nothing."""
    ids = cells.get("id", ["."] * count) if table.sample is None else gwas_vcf.with_ids(cells)
    if table.program.name == "FinnGen":
        ids = [names.partition(",")[0] for names in ids]
    if "chr" in cells and "pos" in cells:
        return cells | {"id": ids}
    parts = [match.groups("0") if (match := _PLACED_ID.match(name)) else "0000" for name in ids]
    from_ids = {
        name: [site[k] for site in parts] for k, name in enumerate(("chr", "pos", "a2", "a1"))
    }
    # Only in Neale's files is an ID's last allele known to be the effect allele.
    named = ("chr", "pos", *(("a1", "a2") if table.program.name.startswith("Neale") else ()))
    return cells | {name: from_ids[name] for name in named} | {"id": ids}


def _alleles(cells: Cells) -> tuple[list[str], list[str]]:
    unknown = [_NO_ALLELE] * len(cells["id"])
    effect = cells.get("a1", unknown)
    if "ref" in cells and "alt" in cells:
        rows = zip(effect, cells["ref"], cells["alt"], strict=True)
        return effect, [alt if allele == ref else ref for allele, ref, alt in rows]
    return effect, cells.get("a2", unknown)


def _digits(cells: Sequence[str]) -> list[int]:
    mantissas = (re.split("[eE]", cell)[0] for cell in cells)
    return [
        len(significant) for m in mantissas if (significant := re.sub(r"\D", "", m).lstrip("0"))
    ]


def _numbers(table: SumstatsFile, columns: dict[str, Column]) -> dict[str, Array]:
    commas = any(column.has_decimal_mark(",") for column in columns.values())
    for column in columns.values():
        column.finish(table.path, "," if commas else ".")
        if column.first_text and 2 * column.text_count > len(column.numbers):
            line, text = column.first_text
            raise InputError(
                f"{table.path}: column {shown(column.name)} should hold numbers, but line {line} "
                f"has {shown(text)}. Name the right column with --columns, or remove this one."
            )
    return {field: column.numbers for field, column in columns.items()}


def _with_log_p(values: dict[str, Array], tiny: dict[int, float]) -> dict[str, Array]:
    """`tiny` has -log10 p for the rows whose p is below the range of a double."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if "p" in values:
            from_p = -np.log10(values.pop("p"))
            from_p[list(tiny)] = list(tiny.values())
            values.setdefault("mlogp", from_p)
    if "logp" in values:
        values.setdefault("mlogp", -values.pop("logp"))
    return values


def read_records(table: SumstatsFile, wanted: Wanted, most: int) -> Records:
    names = {field: name for field, name in table.names.items() if field in NUMERIC}
    columns = {key: Column(name, missing_words=_MISSING_WORDS) for key, name in names.items()}
    builder, left_out, example = VariantsBuilder(), Counter[str](), ""
    failed, digits, tiny = [], list[int](), dict[int, float]()
    for lines, cells in table.batches():
        cells = _with_sites(table, cells, len(lines))
        positions = _positions(cells["pos"])
        positions += table.zero_based and positions > 0
        site = f" at {cells['chr'][0]}:{positions[0]}" * bool(positions[0])
        example = example or f"{cells['id'][0]}{site} {'/'.join(a[0] for a in _alleles(cells))}"
        additive = np.ones(len(lines), bool)
        if "test" in cells:
            additive = np.fromiter(map("ADD".__eq__, cells["test"]), bool, len(lines))
        kept = additive & wanted(cells["id"], cells["chr"], positions)
        left_out[OTHER_TEST] += int(np.sum(~additive))
        left_out[NOT_WANTED] += int(np.sum(additive & ~kept))
        if not kept.any():
            continue
        if not kept.all():
            flags = kept.tolist()
            cells = {
                field: list(compress(field_cells, flags)) for field, field_cells in cells.items()
            }
        if table.sample is not None:
            cells |= gwas_vcf.statistics(cells, names)
        for field, column in columns.items():
            column.extend(cells[field], lines[kept])
        if re.search("-[0-9]{3}", " ".join(cells.get("p", ()))):
            for k, match in enumerate(map(_TINY.fullmatch, cells["p"]), builder.size):
                if match:
                    tiny[k] = -math.log10(float(match[1].replace(",", "."))) - int(match[2])
        digits = digits or _digits(cells.get("se", ())[:2000])
        errors = cells.get("error", ["."] * len(cells["id"]))
        failed.append(~np.fromiter(map(_ALL_WELL.__contains__, errors), bool, len(errors)))
        builder.add(cells["chr"], cells["id"], positions[kept], *_alleles(cells))
        if builder.size > most:
            raise InputError(
                f"{table.path}: by line {lines[-1]} it has {builder.size:,} rows at the panel's "
                "variants, so it lists them many times over. Give each trait a file of its own."
            )
    if not builder.size:
        return Records(None, {}, np.zeros(0, bool), left_out, math.nan, example)
    values = _with_log_p(_numbers(table, columns), tiny)
    typical = float(np.median(digits)) if digits else math.nan
    return Records(builder.build(), values, np.concatenate(failed), left_out, typical, example)
