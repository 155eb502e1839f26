"""Ranks. SciPy's rankdata gives the same, but importing scipy.stats takes 0.7 s."""

import numpy as np

from zeroest_cli.arrays import Array


def mean_ranks(values: Array) -> Array:
    """Counted from one. Ties share their mean rank."""
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[level]
