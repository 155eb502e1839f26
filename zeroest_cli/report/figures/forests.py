"""Forest plots: of the traits' h2, of their components, and of chosen pairs' correlations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from zeroest_cli.estimators.estimate import Z_95
from zeroest_cli.report.cells import Marked, reported
from zeroest_cli.report.figures.canvas import (
    COLOURS,
    GRID,
    RULE,
    WIDTH,
    fills,
    inches,
    label,
    name_rows,
    new_figure,
)
from zeroest_cli.results import ComponentRow, CorrelationRow, Row

MOST_BANDS = 150
MOST_SHARE_TRAITS = 60
_LEAST_AXIS = 4.0


class _Forest:
    """A band for each label, and in it a line for each of some `series`."""

    def __init__(self, labels: Sequence[str], series: Sequence[str]) -> None:
        self._labels, self._series, count = labels, series, len(series)
        # A single band has room to name its lines, and needs no legend.
        self._names_lines = len(labels) == 1 and count > 1
        pitch = 0.25 * count if self._names_lines else 0.08 + 0.08 * count
        width = max(WIDTH, _LEAST_AXIS + inches(series if self._names_lines else labels))
        self._figure = new_figure(width, 0.9 + pitch * len(labels))
        self.axes = self._figure.subplots()
        self._offsets = 0.8 * (np.arange(count) - (count - 1) / 2) / count

    def add(
        self,
        series: int,
        bands: Sequence[int],
        rows: Sequence[Marked],
        points: Sequence[tuple[float, float, float]],
        sizes: float | Sequence[float] = 20,
    ) -> list[float]:
        """One series, whose `points` each have a value and its limits. Returns their heights."""
        heights = [band + self._offsets[series] for band in bands]
        colour, (values, lows, highs) = COLOURS[series % len(COLOURS)], zip(*points, strict=True)
        self.axes.hlines(heights, lows, highs, colour, linewidth=1.1)
        faces = fills(rows, [colour] * len(rows))
        self.axes.scatter(values, heights, sizes, faces, edgecolors=colour, zorder=3)
        self.axes.plot([], [], "o", color=colour, markersize=4)
        for height in np.compress(np.isnan(values), heights):
            across = self.axes.get_yaxis_transform()
            self.axes.text(0.005, height, "NA", size=6, color=colour, va="center", transform=across)
        return heights

    def finish(self, measure: str, bounds: Sequence[float] = (0, 1)) -> Figure:
        axes, series = self.axes, self._series
        if self._names_lines:
            axes.set_yticks(self._offsets, series)
            axes.set_ylim(0.5, -0.5)
            axes.set_title(self._labels[0], loc="left")
        else:
            name_rows(axes, self._labels)
        if len(series) > 1 and not self._names_lines:
            columns = max(int(WIDTH / (0.7 + inches(series))), 1)
            self._figure.legend(
                axes.lines, series, loc="outside upper center", ncols=columns, frameon=False
            )
        for bound in bounds:
            axes.axvline(bound, color=RULE, linewidth=0.7, linestyle=":")
        axes.set_xlabel(f"{measure}, with its 95% interval")
        axes.grid(axis="x", color=GRID, linewidth=0.6)
        return self._figure


def heritabilities(rows: Sequence[Row], diseases: set[str]) -> Figure:
    traits = list(dict.fromkeys(row.trait for row in rows))
    are_all_diseases = diseases >= set(traits)
    labels = [label(t) + " (liability)" * (t in diseases and not are_all_diseases) for t in traits]
    estimators = list(dict.fromkeys(row.estimator for row in rows))
    forest = _Forest(labels, estimators)
    for series, estimator in enumerate(estimators):
        drawn = [row for row in rows if row.estimator == estimator]
        points = [(h2.h2, h2.low, h2.high) for h2 in map(reported, drawn)]
        sizes = [22 if row.headline else 8 for row in drawn]
        forest.add(series, [traits.index(row.trait) for row in drawn], drawn, points, sizes)
    # One chromosome's h2 would be lost on an axis that reaches 1.
    bounds = (0,) if all(reported(row).high < 0.2 for row in rows) else (0, 1)
    return forest.finish("h² on the liability scale" if are_all_diseases else "h²", bounds)


def shares(rows: Sequence[ComponentRow], with_reml: bool) -> Figure:
    traits = list(dict.fromkeys(row.trait for row in rows))
    components = list(dict.fromkeys(row.component for row in rows))
    forest = _Forest(list(map(label, traits)), list(map(label, components)))
    for series, component in enumerate(components):
        drawn = [row for row in rows if row.component == component]
        points = [(row.share, row.share_low, row.share_high) for row in drawn]
        heights = forest.add(series, [traits.index(row.trait) for row in drawn], drawn, points)
        if with_reml:
            remls = [row.reml_share for row in drawn]
            forest.axes.scatter(remls, heights, 12, "black", marker="x", linewidths=0.6, zorder=4)
    return forest.finish("share of the variance")


def correlations(pairs: Sequence[CorrelationRow]) -> Figure:
    forest = _Forest([f"{label(pair.trait1)} and {label(pair.trait2)}" for pair in pairs], ["rg"])
    points = [(p.rg, p.rg - Z_95 * p.rg_se, p.rg + Z_95 * p.rg_se) for p in pairs]
    forest.add(0, range(len(pairs)), pairs, points)
    return forest.finish("genetic correlation", bounds=(-1, 0, 1))
