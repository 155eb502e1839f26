"""All drawing: results on standard output; notes, warnings and bars on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from zeroest_cli.report.cells import Display
from zeroest_cli.report.display import displays
from zeroest_cli.report.escaping import printable
from zeroest_cli.report.machine_readable import json_pieces, tables, tsv_lines
from zeroest_cli.results import Result

_MOST_ROWS = 40
_NARROWEST_LABEL = 10


class Messages(logging.Handler):
    """Text is never read as Rich markup, as it holds users' names."""

    def __init__(self, quiet: bool, verbose: bool) -> None:
        super().__init__(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
        self._console = Console(stderr=True, soft_wrap=not sys.stderr.isatty())
        self._bars = sys.stderr.isatty() and not quiet

    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        warning = record.levelno >= logging.WARNING
        line = Text.assemble(("Warning: ", "bold yellow"), text) if warning else Text(text, "dim")
        self._console.print(line)

    @contextmanager
    def progress(self, label: str, steps: int) -> Iterator[Callable[[], None]]:
        if not self._bars:
            yield lambda: None
            return
        with Progress(console=self._console, transient=True) as bars:
            task = bars.add_task(label, total=steps)
            yield lambda: bars.advance(task)


def _draw(display: Display) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(display.header):
        numeric = index >= display.labels
        justify: JustifyMethod = "right" if numeric else "left"
        table.add_column(name, justify=justify, no_wrap=numeric, overflow="fold")
    for cells, strong in zip(display.rows, display.strong, strict=True):
        table.add_row(*map(Text, cells), style="bold" if strong else None)
    # A number is never cut to fit. Names fold on a terminal, and stay whole in a file.
    columns, console = zip(display.header, *display.rows, strict=True), Console()
    widths = [max(map(cell_len, column)) for column in columns]
    if console.is_terminal:
        widths[: display.labels] = [min(w, _NARROWEST_LABEL) for w in widths[: display.labels]]
    console.width = max(console.width, sum(widths) + 2 * (len(widths) - 1))
    console.print(Text(display.title, "bold"), table, sep="\n")
    for note in display.notes:
        console.print(
            Text(note, "yellow" if note.startswith("!") else ""), soft_wrap=not console.is_terminal
        )


def print_result(result: Result, style: str) -> None:
    if style != "table":
        *_, last_table = tables(result).values()
        sys.stdout.writelines(json_pieces(result) if style == "json" else tsv_lines(last_table))
        return
    for index, display in enumerate(displays(result, _MOST_ROWS)):
        if index:
            print()
        _draw(display)
    if result.warnings:
        codes = ", ".join(dict.fromkeys(notice.code for notice in result.warnings))
        print(f"Read the warnings before you report this: {codes}.")
