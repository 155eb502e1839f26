"""The one kind of figure that the validation draws: a row for each case, and a dot per method."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks import scenarios
from zeroest_cli.report.figures import canvas


def add_figure_option(parser):
    parser.add_argument("--figure", type=Path, help="a .png to draw")


def mean_and_error(by_cohort):
    """Of (cohorts, replicates), with two Monte Carlo errors."""
    return by_cohort.mean(), 2 * scenarios.mean_error(by_cohort)


def mean_and_sd(values):
    return values.mean(), values.std()


def dot_chart(path, cells, measure, reference):
    """`cells` maps (panel, row, series) to a value and the half-length of its bar."""
    titles, rows, series = (list(dict.fromkeys(part)) for part in zip(*cells, strict=True))
    with canvas.journal_style():
        height = 0.3 + (0.1 + 0.045 * len(series)) * len(rows)
        grid = canvas.panels(titles, height, canvas.inches(rows), sharey=True)
        dots = {}
        for (title, row, name), (value, error) in cells.items():
            k = series.index(name)
            place = rows.index(row) + 0.7 * (k - (len(series) - 1) / 2) / len(series)
            dots[name] = grid[titles.index(title)].errorbar(
                value, place, xerr=error, fmt="o", ms=3, lw=0.9, color=canvas.COLOURS[k]
            )[0]
        for axes in grid:
            canvas.name_rows(axes, rows)
            axes.axvline(reference, color="black", linewidth=0.6, zorder=1)
        limits = np.array([axes.get_xlim() for axes in grid])
        for axes in grid:
            axes.set_xlim(limits.min(), limits.max())
        figure = grid[0].figure
        figure.supxlabel(measure)
        figure.legend(dots.values(), dots, loc="outside upper center", ncols=5, frameon=False)
        figure.savefig(path, dpi=125)
