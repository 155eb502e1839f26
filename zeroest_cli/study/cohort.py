"""A study or a panel: its samples, its variants and where its calls are."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.genotypes.listing import Census
from zeroest_cli.genotypes.source import ABSENT, Source


@dataclass(frozen=True)
class Cohort:
    """`variants` and `source` narrow together. The source always spans all of `samples`."""

    name: str
    samples: Samples
    variants: Variants
    source: Source
    census: Census

    def take_variants(self, chosen: Array) -> Self:
        source = self.source.take_variants(chosen)
        return replace(self, variants=self.variants.take(chosen), source=source)

    def require_in_every_file(self, kept: Array) -> None:
        absent = np.logical_or.reduce([in_file == ABSENT for in_file in self.source.indices])
        if len(odd := np.flatnonzero(absent & kept)):
            raise InputError(
                f"{self.name}: {shown(self.samples.label(odd[0]))} and {len(odd) - 1} more samples "
                "are not in every file. List only those that all have for --keep."
            )
