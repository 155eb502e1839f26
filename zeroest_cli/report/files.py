"""The files under --out."""

import logging
import os
from collections.abc import Iterable, Sequence
from itertools import groupby

from zeroest_cli.atomic import write_together
from zeroest_cli.errors import listed
from zeroest_cli.formats.lists import sample_list
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.ledger import logger
from zeroest_cli.report.cells import ld_mode
from zeroest_cli.report.escaping import file_name_parts, printable
from zeroest_cli.report.machine_readable import (
    as_hsq,
    effect_lines,
    json_pieces,
    pc_lines,
    rg_matrix_lines,
    tables,
    tsv_lines,
)
from zeroest_cli.report.stale import stale_results
from zeroest_cli.results import Result


class Transcript(logging.Handler):
    """The lines of PREFIX.log, which is written with the results or not at all."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s"))

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(printable(self.format(record)))


def _report_files(result: Result) -> dict[str, bytes]:
    from zeroest_cli.report.page import report_files  # Its libraries are slow to import.

    return report_files(result)


def write_results(result: Result, prefix: str, log: Sequence[str], report: bool) -> list[str]:
    texts: dict[str, Iterable[str]] = {
        f".{suffix}.tsv": tsv_lines(records) for suffix, records in tables(result).items()
    }
    if result.command == "correlate":
        texts[".rg.matrix.tsv"] = rg_matrix_lines(result)
    if result.effects:
        texts[".effects.tsv"] = effect_lines(result.effects)
    texts[".json"] = json_pieces(result)
    rows = zip(*result.samples.values(), strict=True)
    texts[".samples.tsv"] = [sample_list(list(result.samples), rows)]
    if result.pcs is not None:
        texts[".pcs.tsv"] = pc_lines(result)
    traits = {trait.name: trait for trait in result.traits}
    components = {name: list(rows) for name, rows in groupby(result.components, lambda c: c.trait)}
    headlines = [row for row in result.rows if row.headline]
    for row, part in zip(headlines, file_name_parts(row.trait for row in headlines), strict=True):
        is_reml = ld_mode(result) is LdMode.NONE and row.estimator == "spectral"
        hsq = as_hsq(row, traits[row.trait], components.get(row.trait, ()), is_reml)
        texts[f".{part}.hsq" if len(traits) > 1 else ".hsq"] = [hsq]
    drawn = _report_files(result) if report else {}
    if stale := stale_results(prefix, [*texts, *drawn]):
        names = listed(os.path.basename(prefix) + suffix for suffix in stale)
        logger.info("Adding .old to the names of an earlier run's %s.", names)
    texts[".log"] = [line + "\n" for line in log]
    contents: dict[str, Iterable[bytes]] = {
        suffix: (piece.encode(errors="replace") for piece in pieces)
        for suffix, pieces in texts.items()
    }
    contents |= {suffix: [content] for suffix, content in drawn.items()}
    return write_together(prefix, contents, stale)
