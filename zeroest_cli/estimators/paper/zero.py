"""Subtracting from the naive estimator a statistic C of mean zero (the paper's section 3.1).

With H held-out rows in place of known moments, C's mean comes from them, and the correction
shrinks by H / (n + H), the share of the gain that so many rows can deliver.
"""

from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.paper.naive import naive
from zeroest_cli.estimators.whitened.forms import QuadraticForms


def deliverable(samples: int, held_out: Array | None) -> float:
    return 1.0 if held_out is None else len(held_out) / (samples + len(held_out))


def corrected(forms: QuadraticForms, zero: float, gain: float, held_out: Array | None) -> Estimate:
    """C = `zero` is at its best coefficient: Var(C) = Cov(C, tau2) = 2 Cov(C, vy) = `gain`.

    If vy loses s C, then tau2 - a vy loses m C for m = 1 - a s, and its variance changes by
    gain m (m - 2 + a). The paper has s = 0. With held-out rows, a half suits h2 better.
    """
    base, vy = naive(forms), forms.variance
    if not np.isfinite(base.tau2):
        return base
    share, s = deliverable(len(forms.response), held_out), 0 if held_out is None else 0.5
    tau2, total = float(base.tau2 - share * zero), float(vy - s * share * zero)
    a = np.array([0, 1, base.h2])
    before = np.array([base.tau2_se, base.sigma2_se, base.h2_se * vy]) ** 2
    after = before + share * gain * (1 - a * s) * (a - a * s - 1)
    after = np.maximum(after, np.minimum(forms.null_variance, before))
    tau2_se, sigma2_se, h2_se = (np.sqrt(after) / [1, 1, vy]).tolist()
    estimate = Estimate(tau2, total - tau2, tau2_se, sigma2_se, h2_se, base.p)
    return replace(estimate, variance_removed=float(1 - after[2] / before[2]))
