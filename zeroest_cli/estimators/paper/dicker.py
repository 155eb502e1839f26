"""Dicker's (2014) estimator: with known moments, (|Z'r|^2 - p |r|^2) / (n (n + 1))."""

from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate
from zeroest_cli.estimators.paper.naive import with_naive_errors
from zeroest_cli.estimators.whitened.forms import QuadraticForms


def dicker(forms: QuadraticForms) -> Estimate:
    """It is close enough to naive to share its variance (the paper's section 2.2)."""
    calibration, response = forms.calibration, forms.response
    if not (calibration.scale > 0 and calibration.signal_excess > 0):
        return NO_CONTRAST
    whole = response @ forms.pair_product + forms.diagonal_form
    excess = float(whole - calibration.mean_eigenvalue * (response @ response))
    return with_naive_errors(forms, excess / calibration.signal_excess)
