"""The report's figures, as PNG. They are drawn without pyplot, so no display is needed."""

import io
import math
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import Z_95
from zeroest_cli.report.escaping import printable
from zeroest_cli.results import ComponentRow, CorrelationRow, PartitionRow, RegionRow, Row
from zeroest_cli.study.variants.chromosomes import canonical, natural_order

MOST_FOREST_TRAITS = 150
MOST_GENOME_TRAITS = 12
MOST_HEAT_MAP_TRAITS = 100
MOST_PARTITION_TRAITS = 6
MOST_SHARE_TRAITS = 60
WIDTH = 9.0
# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999999", "#000000")
# A dollar sign in a trait's name must not start a formula.
STYLE = rc_context(
    {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
)


def short_label(text: str, longest: int = 32) -> str:
    text = printable(text)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _fills(rows: Sequence[Row | PartitionRow | ComponentRow], colours: Sequence[str]) -> list[str]:
    return ["white" if row.caution else colour for row, colour in zip(rows, colours, strict=True)]


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return image.getvalue()


class _Intervals:
    """A forest plot: a band for each trait, and in it a line for each of some `series`."""

    def __init__(self, traits: Sequence[str], series: Sequence[str]) -> None:
        self._traits, self._series, count = traits, series, len(series)
        pitch = 0.3 * count if len(traits) == 1 else 0.1 + 0.09 * count
        self._figure = Figure(figsize=(WIDTH, 0.9 + pitch * len(traits)), layout="constrained")
        self.axes = self._figure.subplots()
        self._offsets = 0.8 * (np.arange(count) - (count - 1) / 2) / count

    def add(
        self,
        index: int,
        rows: Sequence[Row | ComponentRow],
        points: Sequence[tuple[float, float, float]],
        sizes: Sequence[int],
    ) -> list[float]:
        """One series, whose `points` each have a value and its limits. Returns their heights."""
        heights = [self._traits.index(row.trait) + self._offsets[index] for row in rows]
        colour, (values, lows, highs) = COLOURS[index % len(COLOURS)], zip(*points, strict=True)
        self.axes.hlines(heights, lows, highs, colour, linewidth=1.3)
        fills = _fills(rows, [colour] * len(rows))
        self.axes.scatter(values, heights, sizes, fills, edgecolors=colour, zorder=3)
        self.axes.plot([], [], "o", color=colour, markersize=4, label=self._series[index])
        return heights

    def finish(self, label: str) -> bytes:
        axes, traits = self.axes, self._traits
        if len(traits) == 1:
            axes.set_yticks(self._offsets, self._series)
            axes.set_title(short_label(traits[0]), loc="left")
        else:
            axes.set_yticks(range(len(traits)), map(short_label, traits))
            for index in range(0, len(traits), 2):
                axes.axhspan(index - 0.5, index + 0.5, color="#f2f4f6", zorder=0)
            columns = min(len(self._series), 8)
            self._figure.legend(loc="outside upper center", ncols=columns, frameon=False)
        for bound in (0, 1):
            axes.axvline(bound, color="#888888", linewidth=0.7, linestyle=":")
        axes.set(ylim=(len(traits) - 0.5, -0.5), xlabel=label)
        axes.grid(axis="x", color="#e3e6ea", linewidth=0.6)
        axes.set_axisbelow(True)
        return as_png(self._figure)


@STYLE
def forest(rows: Sequence[Row]) -> bytes:
    traits = list(dict.fromkeys(row.trait for row in rows))[:MOST_FOREST_TRAITS]
    rows = [row for row in rows if row.trait in traits]
    names = list(dict.fromkeys(row.estimator for row in rows))
    chart = _Intervals(traits, names)
    for index, name in enumerate(names):
        drawn = [row for row in rows if row.estimator == name]
        points = [(row.h2, row.h2_low, row.h2_high) for row in drawn]
        chart.add(index, drawn, points, [30 if row.headline else 12 for row in drawn])
    return chart.finish("h², with its 95% interval")


@STYLE
def shares(rows: Sequence[ComponentRow], with_reml: bool) -> bytes:
    traits = list(dict.fromkeys(row.trait for row in rows))[:MOST_SHARE_TRAITS]
    names = list(dict.fromkeys(row.component for row in rows))
    chart = _Intervals(traits, list(map(short_label, names)))
    for index, name in enumerate(names):
        drawn = [row for row in rows if row.component == name and row.trait in traits]
        points = [(row.share, row.share_low, row.share_high) for row in drawn]
        heights = chart.add(index, drawn, points, [30] * len(drawn))
        if with_reml:
            remls = [row.reml_share for row in drawn]
            chart.axes.scatter(remls, heights, 16, "black", marker="x", linewidths=0.7, zorder=4)
    return chart.finish("share of the variance, with its 95% interval")


@STYLE
def frequencies(study: Array, panel: Array) -> bytes:
    figure = Figure(figsize=(4.8, 3.9), layout="constrained")
    axes = figure.subplots()
    *_, cells = axes.hist2d(
        panel, study, bins=100, range=[[0, 1], [0, 1]], cmin=1, norm="log", cmap="viridis"
    )
    axes.plot([0, 1], [0, 1], color="#888888", linewidth=0.7, zorder=0)
    axes.set(xlabel="allele frequency in the panel", ylabel="in the study", aspect="equal")
    figure.colorbar(cells, label="variants", format="%g").minorticks_off()
    return as_png(figure)


@STYLE
def along_genome(entries: Sequence[RegionRow], one_track: bool) -> bytes:
    """A track per trait, or one for all of them when each region has its own trait."""
    ends: dict[str, int] = {}
    for entry in entries:
        ends[canonical(entry.chrom)] = max(ends.get(canonical(entry.chrom), 1), entry.end)
    names = sorted(ends, key=natural_order)
    edges = np.cumsum([0] + [ends[name] for name in names])
    offset = dict(zip(names, edges.tolist(), strict=False))
    tracks: dict[str, list[RegionRow]] = {}
    for entry in entries:
        tracks.setdefault("each region's own trait" if one_track else entry.row.trait, []).append(
            entry
        )
    figure = Figure(figsize=(WIDTH, 0.7 + 1.7 * len(tracks)), layout="constrained")
    for axes, name in zip(figure.subplots(len(tracks), squeeze=False)[:, 0], tracks, strict=True):
        rows = [entry.row for entry in tracks[name]]
        middles = [offset[canonical(e.chrom)] + (e.start + e.end) / 2 for e in tracks[name]]
        colours = [COLOURS[5] if row.p < 0.05 / len(rows) else COLOURS[0] for row in rows]
        for index in range(0, len(names), 2):
            axes.axvspan(edges[index], edges[index + 1], color="#f2f4f6", zorder=0)
        axes.axhline(0, color="#888888", linewidth=0.7)
        lows, highs = [row.h2_low for row in rows], [row.h2_high for row in rows]
        axes.vlines(
            middles, lows, highs, colours, linewidth=1, alpha=0.7 if len(rows) < 300 else 0.2
        )
        size, fills = 14 if len(rows) < 300 else 3, _fills(rows, colours)
        axes.scatter(middles, [row.h2 for row in rows], size, fills, edgecolors=colours, zorder=3)
        every = math.ceil(len(names) / 30)
        axes.set_xticks(((edges[:-1] + edges[1:]) / 2)[::every], map(short_label, names[::every]))
        axes.set(xlim=(0, edges[-1]), ylabel="h²")
        axes.set_title(short_label(name), loc="left")
    axes.set_xlabel("chromosome")
    return as_png(figure)


def _show_enrichments(axes: Any, rows: Sequence[PartitionRow]) -> None:
    """A trait with no enrichments shows its categories' h2."""
    weak = not any(math.isfinite(row.enrichment) for row in rows)
    pairs = [(r.h2, r.h2_se) if weak else (r.enrichment, r.enrichment_se) for r in rows]
    (values, errors), heights = np.transpose(pairs), np.arange(len(rows))
    tests = max(sum(math.isfinite(row.p) for row in rows), 1)
    colours = [COLOURS[5] if row.p < 0.05 / tests else COLOURS[0] for row in rows]
    lows, highs = values - Z_95 * errors, values + Z_95 * errors
    axes.axvline(null := int(not weak), color="#888888", linewidth=0.7)
    axes.hlines(heights, lows, highs, colours, linewidth=1.3)
    axes.scatter(values, heights, 18, _fills(rows, colours), edgecolors=colours, zorder=3)
    # One tiny category's interval would otherwise squeeze all the others into a line.
    if (shown := errors <= 10 * np.median(errors[errors > 0].tolist() or 0)).any():
        low, high = min(lows[shown].min(), null), max(highs[shown].max(), null)
        margin = 0.05 * (high - low) or 1
        axes.set_xlim(low - margin, high + margin)
    for height in heights[::2]:
        axes.axhspan(height - 0.5, height + 0.5, color="#f2f4f6", zorder=0)
    axes.set_xlabel("h², as the total is too weak" if weak else "enrichment")
    axes.set_title(short_label(rows[0].trait), loc="left")


@STYLE
def enrichments(traits: Sequence[Sequence[PartitionRow]]) -> bytes:
    """A panel for each trait. All have the same categories."""
    count, across = len(traits[0]), 2 if len(traits) == 4 else min(len(traits), 3)
    down, pitch = math.ceil(len(traits) / across), 0.25 if count <= 30 else 0.13
    figure = Figure(figsize=(WIDTH, down * (0.9 + pitch * count)), layout="constrained")
    panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, rows in zip(panels, traits, strict=False):
        _show_enrichments(axes, rows)
        axes.tick_params("y", labelsize=9 if count <= 30 else 7)
    for axes in panels[len(traits) :]:
        axes.remove()
    labels = [
        f"{short_label(row.category, 50)} ({100 * row.share_variants:.3g}%)" for row in traits[0]
    ]
    panels[0].set_yticks(range(count), labels)
    panels[0].set_ylim(count - 0.5, -0.5)
    return as_png(figure)


@STYLE
def heat_map(
    traits: Sequence[str], pairs: Sequence[CorrelationRow], unfit: Collection[str] = ()
) -> bytes:
    from scipy.cluster import hierarchy

    index = {name: k for k, name in enumerate(traits[:MOST_HEAT_MAP_TRAITS])}
    matrix = np.eye(len(index))
    for pair in (p for p in pairs if p.trait1 in index and p.trait2 in index):
        row, column = index[pair.trait1], index[pair.trait2]
        matrix[row, column] = matrix[column, row] = pair.rg
    distances = 1 - np.clip(np.nan_to_num(matrix), -1, 1)[np.triu_indices(len(index), 1)]
    order = hierarchy.leaves_list(hierarchy.linkage(distances, "average"))
    matrix = matrix[np.ix_(order, order)]
    labels = [short_label(traits[k]) + " !" * (traits[k] in unfit) for k in order]
    side = min(WIDTH, 3 + 0.4 * len(index))
    figure = Figure(figsize=(side, 0.85 * side), layout="constrained")
    axes = figure.subplots()
    axes.set_facecolor("#c8c8c8")
    cells = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    size = min(9, 340 / len(index))
    axes.set_xticks(
        range(len(index)), labels, rotation=90 if len(index) > 10 else 30, fontsize=size
    )
    axes.set_yticks(range(len(index)), labels, fontsize=size)
    for (row, column), value in np.ndenumerate(matrix) if len(index) <= 10 else ():
        text = f"{value:.2f}" if math.isfinite(value) else "NA"
        axes.text(
            column,
            row,
            text,
            ha="center",
            va="center",
            color="white" if abs(value) > 0.6 else "black",
        )
    figure.colorbar(cells, label="genetic correlation", shrink=0.6)
    return as_png(figure)
