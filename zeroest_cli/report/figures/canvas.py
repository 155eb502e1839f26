"""What all figures share: a journal's sizes, colours, labels and panels, and the two formats."""

import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from matplotlib import rc_context, style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from zeroest_cli.report.cells import Marked
from zeroest_cli.report.escaping import printable
from zeroest_cli.report.figures.limits import MOST_VECTOR_DOTS

WIDTH = 7.0  # Inches: the two columns of a journal's page.
FONT_SIZE = 8
# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999999", "#000000")
BLUE, ORANGE = COLOURS[0], COLOURS[5]
BAND, GRID, RULE = "#f2f4f6", "#e3e6ea", "#888888"
_LONGEST_LABEL = 70
_STYLE = {
    "text.parse_math": False,  # A dollar sign in a trait's name must not start a formula.
    "font.size": FONT_SIZE,
    "axes.titlesize": FONT_SIZE,
    "figure.labelsize": FONT_SIZE,
    # The layout is made with the first, and the others are narrower.
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 9),
    # Journals ask for text that can be edited, and for embedded TrueType fonts.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "savefig.dpi": 300,
    "savefig.bbox": "tight",  # The page grows to hold every label.
}


@contextmanager
def journal_style() -> Iterator[None]:
    """Whatever the user's own matplotlibrc says."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def label(text: str) -> str:
    """A very long name loses its middle, as names that are alike often differ only at one end."""
    text, half = printable(text), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"


def inches(labels: Iterable[str], size: float = FONT_SIZE) -> float:
    """The width of the widest."""
    font = FontProperties(size=size)
    return max(text_to_path.get_text_width_height_descent(t, font, False)[0] for t in labels) / 72


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def panels(
    titles: Sequence[str], height: float, labels: float = 0, sharey: bool = False
) -> list[Any]:
    """The axes of a grid, each with its title. `labels` is the inches that the rows' names take."""
    across = 2 if len(titles) == 4 else min(len(titles), 3)
    down = math.ceil(len(titles) / across)
    panel_width = max(min(WIDTH - labels, 4 * across) / across, 1.8)
    wrapped = [_wrapped(title, panel_width - 0.5) for title in titles]
    lines = max(title.count("\n") + 1 for title in wrapped)
    figure = new_figure(labels + across * panel_width, 0.3 + down * (height + 0.14 * lines))
    grid = figure.subplots(down, across, squeeze=False, sharey=sharey).ravel().tolist()
    for axes, title in zip(grid, wrapped, strict=False):
        axes.set_title(title, loc="left")
    for axes in grid[len(titles) :]:
        axes.remove()
    return grid[: len(titles)]


def _wrapped(title: str, width: float) -> str:
    """Names seldom have spaces, so a line may also end at a dot or an underscore."""
    letters = max(int(len(title) * width / max(inches([title]), 0.01)), 1)
    line = rf".{{1,{letters}}}(?:$|(?<=[ ._:-]))|.{{{letters}}}"
    return "\n".join(part.strip() for part in re.findall(line, title.strip()))


def name_rows(axes: Any, labels: Sequence[str], size: float = FONT_SIZE) -> None:
    """From the top down, on alternate bands."""
    axes.set_yticks(range(len(labels)), labels, fontsize=size)
    shade_rows(axes, len(labels))


def shade_rows(axes: Any, count: int) -> None:
    for row in range(0, count, 2):
        axes.axhspan(row - 0.5, row + 0.5, color=BAND, linewidth=0, zorder=0)
    axes.set_ylim(count - 0.5, -0.5)


def fills(rows: Sequence[Marked], colours: Sequence[str]) -> list[str]:
    """A dot that is not fit to report is hollow."""
    return ["white" if row.caution else colour for row, colour in zip(rows, colours, strict=True)]


def by_bonferroni(p_values: Sequence[float]) -> list[str]:
    """A colour for each test."""
    tests = max(sum(map(math.isfinite, p_values)), 1)
    return [ORANGE if p < 0.05 / tests else BLUE for p in p_values]


def embed_many_dots(grid: Iterable[Any], dots: int) -> None:
    """Many dots, with their bars and bands, become one image under the lines and text.

    An image for each panel would take a whole page of pixels each, until the PDF is written.
    """
    if dots <= MOST_VECTOR_DOTS:
        return
    for axes in grid:
        axes.set_facecolor("none")
        for marks in [*axes.patches, *axes.collections]:
            marks.remove()
            marks.set(rasterized=True, zorder=-1, in_layout=False)
            axes.figure.add_artist(marks)


def as_svg_and_pdf(figure: Figure, title: str) -> tuple[str, bytes]:
    """Neither holds a date, so the same run gives the same bytes."""
    svg, pdf = io.StringIO(), io.BytesIO()
    with rc_context({"svg.hashsalt": title}):  # A page's figures then share no clipping path.
        about = {"Title": title, "Date": None, "Creator": None, "Format": None, "Type": None}
        figure.savefig(svg, format="svg", metadata=about)
    figure.set_layout_engine("none")  # The second format keeps the layout of the first.
    figure.savefig(pdf, format="pdf", metadata={"Title": title, "CreationDate": None})
    return svg.getvalue(), pdf.getvalue()
