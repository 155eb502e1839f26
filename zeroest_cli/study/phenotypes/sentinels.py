"""Numbers that stand apart from the rest of a column, as codes for missing do."""

import re

import numpy as np

from zeroest_cli.arrays import Array

_MOST_CODES, _FEWEST_REPEATS = 6, 3
# What surveys and biobanks use: 9, 99.9, 997, 77, 8888 and so on.
_CUSTOMARY = re.compile(r"9+(\.9+)?|9+[5-8]|7{2,}|8{2,}|6{3,}|1{4,}")


def _customary(value: float) -> bool:
    return bool(_CUSTOMARY.fullmatch(f"{abs(value):.12g}"))


def _runs_below_zero(levels: Array, counts: Array, size: int) -> bool:
    """Whether the first `size` levels, which are negative, are the tail of a scale."""
    sd = np.sqrt(np.cov(levels[size:], aweights=counts[size:], bias=True))
    if counts[:size].max() <= 4 and counts[size] <= 10:  # A thin tail, which has holes.
        return bool(levels[size] - levels[size - 1] < sd and levels[0] > -2 * sd)
    # A thick one goes on in even steps, and has no cliff at zero.
    steps = np.diff(levels[max(size - 2, 0) : size + 2])
    even = np.ptp(steps) == 0 and not (levels % 1).any() and counts[size - 1] > 0.02 * counts[size]
    fades = len(levels) > 4 and counts[size - 1] < counts[size] < counts[size + 1]
    return bool(even and (size > 1 or fades))


def _negative_codes(levels: Array, counts: Array) -> Array:
    """A few negative whole numbers in a column that is otherwise not, as UK Biobank's -1 and -3."""
    size = int(np.searchsorted(levels, 0))
    few = 0 < size <= min(_MOST_CODES, len(levels) - 2) and not (levels[:size] % 1).any()
    coded = few and counts[:size].sum() > 1 and not _runs_below_zero(levels, counts, size)
    return levels[: size * coded]


def _far_codes(levels: Array, counts: Array) -> Array:
    """The last few levels, if a gap parts them from the rest. `levels` may rise or fall."""
    if not len(levels) or (counts[-1] < _FEWEST_REPEATS and not _customary(levels[-1])):
        return levels[:0]  # Most columns end so, and a study may have thousands.
    for size in range(min(_MOST_CODES, len(levels) - 2), 0, -1):
        rest, weights = levels[:-size], counts[:-size]
        gap, steps = abs(levels[-size] - rest[-1]), np.abs(np.diff(rest))
        sd = np.sqrt(np.cov(rest, aweights=weights, bias=True))
        if gap < 0.5 * sd or gap < 2 * (step := np.median(steps)):
            continue
        far = gap > 3 * sd and gap >= 3 * step
        # Any other number needs more evidence: a dose of 0, 10 or 100 is no code.
        alone = far and len(rest) >= 5 and gap > 3 * np.median(steps[-5:]) and gap > steps.max()
        like_codes = (
            count >= 5 or (far and (count > 1 or (abs(value) >= 99 and gap > 6 * sd)))
            if _customary(value) or (abs(value) in (7, 8) and _customary(levels[-1]))
            else alone and count >= _FEWEST_REPEATS and count > 2 * np.median(weights[-5:]) - 1
            for value, count in zip(levels[-size:], counts[-size:], strict=True)
        )
        if all(like_codes):
            return levels[-size:]
    return levels[:0]


def _third_class(levels: Array, counts: Array) -> Array:
    """Beside two classes, a rarer "do not know" that skips a number: 0, 1 and 3."""
    binary = len(levels) == 3 and levels[:2].tolist() in ([0, 1], [1, 2])
    skips = binary and levels[2] - levels[1] >= 2 and 5 <= counts[2] < counts[:2].min() / 2
    return levels[2:] if skips else levels[:0]


def sentinels(values: Array) -> dict[float, int]:
    """Each value that looks like a code, and how often it occurs."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) == 2:
        coded = np.array([abs(level) >= 99 and _customary(level) for level in levels])
        coded &= np.ptp(levels) > 10
    else:
        coded = np.isin(levels, [*_negative_codes(levels, counts), *_third_class(levels, counts)])
        # One end's codes widen the spread that the other's are judged by, so each gets two turns.
        for way in (1, -1, 1):
            coded |= np.isin(levels, _far_codes(levels[~coded][::way], counts[~coded][::way]))
    return dict(zip(levels[coded].tolist(), counts[coded].tolist(), strict=True))
