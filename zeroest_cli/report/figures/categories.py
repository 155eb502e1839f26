"""The enrichments of categories, and the tests of a scan."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from zeroest_cli.estimators.estimate import Z_95
from zeroest_cli.report.cells import reported
from zeroest_cli.report.figures.canvas import (
    BLUE,
    FONT_SIZE,
    GRID,
    ORANGE,
    RULE,
    WIDTH,
    by_bonferroni,
    fills,
    inches,
    label,
    name_rows,
    new_figure,
    panels,
    shade_rows,
)
from zeroest_cli.results import PartitionRow, ScanRow

MOST_SCANNED = 40
_MANY_CATEGORIES = 30
_MOST_DOTS = 1200


def most_traits(categories: int) -> int:
    """In whole rows of three panels."""
    return 3 * min(max(_MOST_DOTS // (3 * categories), 1), 4)


def _show_enrichments(axes: Any, rows: Sequence[PartitionRow], heights: Sequence[int]) -> None:
    """A trait with no enrichments shows its categories' h2."""
    is_weak = not any(math.isfinite(row.enrichment) for row in rows)
    pairs = [reported(r)[:2] if is_weak else (r.enrichment, r.enrichment_se) for r in rows]
    (values, errors), colours = np.transpose(pairs), by_bonferroni([row.p for row in rows])
    lows, highs = values - Z_95 * errors, values + Z_95 * errors
    axes.axvline(null := int(not is_weak), color=RULE, linewidth=0.7)
    axes.hlines(heights, lows, highs, colours, linewidth=1.1)
    axes.scatter(values, heights, 14, fills(rows, colours), edgecolors=colours, zorder=3)
    # One tiny category's interval would otherwise squeeze all the others into a line.
    is_narrow = errors <= 5 * np.median(errors[errors > 0].tolist() or 0)
    shown = [null, *lows[is_narrow], *highs[is_narrow], *values]
    margin = 0.05 * (np.nanmax(shown) - np.nanmin(shown)) or 1
    left, right = axes.set_xlim(np.nanmin(shown) - margin, np.nanmax(shown) + margin)
    for edge, is_beyond, arrow in ((left, lows < left, "<"), (right, highs > right, ">")):
        for height in np.compress(is_beyond, heights):
            axes.plot(edge, height, arrow, color="black", markersize=3, clip_on=False)
    axes.set_xlabel("h² (weak total)" if is_weak else "enrichment")
    axes.locator_params("x", nbins=5)


def enrichments(traits: Mapping[str, Sequence[PartitionRow]]) -> Figure:
    """A panel for each title. Traits from different GWAS may lack each other's bins."""
    share = dict[str, float]()
    for row in (row for rows in traits.values() for row in rows):
        share.setdefault(row.category, row.share_variants)
    labels = [f"{label(name)} ({100 * part:.3g}%)" for name, part in share.items()]
    pitch, size = (0.2, FONT_SIZE) if len(share) <= _MANY_CATEGORIES else (0.11, 6)
    grid = panels(list(traits), 0.5 + pitch * len(share), inches(labels, size), sharey=True)
    for axes, rows in zip(grid, traits.values(), strict=True):
        _show_enrichments(axes, rows, [list(share).index(row.category) for row in rows])
        shade_rows(axes, len(share))
        axes.tick_params("y", labelsize=size)
    grid[0].set_yticks(range(len(share)), labels)
    return grid[0].figure


def scan(rows: Sequence[ScanRow], name_traits: bool) -> Figure:
    labels = [f"{label(row.trait)}: " * name_traits + label(row.category) for row in rows]
    figure = new_figure(max(WIDTH, 3.5 + inches(labels)), 0.7 + 0.16 * len(rows))
    axes, colours = figure.subplots(), [ORANGE if row.q < 0.05 else BLUE for row in rows]
    evidence, heights = [-math.log10(max(row.p, 1e-300)) for row in rows], range(len(rows))
    axes.hlines(heights, 0, evidence, colours, linewidth=1.1)
    axes.scatter(evidence, heights, 16, fills(rows, colours), edgecolors=colours, zorder=3)
    name_rows(axes, labels)
    axes.set_xlabel("-log10 p, for a coefficient of zero")
    axes.grid(axis="x", color=GRID, linewidth=0.6)
    return figure
