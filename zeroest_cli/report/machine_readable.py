"""The machine-readable results. They hold no times, so the same command gives the same bytes."""

import csv
import json
import math
import platform
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np

from zeroest_cli import __version__
from zeroest_cli.formats.lists import as_listed
from zeroest_cli.report.beside_headline import absorbs_kinship
from zeroest_cli.report.escaping import spreadsheet_safe
from zeroest_cli.results import (
    ComponentRow,
    Effects,
    PartitionRow,
    RegionRow,
    Result,
    Row,
    TraitSummary,
)
from zeroest_cli.spool import Mapped

SCHEMA_VERSION = 1
_DEPENDENCIES = ("numpy", "scipy", "dask")
# Their keys in the JSON, by their files' suffixes.
_OTHER_TABLES = {"h2": "heritability", "rg": "correlations"} | {
    name: name for name in ("partition", "components", "measures", "loci", "accuracy")
}

Record = dict[str, Any]


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float):
        return f"{value:.7g}" if math.isfinite(value) else "NA"
    if isinstance(value, int):
        return str(value)
    return spreadsheet_safe(",".join(value) if isinstance(value, tuple) else value) or "NA"


# No caution is an empty cell, and an ID stays as the .fam has it wherever that is safe.
_CELLS: dict[str, Callable[[Any], str]] = {"caution": str, "FID": as_listed, "IID": as_listed}


class _Echo:
    """With it, a `csv.writer` returns each line."""

    def write(self, line: str) -> str:
        return line


def tsv_lines(records: Sequence[Record]) -> Iterator[str]:
    writer = csv.writer(_Echo(), delimiter="\t", lineterminator="\n")
    yield writer.writerow(records[0])
    for record in records:
        yield writer.writerow(_CELLS.get(name, _cell)(value) for name, value in record.items())


def _record(entry: Row | RegionRow | PartitionRow, liability: bool) -> Record:
    if isinstance(entry, RegionRow):
        place = {name: value for name, value in vars(entry).items() if name != "row"}
        return place | _record(entry.row, liability)
    return {
        name: value
        for name, value in vars(entry).items()
        if liability or not name.startswith("h2_liability")
    }


def tables(result: Result) -> dict[str, Sequence[Record]]:
    """The result's tables by their files' suffixes. The command's own table comes last."""
    record = partial(_record, liability=any(trait.prevalence for trait in result.traits))
    by_suffix: dict[str, Sequence[Record]] = {
        "loci": Mapped(vars, result.loci),
        "components": Mapped(vars, result.components),
        "measures": Mapped(vars, result.measures),
        "h2": Mapped(record, result.rows),
        "local": Mapped(record, result.regions),
        "rg": Mapped(vars, result.correlations),
        "partition": Mapped(record, result.partition),
        "scan": Mapped(record, result.scan),
        "power": Mapped(vars, result.power),
        "accuracy": Mapped(vars, result.accuracy),
        "predictions": Mapped(vars, result.predictions),
        "values": Mapped(vars, result.values),
    }
    return {suffix: records for suffix, records in by_suffix.items() if records}


def rg_matrix_lines(result: Result) -> Iterator[str]:
    """A square table with a row and a column for each trait. A pair with no rg is NA."""
    place = {trait.name: k for k, trait in enumerate(result.traits)}
    matrix = np.where(np.eye(len(place)), 1, np.nan)
    for row in result.correlations:
        first, second = place[row.trait1], place[row.trait2]
        matrix[first, second] = matrix[second, first] = row.rg
    writer = csv.writer(_Echo(), delimiter="\t", lineterminator="\n")
    yield writer.writerow(["trait", *map(_cell, place)])
    for name, values in zip(place, matrix, strict=True):
        yield writer.writerow(map(_cell, [name, *values.tolist()]))


def versions() -> dict[str, str]:
    zeroest_and_python = {"zeroest": __version__, "python": platform.python_version()}
    return zeroest_and_python | {name: metadata.version(name) for name in _DEPENDENCIES}


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _indented(value: Any, depth: int) -> str:
    return json.dumps(_plain(value), indent=1, allow_nan=False).replace("\n", "\n" + " " * depth)


