"""A population whose haplotypes are mosaics of a few founders.

The genome is cut into segments of eight variants. Before each segment, a haplotype switches to a
random founder with a chance that is small, except at hotspots. The founders' alleles are the
clades of random trees, which change at hotspots too. So LD comes in blocks of very uneven
length, rare variants outnumber common ones, and every population moment has a closed form.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array

FOUNDERS = 96
SEGMENT = 8
MEAN_SPACING = 3750  # Base pairs, as on a biobank's array.
_HOTSPOT_SHAPE, _MEAN_RECOMBINATION = 0.3, 0.3
_LD_SEGMENTS = 8


def _clades(rng: np.random.Generator) -> tuple[Array, Array]:
    """A coalescent tree's clades, as (clades, founders) masks, and their chances of a variant."""
    bounds = np.concatenate([[0], rng.permutation(FOUNDERS - 1) + 1, [FOUNDERS]])
    lineages = np.arange(2, FOUNDERS + 1)
    waits = rng.exponential(size=FOUNDERS - 1) / (lineages * (lineages - 1))
    # The tree splits the row of founders at each bound in turn. A clade lasts until it is split.
    when = np.full(FOUNDERS + 1, -1)
    when[bounds[1:-1]] = np.arange(FOUNDERS - 1)
    times = np.concatenate([[0], np.cumsum(waits)])
    spans, pending = [], [(0, FOUNDERS, 0)]
    order = when.tolist()
    while pending:
        low, high, born = pending.pop()
        split = min(order[low + 1 : high], default=FOUNDERS - 1)
        spans.append((low, high, times[split] - times[born]))
        if high - low > 1:
            middle = order.index(split)
            pending += [(low, middle, split), (middle, high, split)]
    low_high, lengths = np.array(spans)[1:, :2], np.array(spans)[1:, 2]
    place = rng.permutation(FOUNDERS)
    masks = (place >= low_high[:, :1]) & (place < low_high[:, 1:])
    # Arrays favour common variants.
    chances = lengths * np.sqrt(masks.mean(axis=1) * (1 - masks.mean(axis=1)))
    return masks, chances / chances.sum()


@dataclass(frozen=True)
class Population:
    """`alleles` is (segments, SEGMENT, FOUNDERS). Its last segment is padded past `variants`."""

    alleles: Array
    switch: Array
    chromosome: Array
    position: Array

    @classmethod
    def draw(cls, variants: int, chromosomes: int, rng: np.random.Generator) -> Self:
        segments = -(-variants // SEGMENT)
        on = np.arange(segments) * min(chromosomes, segments) // segments
        rates = rng.gamma(_HOTSPOT_SHAPE, _MEAN_RECOMBINATION / _HOTSPOT_SHAPE, segments)
        switch = np.where(np.diff(on, prepend=-1) > 0, 1, 1 - np.exp(-rates - 0.01))
        alleles = np.empty((segments, SEGMENT, FOUNDERS), bool)
        for segment in range(segments):
            if rng.random() < 2 * switch[segment]:
                masks, chances = _clades(rng)
            alleles[segment] = masks[rng.choice(len(masks), SEGMENT, p=chances)]
            # A stray founder now and then keeps variants on one branch from being identical.
            strays = np.flatnonzero(rng.random(SEGMENT) < 0.6)
            alleles[segment, strays, rng.integers(0, FOUNDERS, len(strays))] = True
        alleles[alleles.all(axis=2), 0] = False
        chromosome = np.repeat(on, SEGMENT)[:variants]
        distance = np.cumsum(1 + rng.exponential(MEAN_SPACING, variants).astype(np.int64))
        position = 10_000 + distance - distance[np.searchsorted(chromosome, chromosome)]
        return cls(alleles, switch, chromosome + 1, position)

    @property
    def variants(self) -> int:
        return len(self.position)

    @property
    def frequency(self) -> Array:
        return self.alleles.mean(axis=2).ravel()[: self.variants]

    def standardised(self, segments: int | slice) -> Array:
        """Founders' alleles, scaled so that the sum of two haplotypes has variance one."""
        alleles = self.alleles[segments]
        mean = alleles.mean(axis=-1, keepdims=True)
        return (alleles - mean) / np.sqrt(2 * mean * (1 - mean))

    def ld_scores(self) -> Array:
        """Each variant's sum of squared correlations with those nearby."""
        scores = np.zeros(self.alleles.shape[:2])
        for start in range(0, len(scores), 1024):
            part = self.standardised(slice(start, start + 1024 + _LD_SEGMENTS))
            unbroken = np.ones(min(1024, len(part)))
            for lag in range(min(_LD_SEGMENTS + 1, len(part))):
                count = min(len(unbroken), len(part) - lag)
                earlier = slice(start, start + count)
                later = slice(start + lag, start + lag + count)
                unbroken = unbroken[:count] * (1 - self.switch[later] if lag else 1)
                products = part[:count] @ part[lag : lag + count].transpose(0, 2, 1)
                squares = (2 * products / FOUNDERS * unbroken[:, None, None]) ** 2
                scores[earlier] += squares.sum(axis=2)
                scores[later] += squares.sum(axis=1) if lag else 0
        return scores.ravel()[: self.variants]

    def ancestry(self, people: int, rng: np.random.Generator) -> Iterator[Array]:
        """For each segment, the founder that each haplotype copies: (2, people)."""
        founders = np.zeros((2, people), np.intp)
        flat = founders.reshape(-1)
        for chance in self.switch:
            moved = np.flatnonzero(rng.random(2 * people, np.float32) < chance)
            flat[moved] = rng.integers(0, FOUNDERS, len(moved))
            yield founders

    def dosages(
        self, segment: int, founders: Array, missing: float, rng: np.random.Generator
    ) -> Array:
        """The segment's (variants, people), with -1 for a missing call."""
        # Each byte of a 64-bit word is one variant, so one sum makes all eight dosages.
        words = np.ascontiguousarray(self.alleles[segment].T).view(np.uint64)[:, 0]
        calls = (words[founders[0]] + words[founders[1]]).view(np.int8)
        if missing:
            calls[rng.choice(len(calls), rng.binomial(len(calls), missing), replace=False)] = -1
        return np.ascontiguousarray(
            calls.reshape(-1, SEGMENT).T[: self.variants - SEGMENT * segment]
        )
