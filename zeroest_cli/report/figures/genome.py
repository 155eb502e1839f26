"""h2 along the genome, and against the chromosomes' lengths. Also the panel's frequencies."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from zeroest_cli.arrays import Array
from zeroest_cli.report.cells import reported
from zeroest_cli.report.figures.canvas import (
    BAND,
    BLUE,
    RULE,
    WIDTH,
    by_bonferroni,
    embed_many_dots,
    fills,
    inches,
    label,
    new_figure,
    panels,
)
from zeroest_cli.results import PartitionRow, RegionRow, Row
from zeroest_cli.study.variants.chromosomes import canonical, natural_order

_MANY_REGIONS = 300
_NAME_SIZE = 6
_NamedDot: TypeAlias = tuple[str, tuple[float, float]]


class Chromosome(NamedTuple):
    name: str
    row: Row | PartitionRow


def _name_chromosomes(axes: Any, names: Sequence[str], edges: Array) -> None:
    """A name with no room beside the last goes on a second line. Scaffolds may find neither."""
    per_inch, taken, ticks = edges[-1] / (WIDTH - 1), [-np.inf, -np.inf], {}
    for name, middle in zip(map(label, names), (edges[:-1] + edges[1:]) / 2, strict=True):
        reach = per_inch * (inches([name]) + 0.05) / 2
        if free := [line for line in (0, 1) if middle - reach > taken[line]]:
            taken[free[0]], ticks[middle] = middle + reach, "\n" * free[0] + name
    axes.set_xticks(list(ticks), list(ticks.values()))


def along_genome(tracks: Mapping[str, Sequence[RegionRow]]) -> Figure:
    """`tracks` has each one's title and regions."""
    ends: dict[str, int] = {}
    for entry in (entry for entries in tracks.values() for entry in entries):
        ends[canonical(entry.chrom)] = max(ends.get(canonical(entry.chrom), 1), entry.end)
    names = sorted(ends, key=natural_order)
    edges = np.cumsum([0] + [ends[name] for name in names])
    offset = dict(zip(names, edges.tolist(), strict=False))
    figure = new_figure(WIDTH, 0.5 + (1.9 if len(tracks) == 1 else 1.2) * len(tracks))
    stack = figure.subplots(len(tracks), squeeze=False, sharex=True)[:, 0]
    for axes, (title, entries) in zip(stack, tracks.items(), strict=True):
        rows, is_dense = [entry.row for entry in entries], len(entries) >= _MANY_REGIONS
        middles = [offset[canonical(e.chrom)] + (e.start + e.end) / 2 for e in entries]
        h2, _, lows, highs = np.transpose(list(map(reported, rows)))
        colours = by_bonferroni([row.p for row in rows])
        for index in range(0, len(names), 2):
            axes.axvspan(edges[index], edges[index + 1], color=BAND, linewidth=0, zorder=0)
        axes.axhline(0, color=RULE, linewidth=0.7)
        axes.vlines(middles, lows, highs, colours, linewidth=0.8, alpha=0.2 if is_dense else 0.7)
        size = 2 if is_dense else 10
        axes.scatter(middles, h2, size, fills(rows, colours), edgecolors=colours, zorder=3)
        axes.set(xlim=(-0.005 * edges[-1], 1.005 * edges[-1]), ylabel="h²")
        axes.set_title(title, loc="left")
    embed_many_dots(stack, sum(map(len, tracks.values())))
    _name_chromosomes(stack[-1], names, edges)
    stack[-1].set_xlabel("chromosome")
    return figure


def _show_lengths(
    axes: Any, chromosomes: Sequence[Chromosome], lengths: Sequence[float]
) -> list[_NamedDot]:
    """Returns the dots, with those that most deserve a name first."""
    rows = [chromosome.row for chromosome in chromosomes]
    h2, _, lows, highs = np.transpose(list(map(reported, rows)))
    axes.axhline(0, color=RULE, linewidth=0.5)
    ends, slope = np.array([0, 1.05 * max(lengths)]), h2.sum() / sum(lengths)
    axes.plot(ends, slope * ends, "--", color=RULE, linewidth=0.8)
    axes.vlines(lengths, lows, highs, BLUE, linewidth=0.7, alpha=0.5)
    axes.scatter(lengths, h2, 10, fills(rows, [BLUE] * len(rows)), edgecolors=BLUE, zorder=3)
    axes.set_xlim(0, 1.1 * max(lengths))
    axes.margins(y=0.1)
    axes.locator_params(nbins=5)
    furthest_first = np.argsort(-np.abs(h2 - slope * np.array(lengths)), kind="stable")
    return [(label(chromosomes[k].name), (lengths[k], h2[k])) for k in furthest_first]


def _name_dots(axes: Any, dots: Sequence[_NamedDot]) -> None:
    """Each name takes the first free corner of its dot. It needs the finished layout."""
    to_points, taken = 72 / axes.figure.dpi, list[Bbox]()
    frame = Bbox(to_points * axes.bbox.get_points())
    for name, dot in dots:
        (x, y), width = to_points * axes.transData.transform(dot), 72 * inches([name], _NAME_SIZE)
        for dx, dy in product((2.5, -2.5 - width), (2, -2 - _NAME_SIZE)):
            box = Bbox.from_bounds(x + dx, y + dy, width, _NAME_SIZE)
            is_inside = frame.contains(*box.min) and frame.contains(*box.max)
            if is_inside and not box.count_overlaps(taken):
                axes.annotate(
                    name,
                    dot,
                    (dx, dy),
                    textcoords="offset points",
                    size=_NAME_SIZE,
                    in_layout=False,
                )
                taken.append(box.padded(1.5))
                break


def by_length(traits: Mapping[str, Sequence[Chromosome]], bases: Mapping[str, int]) -> Figure:
    """A panel for each title. With no positions, a chromosome's length is its count of variants."""
    has_positions = all(bases.values())
    grid, dots = panels(list(traits), 2.8 if len(traits) == 1 else 1.9), []
    for axes, chromosomes in zip(grid, traits.values(), strict=True):
        lengths = [bases[c.name] / 1e6 if has_positions else c.row.variants for c in chromosomes]
        dots.append(_show_lengths(axes, chromosomes, lengths))
    figure = grid[0].figure
    figure.supxlabel(f"chromosome length ({'Mb' if has_positions else 'variants'})")
    figure.supylabel("h², with its 95% interval")
    figure.draw_without_rendering()
    for axes, of_panel in zip(grid, dots, strict=True):
        _name_dots(axes, of_panel)
    return figure


def frequencies(study: Array, panel: Array, whose: str, others: str) -> Figure:
    figure = new_figure(3.5, 2.9)
    axes = figure.subplots()
    *_, cells = axes.hist2d(
        panel, study, bins=100, range=[[0, 1], [0, 1]], cmin=1, norm="log", rasterized=True
    )
    axes.plot([0, 1], [0, 1], color=RULE, linewidth=0.7, zorder=0)
    axes.set(xlabel=f"allele frequency in {others}", ylabel=f"in {whose}", aspect="equal")
    figure.colorbar(cells, label="variants", format="%g").minorticks_off()
    return figure
