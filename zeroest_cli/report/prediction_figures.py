"""The figures of `predict` and of `power`."""

import math
from itertools import groupby, islice
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from zeroest_cli.estimators.power.planned import WANTED_POWER
from zeroest_cli.report.cells import mark_of
from zeroest_cli.report.figures import COLOURS, STYLE, WIDTH, as_png, short_label
from zeroest_cli.results import Result

MOST_SCATTER_TRAITS = 12
MOST_POINTS = 5000


def _show_trait(axes: Any, result: Result, number: int) -> None:
    trait, samples = result.predictions[number], len(result.values) // len(result.predictions)
    rows = map(result.values.__getitem__, range(number * samples, (number + 1) * samples))
    every = math.ceil(trait.phenotyped / MOST_POINTS)
    drawn = list(islice((row for row in rows if row.phenotyped), 0, None, every))
    predicted = [row.held_out if result.accuracy else row.value for row in drawn]
    opacity = min(15 / math.sqrt(len(drawn)), 0.8)
    observed = [row.observed for row in drawn]
    axes.scatter(predicted, observed, 8, COLOURS[0], alpha=opacity, linewidths=0)
    accuracy = f": r = {result.accuracy[number].r:.2f}" if result.accuracy else ""
    axes.set_title(short_label(trait.trait, 24) + mark_of(trait) + accuracy, loc="left", fontsize=9)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    axes.axline((0, 0), slope=1, color="#555555", linewidth=0.8, linestyle="--")
    axes.locator_params(nbins=5)


@STYLE
def predicted_and_observed(result: Result) -> bytes:
    """A panel for each of the first traits that have values."""
    traits = [k for k, row in enumerate(result.predictions) if row.reml_h2 > 0]
    del traits[MOST_SCATTER_TRAITS:]
    across = 2 if len(traits) == 4 else min(len(traits), 3)
    down, width = math.ceil(len(traits) / across), min(WIDTH, 1.5 + 3.4 * across)
    figure = Figure(figsize=(width, 0.4 + 0.8 * down * width / across), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False).ravel()
    for axes, number in zip(panels, traits, strict=False):
        _show_trait(axes, result, number)
    for axes in panels[len(traits) :]:
        axes.remove()
    figure.supxlabel("value from the other folds" if result.accuracy else "value", fontsize=9)
    figure.supylabel("observed, net of covariates", fontsize=9)
    return as_png(figure)


@STYLE
def power_curves(result: Result) -> bytes:
    h2_name = "liability h²" if result.settings["prevalence"] else "h²"
    figure = Figure(figsize=(WIDTH, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True)
    for index, (h2, of_h2) in enumerate(groupby(result.power_curve, lambda row: row.h2)):
        rows, dots = list(of_h2), [row for row in result.power if row.h2 == h2]
        colour, dashes = COLOURS[index % len(COLOURS)], ["-", "--", ":"][index // len(COLOURS) % 3]
        for axes, column in zip(panels, ("power", "h2_se"), strict=True):
            for drawn, style in ((rows, dashes), (dots, "o")):
                heights = [getattr(row, column) for row in drawn]
                axes.plot([row.n for row in drawn], heights, style, color=colour, markersize=4)
        panels[0].plot([], [], dashes, color=colour, label=f"{h2_name} = {h2:g}")
    panels[0].axhline(WANTED_POWER, color="#888888", linewidth=0.7, linestyle=":")
    panels[0].set(ylabel="power", ylim=(0, 1.03), xscale="log")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    panels[1].set(ylabel=f"standard error of {h2_name}", yscale="log")
    for axis, style in ((panels[0].xaxis, "{x:,.0f}"), (panels[1].yaxis, "{x:g}")):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=6))
        axis.set_major_formatter(StrMethodFormatter(style))
        axis.set_minor_formatter(NullFormatter())
    for axes in panels:
        axes.set_xlabel("samples")
        axes.grid(color="#e3e6ea", linewidth=0.6)
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return as_png(figure)
