"""One zero-estimator (the paper's section 4.2): the mean of g = sum over j < k of z_j z_k."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.paper.zero import corrected
from zeroest_cli.estimators.whitened.forms import QuadraticForms
from zeroest_cli.grm.operator import Operator


@dataclass(frozen=True)
class PairSums:
    """Each sample's g, with its moments."""

    centred: Array
    variance: float
    gap: float  # The samples' mean less the reference's.
    held_out: Array | None

    @classmethod
    def of(cls, operator: Operator, rows: Array) -> Self:
        of_all_samples, held_out = operator.pair_sums
        analysed, p = of_all_samples[rows], operator.variants
        if held_out is None:
            # Exact for independent columns. Any other value only costs some of the gain.
            return cls(analysed, p * (p - 1) / 2, float(analysed.mean()), None)
        both = np.concatenate([analysed, held_out])
        gap = float(analysed.mean() - held_out.mean())
        return cls(analysed - both.mean(), both.var(), gap, held_out)


def single(forms: QuadraticForms, pair_sums: PairSums) -> Estimate:
    """The slope is Cov(tau2, mean g) / Var(mean g): 2 u'g / Var(g), for the influences u."""
    sums, slope = pair_sums, 0.0
    if sums.variance > 1e-9 and forms.calibration.scale > 0:
        slope = 2 * forms.influence @ sums.centred / sums.variance
    gain = slope**2 * sums.variance / len(sums.centred)
    return corrected(forms, slope * sums.gap, gain, sums.held_out)
