"""The report: one HTML page that needs no network and runs no script, and its figures' files."""

import logging
import re
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from zeroest_cli.report.display import displays
from zeroest_cli.report.escaping import printable
from zeroest_cli.report.machine_readable import versions
from zeroest_cli.report.methods import methods_paragraph
from zeroest_cli.results import Result

_MOST_TABLE_ROWS = 200
# Small print, which suits a journal, is enlarged for a screen.
_PIXELS_PER_POINT = 1.7


def _as_text(value: Any) -> Any:
    """Escaping leaves control characters as they are. Markup is the template's own."""
    return printable(value) if type(value) is str else value


def _inline(svg: str) -> Markup:
    """Without the XML prologue. Matplotlib has escaped the text in it."""
    return Markup(svg[svg.index("<svg") :])


def _pixels_wide(svg: str) -> int:
    (points,) = re.findall(r'<svg [^>]*width="([\d.]+)pt"', svg)
    return round(_PIXELS_PER_POINT * float(points))


def report_files(result: Result) -> dict[str, bytes]:
    """The page and each figure, by their files' suffixes."""
    # With a read-only home it complains, then works from a temporary folder.
    for library in ("matplotlib", "fontTools"):
        logging.getLogger(library).setLevel(logging.ERROR)
    from zeroest_cli.report.figures.choice import drawings

    environment = Environment(
        loader=PackageLoader("zeroest_cli.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_as_text,
        trim_blocks=True,
    )
    environment.filters |= {"inline": _inline, "pixels_wide": _pixels_wide}
    figures, (paragraph, references) = drawings(result), methods_paragraph(result)
    page = environment.get_template("page.html.jinja").render(
        result=result,
        displays=displays(result, _MOST_TABLE_ROWS),
        figures=figures,
        paragraph=paragraph,
        references=references,
        versions=versions(),
    )
    files = {".html": page.encode(errors="replace")}
    for figure in figures:
        files[f".{figure.name}.svg"] = figure.svg.encode(errors="replace")
        files[f".{figure.name}.pdf"] = figure.pdf
    return files
