"""The scale of each design's K, from its diagonal and the signal probes, with no further pass."""

from collections.abc import Sequence

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.vectors import column_dots
from zeroest_cli.grm.operator import Operator


class Scales:
    """For some designs and their lenders. `signal` holds the signal probes as they were drawn."""

    def __init__(self, operator: Operator, designs: Sequence[Design], signal: Array) -> None:
        probed = list(dict.fromkeys(lender for design in designs for lender, _ in design.probed))
        self._variants = operator.variants
        # The mean of K's diagonal, and the mean eigenvalue of MKM.
        self.diagonals = {
            d: max(float(d.diagonal(operator).mean()), 1e-30) for d in (*probed, *designs)
        }
        self.units: dict[Design, float] = {}
        # For the probed designs: the signal probes' mean variance, over the unit that it estimates.
        self.probe_sizes: dict[Design, float] = {}
        # For those too: the variance of A's eigenvalues, once the first sweep has shown it.
        self.spreads: dict[Design, float] = {}
        for design in probed:
            self._measure(design, design.restrict(signal))
        for design in designs:
            shares = [self.units[lender] / self.diagonals[lender] for lender, _ in design.probed]
            self.units[design] = self.diagonals[design] * design.borrowed(shares, growth=0)

    def _measure(self, design: Design, signal: Array) -> None:
        """trace(MKM) is the mean of |Mg|^2, and also trace K less the mean of |g - Mg|^2.

        Ancestry makes one of those noisy, as the covariates leave it or take it. The other serves.
        """
        left = design.project(signal)
        direct, taken = column_dots(left, left), column_dots(signal - left, signal - left)
        by_difference = design.samples * self.diagonals[design] - taken
        is_steadier = by_difference.var() < direct.var() and by_difference.mean() > 0
        trace = (by_difference if is_steadier else direct).mean()
        self.units[design] = max(trace / design.residual_df, 1e-6 * self.diagonals[design])
        self.probe_sizes[design] = max(
            direct.mean() / design.residual_df / self.units[design], 1e-6
        )

    def record_spread(self, design: Design, squared_scores: Array) -> None:
        """From the signal probes' mean squared scores: E g'Kg = unit df (1 + spread).

        The probes have a variance of one. No spread is below n / p, which is that with no LD.
        """
        df, form = design.residual_df, self._variants * float(squared_scores.mean())
        spread = form * self.probe_sizes[design] / (self.units[design] * df) - 1
        self.spreads[design] = max(spread, df / self._variants)
