"""The study beside its reference: who fits the LD, who is held out, and the common scale."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.moments import CountedGenotypes
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.band import LdBlock, plan_blocks


@dataclass(frozen=True)
class StudyAndReference:
    """Groups of samples on the same variants. With nobody `fitting`, L is the identity."""

    study: ScaledGenotypes
    fitting: tuple[ScaledGenotypes, ...]
    held_out: ScaledGenotypes | None
    chromosome: Array
    position: Array
    window: float
    ridge: Array
    kurtosis: Array
    external: bool  # Whether L is fitted on a panel alone, with no help from the study.

    @classmethod
    def build(
        cls,
        study: CountedGenotypes,
        fitting: list[CountedGenotypes],
        held_out: CountedGenotypes | None,
        scaled_by: tuple[Array, Array],
        loci: tuple[Array, Array],
        window: float,
        ridge: float,
        external: bool,
    ) -> Self:
        """`scaled_by` is a centre and a scale. `loci` are chromosomes and base pairs."""
        centre, scale = scaled_by
        groups = tuple(ScaledGenotypes.of(group, group.moments.mean, scale) for group in fitting)
        sizes = [group.source.samples for group in groups]
        seen = np.average([g.imputation_variance for g in groups], 0, sizes) if groups else 0
        return cls(
            ScaledGenotypes.of(study, centre, scale),
            groups,
            ScaledGenotypes.of(held_out, centre, scale) if held_out else None,
            *loci,
            window,
            # Noise that the fitting samples do not show would otherwise be amplified.
            ridge + np.maximum(study.moments.imputation_variance - seen, 0),
            study.moments.kurtosis,
            external and bool(fitting),
        )

    @property
    def fitted_samples(self) -> int:
        return sum(group.source.samples for group in self.fitting)

    @cached_property
    def blocks(self) -> list[LdBlock]:
        with_study = bool(self.fitting) and not self.external
        loci = self.chromosome, self.position
        return plan_blocks(*loci, self.window, self.fitted_samples, with_study)

    @property
    def ld_inverse_deflation(self) -> float:
        """1 - q / N: the inverse LD of q variants in a separate panel of N is too large by this."""
        if not self.external:
            return 1.0
        width = sum((b.start + b.stop) / 2 - b.first for b in self.blocks) / len(self.blocks)
        return max(1 - width / self.fitted_samples, 0.25)

    def take(self, variants: Array | slice) -> Self:
        """These variants on their own, with no context from outside."""
        return replace(
            self,
            study=self.study.take(variants),
            fitting=tuple(group.take(variants) for group in self.fitting),
            held_out=self.held_out.take(variants) if self.held_out else None,
            chromosome=self.chromosome[variants],
            position=self.position[variants],
            ridge=self.ridge[variants],
            kurtosis=self.kurtosis[variants],
        )

    def unwhitened(self) -> Self:
        """The same study, with L fitted on nobody."""
        return replace(self, fitting=(), external=False)
