"""Which traits' samples are alike enough to share their probes.

Among unrelated people of one population, what the probes measure depends on a set of samples
through its size, and hardly on who is in it. So a few sets run probes, and those whose sizes lie
between two of them take a weighted mean of their results.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.study.phenotypes.traits import Trait

Lending: TypeAlias = dict[int, tuple[tuple[int, float], ...]]
"""For each pattern of samples that borrows, by its number: its lenders', with their shares."""

_WIDEST_GAP = 1.1
# Of a set's mean diagonal of K, against everyone's. A batch or an ancestry of its own moves it.
_UNUSUAL_DIAGONAL = 0.01


def find_lenders(
    patterns: Sequence[Sequence[Trait]], diagonal: Array, least_samples: int
) -> Lending:
    sizes = {}
    for number, traits in enumerate(patterns):
        in_set = diagonal[~np.isnan(traits[0].values)]
        is_usual = abs(in_set.mean() / diagonal.mean() - 1) < _UNUSUAL_DIAGONAL
        if is_usual and len(in_set) >= least_samples:
            sizes[number] = len(in_set)
    order, lending, low = sorted(sizes, key=sizes.__getitem__), Lending(), 0
    ascending = np.array([sizes[number] for number in order])
    while low < len(order) - 1:
        high = max(
            int(np.searchsorted(ascending, _WIDEST_GAP * ascending[low], "right")) - 1, low + 1
        )
        gap = int(ascending[high] - ascending[low])
        for between in range(low + 1, high):
            share = float(ascending[between] - ascending[low]) / gap if gap else 0.5
            lending[order[between]] = (order[low], 1 - share), (order[high], share)
        low = high
    return lending
