"""The scale of each design's K, from its diagonal and the signal probes, with no further pass."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design
from zeroest_cli.estimators.core.products import side_by_side
from zeroest_cli.estimators.core.vectors import column_dots, diagonal_gram
from zeroest_cli.estimators.reml.null_test import NoiseControl
from zeroest_cli.grm.operator import Later, Operator


class MeanEigenvalue(NamedTuple):
    unit: float
    size: float  # The variance that the probes happen to have.
    relative_variance: float  # Of `unit`, from the probes' error.


def mean_eigenvalue(design: Design, signal: Array, mean_diagonal: float) -> MeanEigenvalue:
    """Of MKM, from probes g with the covariance K.

    trace(MKM) is the mean of |Mg|^2, and also trace K less the mean of |g - Mg|^2. Ancestry makes
    one of those noisy, as the covariates leave it or take it. The other serves.
    """
    left = design.project(signal)
    direct, taken = column_dots(left, left), column_dots(signal - left, signal - left)
    by_difference = design.samples * mean_diagonal - taken
    is_steadier = by_difference.var() < direct.var() and by_difference.mean() > 0
    units = (by_difference if is_steadier else direct) / design.residual_df
    unit = max(units.mean(), 1e-6 * mean_diagonal)
    size = max(direct.mean() / design.residual_df, 1e-6 * unit)
    return MeanEigenvalue(unit, size, units.var(ddof=1) / len(units) / unit**2)


def unit_on_noise(
    operator: Operator, designs: Sequence[Design], noise: Array
) -> Later[dict[Design, float]]:
    """For each probed design, e'MKMe / e'Me over the `noise` probes. It joins the next pass."""
    probed = list(dict.fromkeys(lender for design in designs for lender, _ in design.probed))
    blocks = [Columns(design, design.project(noise[design.rows])) for design in probed]
    squares = [column_dots(block.vectors, block.vectors).sum() for block in blocks]
    stacked, spans = side_by_side(operator, blocks)
    forms = operator.forms(stacked, [])
    return lambda: {
        design: float(forms()[0][span].sum() / size)
        for design, span, size in zip(probed, spans, squares, strict=True)
    }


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

    def __init__(
        self,
        operator: Operator,
        designs: Sequence[Design],
        signal: Array,
        noise_units: Mapping[Design, float],
    ) -> None:
        probed = list(dict.fromkeys(lender for design in designs for lender, _ in design.probed))
        self.variants, self._noise_units, self._probes = (
            operator.variants,
            noise_units,
            signal.shape[1],
        )
        self._unit_variances: dict[Design, float] = {}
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
            probes, diagonal = design.restrict(signal), self.diagonals[design]
            unit, size, self._unit_variances[design] = mean_eigenvalue(design, probes, diagonal)
            self.units[design], self.probe_sizes[design] = unit, size / unit
        for design in designs:
            shares = [self.units[lender] / self.diagonals[lender] for lender, _ in design.probed]
            self.units[design] = self.diagonals[design] * design.borrowed(shares, growth=0)

    def record_spread(self, design: Design, squared_scores: Array) -> None:
        """From the signal probes' mean squared scores: E g'Kg = unit df (1 + spread).

        The probes have a variance of one. No spread is below n / p, which is that with no LD.
        """
        df, form = design.residual_df, self.variants * float(squared_scores.mean())
        spread = form * self.probe_sizes[design] / (self.units[design] * df) - 1
        self.spreads[design] = max(spread, df / self.variants)

    def noise_control(self, design: Design) -> NoiseControl:
        """For a probed design, once its spread is known. There are as many probes of each kind."""
        if design not in self._noise_units:
            return NoiseControl()
        by_chance = 2 * self.spreads[design] / design.residual_df / self._probes
        trust = by_chance / (by_chance + self._unit_variances[design])
        return NoiseControl(self._noise_units[design] / self.units[design] - 1, trust)
