"""The machine-readable results. They hold no times, so the same command gives the same bytes."""

import csv
import io
import json
import math
import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from zeroest_cli import __version__
from zeroest_cli.report.text import spreadsheet_safe
from zeroest_cli.results import RegionRow, Result, Row, TraitSummary

SCHEMA_VERSION = 1
_LIABILITY = ("h2_liability", "h2_liability_se")
_DEPENDENCIES = ("numpy", "scipy", "dask")

Record = dict[str, Any]


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float):
        return f"{value:.7g}" if math.isfinite(value) else "NA"
    if isinstance(value, int):
        return str(value)
    return spreadsheet_safe(",".join(value) if isinstance(value, tuple) else value) or "NA"


def _tsv(records: Sequence[Record]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(records[0])
    writer.writerows(
        [value if name == "caution" else _cell(value) for name, value in record.items()]
        for record in records
    )
    return text.getvalue()


def _record(entry: Row | RegionRow, liability: bool) -> Record:
    if isinstance(entry, RegionRow):
        place = {name: value for name, value in vars(entry).items() if name != "row"}
        return place | _record(entry.row, liability)
    return {
        name: value for name, value in vars(entry).items() if liability or name not in _LIABILITY
    }


def tables(result: Result) -> dict[str, list[Record]]:
    """The result's tables by their files' suffixes. The command's own table comes last."""
    liability = any(trait.prevalence for trait in result.traits)
    found = {
        "h2": [_record(row, liability) for row in result.rows],
        "local": [_record(row, liability) for row in result.regions],
        "rg": [vars(row) for row in result.correlations],
    }
    return {suffix: records for suffix, records in found.items() if records}


def as_tsv(result: Result) -> dict[str, str]:
    return {suffix: _tsv(records) for suffix, records in tables(result).items()}


def versions() -> dict[str, str]:
    found = {"zeroest": __version__, "python": platform.python_version()}
    return found | {name: metadata.version(name) for name in _DEPENDENCIES}


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def as_json(result: Result) -> str:
    found = tables(result)
    document = {
        "schema_version": SCHEMA_VERSION,
        "command": result.command,
        "results": list(found.values())[-1],
        **({"heritability": found["h2"]} if result.correlations else {}),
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
    return json.dumps(_plain(document), indent=1, allow_nan=False) + "\n"


def as_hsq(row: Row, trait: TraitSummary) -> str:
    """GCTA's layout. There is no likelihood, so of its rows only Pval is given."""
    total = row.tau2 + row.sigma2
    lines = [
        ("V(G)", row.tau2, row.tau2_se),
        ("V(e)", row.sigma2, row.sigma2_se),
        ("Vp", total, total * math.sqrt(max(trait.kurtosis + 2, 0) / row.n)),
        ("V(G)/Vp", row.h2, row.h2_se),
    ]
    if trait.prevalence:
        lines.append(("V(G)/Vp_L", row.h2_liability, row.h2_liability_se))
    body = "".join(f"{name}\t{_cell(value)}\t{_cell(error)}\n" for name, value, error in lines)
    caution = f"Caution\t{row.caution}\n" * bool(row.caution)
    return f"Source\tVariance\tSE\n{body}n\t{row.n}\nPval\t{_cell(row.p)}\n{caution}"
