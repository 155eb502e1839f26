"""Genotypes in the dominance coding: 0, 2f and 4f - 2 for none, one and two copies of an allele.

Under random mating those codes are uncorrelated with the dosage x (Zhu et al. 2015,
doi:10.1016/j.ajhg.2015.01.001). They are H - (1 - 2f) x, where H marks the heterozygotes. H is
packed like a dosage of 0 or 1, so the kernel multiplies by both parts as they are.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.block import PRECISE, GenotypeBlock, LinearScaling
from zeroest_cli.genotypes.calls import CallBlock
from zeroest_cli.genotypes.scaled import ScaledGenotypes


class DominanceBlock(GenotypeBlock):
    """The sum of two blocks of the same calls."""

    def __init__(self, dosages: CallBlock, heterozygotes: CallBlock) -> None:
        self._dosages, self._heterozygotes, self.samples = dosages, heterozygotes, dosages.samples

    def with_tolerance(self, tolerance: float) -> "DominanceBlock":
        parts = self._dosages, self._heterozygotes
        return DominanceBlock(*(part.with_tolerance(tolerance) for part in parts))

    def among(self, samples: Array) -> "DominanceBlock":
        return DominanceBlock(self._dosages.among(samples), self._heterozygotes.among(samples))

    def dense(self, start: int = 0, stop: int | None = None) -> Array:
        return self._dosages.dense(start, stop) + self._heterozygotes.dense(start, stop)

    def power_sums(self, weights: Array, power: Literal[1, 2]) -> Array:
        return self._dosages.power_sums_with(self._heterozygotes, weights, power)

    def transpose_product(self, vectors: Array) -> Array:
        of_dosages = self._dosages.transpose_product(vectors)
        return of_dosages + self._heterozygotes.transpose_product(vectors)

    def product(self, weights: Array, start: int = 0) -> Array:
        return self._dosages.product(weights, start) + self._heterozygotes.product(weights, start)

    def cross(self, first: int, start: int, stop: int) -> Array:
        parts = (part.take(slice(first, stop)) for part in (self._dosages, self._heterozygotes))
        return DominanceBlock(*parts).transpose_product(self.dense(start, stop).T)


class DominanceCoded(NamedTuple):
    genotypes: "DominanceGenotypes"
    variants: Array  # Their indices among the study's.
    kurtosis: Array


@dataclass(frozen=True, kw_only=True)
class DominanceGenotypes(ScaledGenotypes):
    """Standardised codes, with a missing call at their mean. `scaling.mean` is the dosage's."""

    heterozygosity: Array

    def take(self, variants: Array | slice) -> Self:
        return replace(super().take(variants), heterozygosity=self.heterozygosity[variants])

    def orientation(self) -> Array:
        """The codes are the same whichever allele is counted."""
        return np.ones(self.source.variants, np.float32)

    def read(self, compact: bool = False, tolerance: float = PRECISE) -> GenotypeBlock:
        scaling = self.scaling
        of_dosages = replace(scaling, slope=(scaling.mean - 1) * scaling.slope)
        dosages = self.source.read(of_dosages, compact, tolerance)
        assert isinstance(dosages, CallBlock)
        heterozygotes = dosages.heterozygotes(replace(scaling, mean=self.heterozygosity))
        return DominanceBlock(dosages, heterozygotes)


def dominance_coded(study: ScaledGenotypes, fewest: int = 1) -> DominanceCoded:
    """For hard calls. It leaves out X, and variants with under `fewest` samples of any genotype.

    With two genotypes, the code would be a straight line in the dosage. With very few of the
    third, it picks out those samples, and its effect cannot be told from their noise.
    """
    mean, added = study.scaling.mean, study.imputation_variance
    variance = (study.sd * (1 + added) / study.scaling.slope) ** 2
    two_copies = (variance + mean**2 - mean) / 2
    shares = np.array([1 - mean + two_copies, mean - 2 * two_copies, two_copies])
    usable = shares.min(axis=0) * study.source.samples / (1 + added) > fewest - 0.5
    if study.source.on_x is not None:
        usable &= ~study.source.on_x
    kept = np.flatnonzero(usable)
    mean, added, shares = mean[kept], added[kept], shares[:, kept]
    codes = np.array([0 * mean, mean, 2 * mean - 2])
    codes -= (shares * codes).sum(axis=0)
    second, fourth = ((shares * codes**power).sum(axis=0) for power in (2, 4))
    genotypes = DominanceGenotypes(
        study.source.take_variants(kept),
        LinearScaling(mean, second**-0.5, np.zeros(len(kept)), added == 0),
        sd=1 / (1 + added),
        imputation_variance=added,
        heterozygosity=shares[1],
    )
    return DominanceCoded(genotypes, kept, fourth / second**2 - 3)
