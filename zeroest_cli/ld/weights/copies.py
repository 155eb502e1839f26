"""Variants that are copies of one another, as a third of those in sequence data can be.

m copies act on the filter and on the scores as one variant of m times the variance, and that
variant's weight is each copy's own. So they are merged. The same stretch of the genome then fits
in a narrower window, whose solve is cubic in its width.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.ld.band import BLOCK, MAX_CONTEXT
from zeroest_cli.ld.windows import Segment

FINGERPRINTS = 4
# Copies are merged only within tiles, as one place must stand for them all.
_TILE = MAX_CONTEXT // 2
# Of a fingerprint's usual size. One sample of a million moves it by ten times as much.
_SAME = 1e-4


def are_dense(segments: Sequence[Segment]) -> bool:
    """Whether most windows are cut short by the limit on their width."""
    contexts = [window.start - window.first for s in segments for window in s.windows]
    return bool(np.median(contexts) >= MAX_CONTEXT)


class Copies(NamedTuple):
    kept: Array  # The first variant of each set of copies.
    of_variant: Array  # Each variant's set.

    @classmethod
    def none(cls, variants: int) -> Self:
        return cls(np.arange(variants), np.arange(variants))

    @classmethod
    def find(cls, fingerprints: Array, chromosome: Array) -> Self:
        """`fingerprints` is V'X for a few random vectors V. Either allele may have been counted."""
        fingerprints = fingerprints * np.sign(fingerprints[0])
        variants = np.arange(len(chromosome))
        order = np.lexsort((fingerprints[0], variants // _TILE, chromosome))
        gaps = np.abs(np.diff(fingerprints[:, order], axis=1)).max(axis=0)
        is_apart = (np.diff(order // _TILE) != 0) | (np.diff(chromosome[order]) != 0)
        begins_set = np.r_[True, is_apart | (gaps > _SAME * np.abs(fingerprints).mean())]
        first = np.empty_like(variants)
        first[order] = np.minimum.reduceat(order, np.flatnonzero(begins_set))[
            begins_set.cumsum() - 1
        ]
        return cls(*np.unique(first, return_inverse=True))

    @property
    def counts(self) -> Array:
        return np.bincount(self.of_variant)

    @property
    def most_context(self) -> int:
        """In merged variants: what reaches about as far as the limit did, in two whole blocks."""
        share = len(self.kept) / len(self.of_variant)
        return 2 * BLOCK * math.ceil(0.95 * share * MAX_CONTEXT / (2 * BLOCK))
