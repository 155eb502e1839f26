"""The paper's T (section 4.1), which estimates all p^2 coefficients of the oracle, and pays."""

import numpy as np

from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate, upper_tail
from zeroest_cli.estimators.paper.naive import naive
from zeroest_cli.estimators.paper.zero import corrected
from zeroest_cli.estimators.whitened.forms import QuadraticForms


def full(forms: QuadraticForms) -> Estimate:
    """The sum over distinct i, k, l of r_i r_k K_il K_lk is |K0 r|^2 less the terms with i = k."""
    base, calibration = naive(forms), forms.calibration
    if not (np.isfinite(base.tau2) and calibration.triple_ratio > 0):
        return NO_CONTRAST
    n, vy, second = len(forms.response), forms.variance, forms.null_variance
    triples = forms.pair_product @ forms.pair_product - forms.squared_rows
    zero = (triples / calibration.triple_ratio - forms.centred_pairs) / calibration.scale
    tau2, signal = float(base.tau2 - 2 * zero), max(base.tau2, 0)
    # With known moments this is 8 p^2 vy^2 / n^3 + 16 p tau2^2 / n^2. The paper omits the second.
    null_cost = 2 * n * second**2 / vy**2
    cost = null_cost + 8 * second * (signal / vy) ** 2
    oracle = corrected(forms, 0, 8 * signal**2 / n, None)
    variances = np.square([oracle.tau2_se, oracle.sigma2_se, oracle.h2_se * vy]) + cost
    tau2_se, sigma2_se, h2_se = (np.sqrt(variances) / [1, 1, vy]).tolist()
    p = upper_tail(tau2 / np.sqrt(second + null_cost), 0)
    return Estimate(tau2, vy - tau2, tau2_se, sigma2_se, h2_se, p)