def json_pieces(result: Result) -> Iterator[str]:
    """One document, with its tables written a row at a time."""
    by_suffix = tables(result)
    by_suffix.pop("values", None)  # A row for each sample and trait would swamp it.
    own = list(by_suffix)[-1]
    document: Record = {
        "schema_version": SCHEMA_VERSION,
        "command": result.command,
        "results": by_suffix[own],
        **{key: by_suffix[k] for k, key in _OTHER_TABLES.items() if k in by_suffix and k != own},
        "warnings": [vars(notice) for notice in result.warnings],
        "traits": [vars(trait) for trait in result.traits],
        "counts": {
            noun.replace(" ", "_"): {
                "read": flow.read,
                "dropped": flow.dropped,
                "analysed": flow.analysed,
            }
            for noun, flow in result.counts.items()
        },
        "diagnostics": result.diagnostics,
        "settings": result.settings,
        "versions": versions(),
    }
    for number, (key, value) in enumerate(document.items()):
        yield f'{"," if number else "{"}\n "{key}": '
        if isinstance(value, Mapped):
            yield from (
                f"{',' if k else '['}\n  {_indented(row, 2)}" for k, row in enumerate(value)
            )
            yield "\n ]"
        else:
            yield _indented(value, 1)
    yield "\n}\n"


_HsqLine = tuple[str, float | None, float | None]


def _gctas_lines(trait: TraitSummary, total_se: float) -> list[_HsqLine]:
    """Vp also has the error of the genetic variance that the covariates absorb."""
    vg, ve, absorbed = trait.reml_vg or 0, trait.reml_ve or 0, 1 - (trait.kinship_left or 1)
    return [
        ("V(G)", trait.reml_vg, trait.reml_vg_se),
        ("V(e)", trait.reml_ve, trait.reml_ve_se),
        ("Vp", vg + ve, math.hypot(total_se, absorbed * (trait.reml_vg_se or 0))),
        ("V(G)/Vp", trait.reml_vg_vp, trait.reml_vg_vp_se),
    ]


def as_hsq(
    row: Row, trait: TraitSummary, components: Sequence[ComponentRow] = (), is_reml: bool = False
) -> str:
    """GCTA's layout. There is no likelihood, so of its rows only Pval is given.

    A headline that `is_reml` is stated as GCTA states it. Any other is net of the covariates, and
    a last row says if that matters.
    """
    total, last = row.tau2 + row.sigma2, f"Caution\t{row.caution}\n" * bool(row.caution)
    total_se = total * math.sqrt(max(trait.kurtosis + 2, 0) / row.n)
    lines: list[_HsqLine] = [
        ("V(G)", row.tau2, row.tau2_se),
        ("V(e)", row.sigma2, row.sigma2_se),
        ("Vp", total, total_se),
        ("V(G)/Vp", row.h2, row.h2_se),
    ]
    if is_reml and not components:
        lines = _gctas_lines(trait, total_se)
    elif absorbs_kinship(trait):
        last += f"Kinship_left\t{_cell(trait.kinship_left)}\n"
    if components:
        *others, residual = components[1:]
        named = [(f"V({_cell(c.component)})", c.variance, c.variance_se) for c in others]
        lines[1:2] = [*named, ("V(e)", residual.variance, residual.variance_se)]
        lines[-2] = ("Vp", total, math.nan)
    if trait.prevalence:
        lines.append(("V(G)/Vp_L", row.h2_liability, row.h2_liability_se))
    body = "".join(f"{name}\t{_cell(value)}\t{_cell(error)}\n" for name, value, error in lines)
    return f"Source\tVariance\tSE\n{body}n\t{row.n}\nPval\t{_cell(row.p)}\n{last}"


def effect_lines(effects: Effects) -> Iterator[str]:
    """IDs and alleles stay as plink2 must find them."""
    yield "\t".join(["ID", "A1", "A1_FREQ", *map(_cell, effects.by_trait)]) + "\n"
    columns = [effects.frequencies, *effects.by_trait.values()]
    for k, (name, allele) in enumerate(zip(effects.ids, effects.alleles, strict=True)):
        # A lone "-" is a deletion, and no formula.
        names = as_listed(name), allele if allele == "-" else as_listed(allele)
        yield "\t".join([*names, *(_cell(column.item(k)) for column in columns)]) + "\n"


def pc_lines(result: Result) -> Iterator[str]:
    """A table that --covar reads."""
    assert result.pcs is not None
    yield "\t".join(["FID", "IID", *(f"PC{k + 1}" for k in range(result.pcs.shape[1]))]) + "\n"
    for *ids, values in zip(result.samples["FID"], result.samples["IID"], result.pcs, strict=True):
        yield "\t".join([*map(as_listed, ids), *map(_cell, values.tolist())]) + "\n"
