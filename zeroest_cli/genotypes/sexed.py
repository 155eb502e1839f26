"""A block with variants on X, whose males and females are scaled apart."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.block import GenotypeBlock


class SexedBlock(GenotypeBlock):
    """Each part is one sex's rows of X, with their indices."""

    def __init__(self, parts: Sequence[tuple[Array, GenotypeBlock]]) -> None:
        self._parts = parts
        self._order = np.argsort(np.concatenate([rows for rows, _ in parts]))
        self.samples = len(self._order)

    def with_tolerance(self, tolerance: float) -> "SexedBlock":
        return SexedBlock([(rows, block.with_tolerance(tolerance)) for rows, block in self._parts])

    def among(self, samples: Array) -> "SexedBlock":
        parts = []
        for rows, block in self._parts:
            _, in_sex, in_chosen = np.intersect1d(rows, samples, True, return_indices=True)
            if len(in_sex):
                parts.append((in_chosen, block.among(in_sex)))
        return SexedBlock(parts)

    def _joined(self, results: Iterable[Array], axis: int = 0) -> Array:
        return np.concatenate(list(results), axis).take(self._order, axis)

    def dense(self, start: int = 0, stop: int | None = None) -> Array:
        return self._joined((block.dense(start, stop) for _, block in self._parts), 1)

    def power_sums(self, weights: Array, power: Literal[1, 2]) -> Array:
        return self._joined(block.power_sums(weights, power) for _, block in self._parts)

    def product(self, weights: Array, start: int = 0) -> Array:
        return self._joined(block.product(weights, start) for _, block in self._parts)

    def transpose_product(self, vectors: Array) -> Array:
        return np.sum([block.transpose_product(vectors[rows]) for rows, block in self._parts], 0)

    def cross(self, first: int, start: int, stop: int) -> Array:
        return np.sum([block.cross(first, start, stop) for _, block in self._parts], 0)
