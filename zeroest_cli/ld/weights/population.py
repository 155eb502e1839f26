"""Sums of the population's filtered LD, from the few samples that show it.

In N samples, a window's own variants take up part of the filter. With T and nu as in
`responses.py`, and the sums taken over the window, let

    kappa = 1 - c sum(T_jj) / N        mu = kappa - c sum(nu_j) / N

Then the samples' filter of strength c is the population's of strength c kappa. Their T is kappa
times its T, their nu is mu times its nu, and chance adds nu_j nu_k / (N mu) to each T_jk^2. That
is the Marchenko-Pastur law, for variants in LD.
"""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.ld.weights.responses import Responses
from zeroest_cli.ld.weights.spec import WeightSpec
from zeroest_cli.ld.weights.sums import STRENGTHS
from zeroest_cli.ld.weights.window_ld import LdSamples, StudyVariants, WindowLd, window_ld
from zeroest_cli.ld.windows import Segment, Window

_LEAST_MU = 0.02


class _Population(Responses):
    def __init__(
        self, ld: WindowLd, windows: Sequence[Window], study: StudyVariants, c: float
    ) -> None:
        super().__init__(ld, windows, study, WeightSpec(c, pairs_only=False))
        self.kappa = 1 - c * self.in_window(self.seen.diagonal) / ld.residual_df
        self.mu = self.kappa - c * self.in_window(self.seen.nu) / ld.residual_df
        self.kappa, self.mu = np.maximum([self.kappa, self.mu], _LEAST_MU)
        self.samples = ld.residual_df * self.mu

    def form(self, left: Array, right: Array) -> Array:
        """Each variant's term of left'Q right."""
        return left * self.times(self.seen, right) / self.kappa**2


def population_sums(
    samples: Sequence[LdSamples], segment: Segment, study: StudyVariants, chained: bool
) -> Array:
    """The fields of `PopulationSums` as rows, for the variants between the segment's margins."""
    ld, ones = window_ld(samples, segment.windows, study, chained), np.ones(len(study.variance))
    sums, unfiltered = [], ones
    for c in STRENGTHS:
        population = _Population(ld, segment.windows, study, c)
        weights = population.solve() * population.kappa**2 / population.mu
        unfiltered = unfiltered if c else weights
        pairs = (ones, ones), (weights, weights), (ones, weights), (unfiltered, unfiltered)
        terms = [ones, population.kappa, population.seen.nu / population.mu]
        terms += [population.form(left, right) for left, right in pairs]
        sums.append([term[segment.inner].sum() for term in terms])
        del population  # Two would not fit in the memory that is set aside.
    return np.transpose(sums)
