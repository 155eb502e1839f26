"""The scale of each design's K, from its diagonal and the signal probes, with no further pass."""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.vectors import column_dots, diagonal_gram
from zeroest_cli.grm.operator import Operator


def mean_eigenvalue(design: Design, signal: Array, mean_diagonal: float) -> tuple[float, float]:
    """Of MKM, from probes g with the covariance K. Then the variance that those happen to have.

    trace(MKM) is the mean of |Mg|^2, and also trace K less the mean of |g - Mg|^2. Ancestry makes
    one of those noisy, as the covariates leave it or take it. The other serves.
    """
    left = design.project(signal)
    direct, taken = column_dots(left, left), column_dots(signal - left, signal - left)
    by_difference = design.samples * mean_diagonal - taken
    is_steadier = by_difference.var() < direct.var() and by_difference.mean() > 0
    trace = (by_difference if is_steadier else direct).mean()
    unit = max(trace / design.residual_df, 1e-6 * mean_diagonal)
    return unit, max(direct.mean() / design.residual_df, 1e-6 * unit)


def spread_of(design: Design, grm: Array) -> float:
    """The variance of MKM's eigenvalues over their squared mean, which is n / Me."""
    matrix = design.project(design.project(grm).T)
    squares = float(np.einsum("ij,ij->", matrix, matrix, dtype=float))
    return design.residual_df * squares / max(float(np.trace(matrix)), 1e-30) ** 2 - 1


def spread_by_probes(design: Design, signal: Array) -> float:
    """The same roughly, with no pass: two distinct probes have E (g'Mg*)^2 = trace((MKM)^2)."""
    gram = diagonal_gram(design.project(signal), np.ones(design.samples))
    squares = np.mean(gram[np.triu_indices(len(gram), 1)] ** 2)
    return float(design.residual_df * squares / max(np.diag(gram).mean(), 1e-30) ** 2 - 1)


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
            unit, size = mean_eigenvalue(design, design.restrict(signal), self.diagonals[design])
            self.units[design], self.probe_sizes[design] = unit, size / unit
        for design in designs:
            shares = [self.units[lender] / self.diagonals[lender] for lender, _ in design.probed]
            self.units[design] = self.diagonals[design] * design.borrowed(shares, growth=0)

    def record_spread(self, design: Design, squared_scores: Array) -> None:
        """From the signal probes' mean squared scores: E g'Kg = unit df (1 + spread).

        The probes have a variance of one. No spread is below n / p, which is that with no LD.
        """
        df, form = design.residual_df, self._variants * float(squared_scores.mean())
        spread = form * self.probe_sizes[design] / (self.units[design] * df) - 1
        self.spreads[design] = max(spread, df / self._variants)
