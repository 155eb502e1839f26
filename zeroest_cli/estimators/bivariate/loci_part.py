"""What the traits' large loci add to their genetic covariances, and to those errors.

Write a trait as r = g + e, for its loci's values g = Xb and the rest e. The rests go through the
filter. The loci then add g1'e2 + e1'g2 + g1'g2, each a mean over samples that have those terms.
On the same samples, that is r1'r2 - e1'e2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design


class SplitTrait(NamedTuple):
    design: Design
    rest: Array  # e, on the design's samples.
    values: Array | None = None  # g, on all the samples, if it has loci.
    seen_share: float = 1.0  # Of the loci's variance, which missing calls partly hide.


@dataclass(frozen=True)
class LociPart:
    """Each is a matrix with a row and a column for each trait."""

    covariances: Array
    among_loci: Array  # g1'g2 / df
    of_rests: Array  # e1'e2 / (df1 df2), over the samples that have both.
    samples: int

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0), np.zeros(0), np.zeros(0), samples=1)

    @classmethod
    def of(cls, traits: Sequence[SplitTrait], samples: int) -> Self:
        if all(trait.values is None for trait in traits):
            return cls.none()
        values, within, rests = np.zeros((3, len(traits), samples), np.float32)
        for k, (design, rest, of_loci, _) in enumerate(traits):
            rests[k, design.rows] = rest / design.residual_df
            if of_loci is not None:
                values[k] = of_loci
                within[k, design.rows] = design.project(of_loci[design.rows]) / design.residual_df
        with_rests, among_loci = values @ rests.T, (values @ within.T + within @ values.T) / 2
        seen = np.sqrt([trait.seen_share for trait in traits])
        covariances = (with_rests + with_rests.T + among_loci) / np.outer(seen, seen)
        return cls(covariances.astype(float), among_loci, rests @ rests.T, samples)

    def covariance(self, first: int, second: int) -> float:
        return float(self.covariances[first, second]) if self.covariances.size else 0.0

    def variance(self, slopes: Array, traits: tuple[int, int]) -> float:
        """Of the sum of slopes[s, t] times covariance (s, t), for fixed effects.

        With G = g'g / n, that is 4 trace(SGS e'e) / n^2 from the rests, and 2 trace(SG SG) / n.
        """
        if not self.covariances.size:
            return 0.0
        pair = np.ix_(traits, traits)
        turned = slopes @ self.among_loci[pair]
        of_rests = 4 * np.trace(turned @ slopes @ self.of_rests[pair])
        return float(max(of_rests + 2 * np.trace(turned @ turned) / self.samples, 0))
