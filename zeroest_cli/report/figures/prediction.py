"""The figures of `predict` and of `power`."""

import math
from collections.abc import Sequence
from itertools import groupby, islice
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from zeroest_cli.estimators.power.planned import WANTED_POWER
from zeroest_cli.report.cells import mark_of
from zeroest_cli.report.figures.canvas import (
    BLUE,
    COLOURS,
    GRID,
    RULE,
    WIDTH,
    embed_many_dots,
    label,
    new_figure,
    panels,
)
from zeroest_cli.results import Result

MOST_POINTS = 5000


def _show_trait(axes: Any, result: Result, number: int) -> None:
    trait, samples = result.predictions[number], len(result.values) // len(result.predictions)
    rows = map(result.values.__getitem__, range(number * samples, (number + 1) * samples))
    every = math.ceil(trait.phenotyped / MOST_POINTS)
    drawn = list(islice((row for row in rows if row.phenotyped), 0, None, every))
    predicted = [row.held_out if result.accuracy else row.value for row in drawn]
    opacity = min(15 / math.sqrt(len(drawn)), 0.8)
    observed = [row.observed for row in drawn]
    axes.scatter(predicted, observed, 6, BLUE, alpha=opacity, linewidths=0)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    axes.axline((0, 0), slope=1, color="#555555", linewidth=0.8, linestyle="--")
    axes.locator_params(nbins=5)


def predicted_and_observed(result: Result, traits: Sequence[int]) -> Figure:
    """A panel for each of the `traits`, which go by their places in the result."""
    titles = []
    for number in traits:
        row = result.predictions[number]
        accuracy = f": r = {result.accuracy[number].r:.2f}" if result.accuracy else ""
        titles.append(label(row.trait) + mark_of(row) + accuracy)
    grid = panels(titles, 2.8 if len(traits) == 1 else 1.9)
    for axes, number in zip(grid, traits, strict=True):
        _show_trait(axes, result, number)
    embed_many_dots(grid, sum(result.predictions[number].phenotyped for number in traits))
    figure = grid[0].figure
    figure.supxlabel("value from the other folds" if result.accuracy else "value")
    figure.supylabel("observed, net of covariates")
    return figure


def power_curves(result: Result) -> Figure:
    h2_name = "liability h²" if result.settings["prevalence"] else "h²"
    figure = new_figure(WIDTH, 3.2)
    both = figure.subplots(1, 2, sharex=True)
    for index, (h2, of_h2) in enumerate(groupby(result.power_curve, lambda row: row.h2)):
        rows, dots = list(of_h2), [row for row in result.power if row.h2 == h2]
        colour, dashes = COLOURS[index % len(COLOURS)], ["-", "--", ":"][index // len(COLOURS) % 3]
        for axes, column in zip(both, ("power", "h2_se"), strict=True):
            for drawn, style in ((rows, dashes), (dots, "o")):
                heights = [getattr(row, column) for row in drawn]
                axes.plot([row.n for row in drawn], heights, style, color=colour, markersize=4)
        both[0].plot([], [], dashes, color=colour, label=f"{h2_name} = {h2:g}")
    both[0].axhline(WANTED_POWER, color=RULE, linewidth=0.7, linestyle=":")
    both[0].set(ylabel="power", ylim=(0, 1.03), xscale="log")
    both[0].yaxis.set_major_formatter(PercentFormatter(1))
    both[1].set(ylabel=f"standard error of {h2_name}", yscale="log")
    for axis, style in ((both[0].xaxis, "{x:,.0f}"), (both[1].yaxis, "{x:g}")):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=6))
        axis.set_major_formatter(StrMethodFormatter(style))
        axis.set_minor_formatter(NullFormatter())
    for axes in both:
        axes.set_xlabel("samples")
        axes.grid(color=GRID, linewidth=0.6)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure
