"""The variants' moments and the samples' counts of calls, each from one pass."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine, Shared
from zeroest_cli.genotypes.source import Source


@dataclass(frozen=True)
class Moments:
    """Of each variant's dosage, among those of `samples` samples that are not `missing`."""

    samples: int
    missing: Array
    mean: Array
    variance: Array  # As observed, and not 2f(1 - f), which is wrong for inbred lines and haploids.
    kurtosis: Array  # Excess kurtosis, which is large for a rare variant.

    def take(self, variants: Array | slice) -> Self:
        columns = (self.missing, self.mean, self.variance, self.kurtosis)
        return type(self)(self.samples, *(column[variants] for column in columns))

    @property
    def called(self) -> Array:
        return self.samples - self.missing

    @property
    def standardising(self) -> tuple[Array, Array]:
        """The centre and the scale."""
        return self.mean, np.sqrt(self.variance)

    @property
    def minor_copies(self) -> Array:
        return np.rint(np.minimum(self.mean, 2 - self.mean) * self.called)

    @property
    def imputation_variance(self) -> Array:
        """What a share m of missing calls adds to a standardised variant: m / (1 - m)."""
        return self.missing / np.maximum(self.called, 1)


@dataclass(frozen=True)
class CountedGenotypes:
    source: Source
    moments: Moments

    def take(self, variants: Array | slice) -> Self:
        return type(self)(self.source.take_variants(variants), self.moments.take(variants))


def _chunks(source: Source, engine: Engine) -> list[Source]:
    step = engine.resources.chunk_size(source.bytes_per_variant)
    return [source.take_variants(slice(a, a + step)) for a in range(0, source.variants, step)]


def _moments(source: Source, membership: Array) -> Array:
    return source.read().moments(membership)


def count_variants(
    source: Source, groups: list[Array], engine: Engine, label: str
) -> list[CountedGenotypes]:
    """Each group of samples with its moments, in one pass. Exact up to 8 million samples."""
    membership = np.zeros((source.samples, len(groups)), np.float32)
    for column, group in enumerate(groups):
        membership[group, column] = 1
    shared = Shared(membership)
    parts = engine.gather(label, [(_moments, chunk, shared) for chunk in _chunks(source, engine)])
    moments = np.concatenate(parts, axis=1)
    return [
        CountedGenotypes(source.take_samples(group), Moments(len(group), *moments[:, :, column]))
        for column, group in enumerate(groups)
    ]


def _sample_counts(source: Source) -> Array:
    return source.read().sample_counts()


def count_samples(source: Source, engine: Engine, label: str = "Checking samples") -> Array:
    """(2, samples): missing and heterozygous calls."""
    return engine.total(label, [(_sample_counts, c) for c in _chunks(source, engine)])


def hudson_fst(first: Moments, second: Moments) -> float:
    """Hudson's Fst as a ratio of sums: ((f1 - f2)^2 - noise) over f1 (1 - f2) + f2 (1 - f1).

    The sampling noise comes from the observed variances, so inbred samples need no special case.
    """
    usable = (first.called > 1) & (second.called > 1)
    a, b = first.take(usable), second.take(usable)
    noise = a.variance / (a.called - 1) + b.variance / (b.called - 1)
    between = np.sum(a.mean * (2 - b.mean) + b.mean * (2 - a.mean))
    return float(np.sum((a.mean - b.mean) ** 2 - noise) / between) if between else 0.0
