"""The heat map of genetic correlations."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from zeroest_cli.report.figures.canvas import FONT_SIZE, inches, label
from zeroest_cli.results import CorrelationRow

MOST_TRAITS = 50
_LEAST_CELL, _LARGEST_CELL, _USUAL_SIDE = 0.25, 0.6, 5.0  # In inches.


def _similar_together(traits: Sequence[str], pairs: Sequence[CorrelationRow]) -> list[str]:
    from scipy.cluster import hierarchy

    place, matrix = {name: k for k, name in enumerate(traits)}, np.zeros((len(traits),) * 2)
    for pair in pairs:
        first, second = place[pair.trait1], place[pair.trait2]
        matrix[first, second] = matrix[second, first] = pair.rg
    distances = 1 - np.clip(np.nan_to_num(matrix), -1, 1)[np.triu_indices(len(traits), 1)]
    return [traits[k] for k in hierarchy.leaves_list(hierarchy.linkage(distances, "average"))]


def _cell_text(pair: CorrelationRow, tests: int) -> str:
    value = f"{pair.rg:z.2f}" if math.isfinite(pair.rg) else "NA"
    stars = "**" if pair.p < 0.05 / tests else "*" if pair.p < 0.05 else ""
    return f"{value}\n{stars}{'!' * bool(pair.caution)}".strip()


def heat_map(traits: Sequence[str], pairs: Sequence[CorrelationRow], tests: int) -> Figure:
    """The lower triangle. `tests` counts all the run's pairs, drawn or not."""
    traits, count = _similar_together(traits, pairs), len(traits)
    cell = min(max(_USUAL_SIDE / count, _LEAST_CELL), _LARGEST_CELL)
    size, side = min(FONT_SIZE, 22 * cell), cell * (count - 1)
    # Labels and the colour bar lie outside the figure's own area, which grows as it is saved.
    figure = Figure(figsize=(side, side))
    axes = figure.add_axes((0, 0, 1, 1), frame_on=False)
    place, matrix = {name: k for k, name in enumerate(traits)}, np.full((count, count), np.nan)
    for pair in pairs:
        column, row = sorted((place[pair.trait1], place[pair.trait2]))
        matrix[row, column] = pair.rg
        ink = "white" if abs(pair.rg) > 0.65 else "black"
        text = _cell_text(pair, tests)
        axes.text(
            column, row, text, size=size, color=ink, ha="center", va="center", linespacing=0.9
        ).set_in_layout(False)
    across, down = np.arange(count - 1), np.arange(1, count)
    cells = axes.pcolor(
        np.arange(count) - 0.5,
        np.arange(count) + 0.5,
        np.ma.masked_invalid(matrix[1:, :-1]),
        cmap=colormaps["RdBu_r"],
        vmin=-1,
        vmax=1,
        edgecolors="white",
        linewidth=0.4,
    )
    labels, label_size = list(map(label, traits)), min(FONT_SIZE, 28 * cell)
    axes.set_xticks(across, labels[:-1], fontsize=label_size)
    if inches(labels, label_size) > cell:
        for name in axes.get_xticklabels():
            name.set(rotation=45, ha="right", va="center", rotation_mode="anchor")
    axes.set_yticks(down, labels[1:], fontsize=label_size)
    axes.tick_params(length=0, pad=5)
    axes.set(xlim=(-0.5, count - 1.5), ylim=(count - 0.5, 0.5))
    length = min(max(side / 2, 1.4), 2.5) / side
    left = 1 + 0.2 / side if count < 8 else 1 - 0.8 / side
    bar = figure.add_axes((left, max(1 - length, 0), 0.12 / side, length))
    figure.colorbar(cells, cax=bar, label="genetic correlation", ticks=(-1, -0.5, 0, 0.5, 1))
    return figure
