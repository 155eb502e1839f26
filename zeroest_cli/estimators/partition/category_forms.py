"""Sums of the variants' scores u = X'a, under each column of the effect model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array

_STRETCHES, _SHORTEST_STRETCH = 100, 100


def add_pairs(pairs: Array, columns: Array, scores: Array) -> None:
    """Add u_b' diag(column) u_c to (columns, b, c), for (variants, probes) scores."""
    members, own = np.zeros(0, bool), scores
    for matrix, column in zip(pairs, columns, strict=True):
        # A category's columns follow one another, and are zero outside it.
        if not np.array_equal(members, column != 0):
            own = scores[members := column != 0]
        matrix += own.T @ (column[members, None] * own)


@dataclass(frozen=True)
class StretchForms:
    """The sums of F u^2 in each stretch of the genome. The last column of F is a constant."""

    edges: Array
    sums: Array  # (vectors, stretches, columns + 1)

    @classmethod
    def empty(cls, variants: int, columns: int, vectors: int) -> Self:
        count = stretch_count(variants)
        edges = np.linspace(0, variants, count + 1).astype(int)
        return cls(edges, np.zeros((vectors, count, columns + 1)))

    def add(self, start: int, columns: Array, squares: Array) -> None:
        """For the variants from `start` on."""
        edges = np.clip(self.edges - start, 0, len(squares))
        for k in np.flatnonzero(np.diff(edges)):
            own = squares[(span := slice(edges[k], edges[k + 1]))].astype(float)
            self.sums[:, k, :-1] += own.T @ columns[:, span].T
            self.sums[:, k, -1] += own.sum(axis=0)


def stretch_count(variants: int) -> int:
    return max(min(_STRETCHES, variants // _SHORTEST_STRETCH), 1)


def noise_columns(diagonal: Array) -> Array:
    """(columns, samples): the residual variance is a constant, plus any multiple of K's diagonal.

    So a few badly called samples cannot act through it, nor can the unequal weights of PCGC.
    """
    varies = diagonal.std() > 1e-4 * diagonal.mean()
    standard = [(diagonal - diagonal.mean()) / diagonal.std()] if varies else []
    return np.array([np.ones(len(diagonal)), *standard])
