"""REML's test of h2 = 0 from one filter, as sweeps give it: by the form T = r'V^-1 r alone.

Against the filter's own h, no test is more powerful. Near the threshold, the p-value comes from
T's mean and spread on the noise probes. T has a short lower tail, which those miss. So far out it
comes from the likelihood ratio at h, -log |V| - df log (T / df), which is at most REML's.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.estimate import NAN, upper_tail


class NoiseControl(NamedTuple):
    """How far the noise probes' mean e'Ae / df is from its known mean of one, by chance.

    A's scale has an error too, so only the share `trust` of that `excess` is believed.
    """

    excess: float = 0.0
    trust: float = 0.0


class NullTest(NamedTuple):
    """For a response of variance one."""

    on_noise: float  # T's mean.
    error: float  # With no signal, and with the probes' own.
    skewness: float  # Of -T.
    log_determinant: float
    residual_df: int

    @classmethod
    def of(
        cls,
        mean: float,
        variance: float,
        probes: int,
        spectrum: Quadrature,
        h: float,
        control: NoiseControl,
    ) -> Self:
        """T has this `mean` and `variance` on the noise probes.

        A probe's T is nearly a straight line in its e'Ae, so that takes out most of their error.
        """
        nodes, weights = spectrum.nodes - 1, spectrum.weights
        df, gains = round(weights.sum()), 1 / (1 + h * nodes)
        scatter = np.cov(gains, nodes, aweights=weights)
        slope = scatter[0, 1] / max(scatter[1, 1], 1e-300)
        explained = control.trust * slope * scatter[0, 1] / max(scatter[0, 0], 1e-300)
        shift = -slope * control.trust * control.excess
        error = math.sqrt(max(variance, 0) * (1 + (1 - explained) / probes))
        mended = Quadrature.through(h, float(gains @ weights) / df + shift, spectrum.spread)
        log_determinant = df * float(np.log1p(h * (mended.nodes - 1)) @ mended.weights)
        # The cumulants of a quadratic form are 2 and 8 times its sums of squares and of cubes.
        centred = gains @ weights / df - gains
        second, third = (2 * centred**2 @ weights), (8 * centred**3 @ weights)
        skewness = float(third / max(second, 1e-100) ** 1.5)
        return cls(mean + df * shift, error, skewness, log_determinant, df)

    def p(self, form: float, converged_form: float) -> float:
        """`form` is T as far as the probes went, and `converged_form` the best guess of its end."""
        df = self.residual_df
        if not self.error > 0:
            return NAN
        near = upper_tail((self.on_noise - form) / self.error, self.skewness)
        ratio = -self.log_determinant - df * math.log(max(converged_form, 1e-300) / df)
        # Both tails, as the determinant is known only roughly.
        return max(min(near, math.erfc(math.sqrt(max(ratio, 0) / 2))), 1e-300)
