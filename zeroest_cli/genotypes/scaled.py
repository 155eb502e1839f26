"""Streamed genotypes, standardised by a reference's moments."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.block import PRECISE, GenotypeBlock, LinearScaling
from zeroest_cli.genotypes.moments import CountedGenotypes
from zeroest_cli.genotypes.sexed import SexedBlock
from zeroest_cli.genotypes.source import Source


@dataclass(frozen=True)
class ScaledGenotypes:
    source: Source
    scaling: LinearScaling
    sd: Array  # Of each scaled variant's calls, in these samples.
    imputation_variance: Array
    by_sex: tuple[LinearScaling, ...] = ()  # With chromosome X: the females', and the males'.

    @classmethod
    def of(cls, group: CountedGenotypes, centre: Array, scale: Array) -> Self:
        """x = (dosage - centre) / scale, where a missing call becomes the group's own mean.

        The other calls' deviations from that mean are divided by the call rate, so covariances
        between variants stay those of complete data.
        """
        mean, added = group.moments.mean, group.moments.imputation_variance
        scaling = LinearScaling(mean, (1 + added) / scale, (mean - centre) / scale, added == 0)
        sex_moments = group.moments.sexes
        sexes = zip(sex_moments.mean, sex_moments.factor, strict=True) if sex_moments else ()
        by_sex = tuple(replace(scaling, mean=at, slope=by * scaling.slope) for at, by in sexes)
        return cls(group.source, scaling, np.sqrt(group.moments.variance) / scale, added, by_sex)

    def take(self, variants: Array | slice) -> Self:
        source, scaling = self.source.take_variants(variants), self.scaling.take(variants)
        sd, added = self.sd[variants], self.imputation_variance[variants]
        by_sex = tuple(s.take(variants) for s in self.by_sex)
        return replace(
            self, source=source, scaling=scaling, sd=sd, imputation_variance=added, by_sex=by_sex
        )

    def times(self, factors: Array) -> Self:
        """With each variant multiplied by its factor."""

        def scaled(scaling: LinearScaling) -> LinearScaling:
            return replace(scaling, slope=factors * scaling.slope, offset=factors * scaling.offset)

        by_sex = tuple(map(scaled, self.by_sex))
        return replace(self, scaling=scaled(self.scaling), sd=factors * self.sd, by_sex=by_sex)

    def take_samples(self, samples: Array | slice) -> Self:
        """On the scale of the whole group."""
        return replace(self, source=self.source.take_samples(samples))

    def for_others(self, source: Source) -> Self:
        """Other samples at these variants, on this scale. They may miss calls that these have."""
        unpromised = np.zeros(source.variants, bool)
        scaling, *by_sex = (replace(s, complete=unpromised) for s in (self.scaling, *self.by_sex))
        return replace(self, source=source, scaling=scaling, by_sex=tuple(by_sex))

    def orientation(self) -> Array:
        """A sign for each variant, which flips if the other allele is counted.

        It is that of the major allele. At a frequency of one half, a fixed contrast of the samples
        decides.
        """
        signs = np.sign(self.scaling.mean - 1).astype(np.float32)
        if len(tied := np.flatnonzero(signs == 0)):
            contrast = np.sin(np.arange(1.0, self.source.samples + 1) ** 2)[:, None]
            scores = self.take(tied).read().transpose_product(contrast.astype(np.float32))
            signs[tied] = np.where(scores[:, 0] < 0, -1, 1)
        return signs

    def read(self, compact: bool = False, tolerance: float = PRECISE) -> GenotypeBlock:
        males, on_x = self.source.males, self.source.on_x
        if males is None or on_x is None or not on_x.any():
            return self.source.read(self.scaling, compact, tolerance)
        sexes = zip(map(np.flatnonzero, (~males, males)), self.by_sex, strict=True)
        return SexedBlock(
            [
                (rows, self.source.take_samples(rows).read(scaling, True, tolerance))
                for rows, scaling in sexes
                if len(rows)
            ]
        )
