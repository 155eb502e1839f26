"""A few hundred variants of every sample, as bits, for checks that compare samples directly."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.block import LinearScaling
from zeroest_cli.genotypes.source import Source

MOST_VARIANTS = 1024
_CALLS_PER_TASK = 1 << 21
_THRESHOLDS = np.array([[-0.5], [0.5], [1.5]], np.float32)


def evenly_spaced(variants: Array) -> Array:
    count = min(len(variants), MOST_VARIANTS)
    return variants[np.arange(count) * len(variants) // max(count, 1)]


def _planes(source: Source) -> Array:
    ones = np.ones(source.variants)
    # With a mean of -1 and an offset of -1, a call stays as it is, and a missing one is -1.
    calls = source.read(LinearScaling(-ones, ones, -ones, ones < 0)).dense()
    # As `np.packbits` down the variants, which takes ten times as long.
    planes = np.zeros((3, -(-len(calls) // 8), source.samples), np.uint8)
    for number, row in enumerate(calls):
        planes[:, number // 8] |= (row > _THRESHOLDS) * np.uint8(128 >> number % 8)
    return planes


def _count(words: Array) -> Array:
    """Each row's set bits, summed in ever wider fields. NumPy 1 has no `bitwise_count`."""
    words = words - (words >> 1 & 0x55555555)
    words = (words & 0x33333333) + (words >> 2 & 0x33333333)
    words = (words + (words >> 4) & 0x0F0F0F0F) * 0x01010101 >> 24
    return np.einsum("ij->i", words).astype(np.int32)


@dataclass(frozen=True)
class Sketch:
    """`planes` is (3, samples, bytes): whether a call is made, is at least one copy, is two."""

    planes: Array
    variants: int

    @classmethod
    def of(cls, source: Source, engine: Engine) -> Self:
        step = 8 * max(1, _CALLS_PER_TASK // (8 * source.samples))
        chunks = (source.take_variants(slice(a, a + step)) for a in range(0, source.variants, step))
        engine.tally.calls_read += source.stored_calls
        parts = engine.gather("Sketching the samples", [(_planes, chunk) for chunk in chunks])
        planes = np.concatenate(parts, axis=1).transpose(0, 2, 1)
        return cls(np.ascontiguousarray(planes), source.variants)

    @property
    def samples(self) -> int:
        return int(self.planes.shape[1])

    def missing(self, samples: Array | slice) -> Array:
        """(samples, variants) of ones and zeros."""
        called = np.unpackbits(self.planes[0, samples], axis=1, count=self.variants)
        return 1 - called.astype(np.float32)

    @cached_property
    def _words(self) -> Array:
        return np.pad(self.planes, ((0, 0), (0, 0), (0, -self.planes.shape[2] % 4))).view(np.uint32)

    def compare(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        """For pairs of samples: calls that both have, squared differences, and heterozygotes."""
        a, b = self._words.take(first, axis=1), self._words.take(second, axis=1)
        both = a[0] & b[0]
        one, two = (a[1:] ^ b[1:]) & both
        # A difference of one flips one plane, and a difference of two flips both.
        squares = _count(one ^ two) + 4 * _count(one & two)
        heterozygous = _count((a[1] ^ a[2]) & both) + _count((b[1] ^ b[2]) & both)
        return _count(both), squares, heterozygous
