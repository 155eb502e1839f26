"""The naive estimator (the paper's section 2.2), and its variance (section 4.4).

    tau2 = (r' K0 r - t vy) / (kappa - t)

kappa and t come from the calibration, and vy is the variance of r. Known moments give
kappa = n (n - 1) and t = 0, which is the paper's U-statistic.

Variances come in threes: of tau2 - a vy for a = 0, 1 and h2. Those are the variances of tau2, of
sigma2 and, by the delta method, of vy h2.
"""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate, upper_tail
from zeroest_cli.estimators.whitened.forms import QuadraticForms


def beta_squared(matrix: Array, response: Array) -> Array:
    """For each white column j, the mean over i != k of x_ij y_i x_kj y_k."""
    n = len(response)
    diagonal_terms = np.einsum("ij,ij,i->j", matrix, matrix, response**2)
    return ((response @ matrix) ** 2 - diagonal_terms) / (n * (n - 1))


def _free_variances(forms: QuadraticForms, tau2: float, a: Array) -> Array:
    """Hoeffding's decomposition, with u_i sample i's influence and no assumed distribution.

        Var = sum of (2 (u_i - mean u) - a (r_i^2 - mean r^2) / n)^2 - second + 2 tau2^2 / n (n - 1)

    The sum counts the second-order variance twice. For a = 0 it equals the paper's U-statistics.
    """
    n, second, shares = len(forms.response), forms.null_variance, forms.influence
    # With weights, a sample's expected share goes as the square of its own.
    expected = 1 if forms.weights is None else forms.weights**2 / np.mean(forms.weights**2)
    squares = forms.response**2
    pair, total = 2 * (shares - expected * shares.mean()), (squares - squares.mean()) / n
    if forms.loci_squares is not None:  # X has the study's own variances, so theirs do not err.
        pair = pair - (forms.loci_squares - forms.loci_squares.mean()) / n
    first = pair @ pair - 2 * a * (pair @ total) + a**2 * (total @ total)
    return np.maximum(first - second + 2 * tau2**2 / (n * (n - 1)), second)


def _gaussian_variances(forms: QuadraticForms, tau2: float, a: Array) -> Array:
    """The paper's formula for normal data, with Cov(tau2, vy) = 4 tau2 vy / n."""
    n, p, vy = len(forms.response), forms.calibration.effective_variants, forms.variance
    second = (p * vy**2 + 4 * vy * tau2 + 3 * tau2**2) / (2 * (n - 1))
    of_tau2 = 4 / n * ((n - 2) / (n - 1) * (vy * tau2 + tau2**2) + second)
    variances = of_tau2 - 8 * a * tau2 * vy / n + 2 * a**2 * vy**2 / n
    return np.maximum(variances, p * vy**2 / (n * (n - 1)))


def with_naive_errors(forms: QuadraticForms, tau2: float) -> Estimate:
    calibration, vy = forms.calibration, forms.variance
    family = _gaussian_variances if forms.gaussian else _free_variances
    variances = family(forms, tau2, np.array([0, 1, tau2 / vy]))
    if forms.reference:
        level = np.array([1, 0, 1 - tau2 / vy])
        variances += forms.reference.variance(tau2, np.array([1, -1, 1]), level)
    errors = np.sqrt(variances + tau2**2 * calibration.scale_variance) / [1, 1, vy]
    null = np.sqrt(forms.null_variance)
    p = upper_tail(tau2 / null, np.sqrt(8 / calibration.effective_variants)) if null else np.nan
    tau2_se, sigma2_se, h2_se = errors.tolist()
    return Estimate(float(tau2), float(vy - tau2), tau2_se, sigma2_se, h2_se, p)


def naive(forms: QuadraticForms) -> Estimate:
    scale = forms.calibration.scale
    return with_naive_errors(forms, forms.centred_pairs / scale) if scale > 0 else NO_CONTRAST
