"""REML's errors and its test, on traits that are drawn along K's eigenvectors."""

import numpy as np
import pytest
from scipy import stats

from tests.estimators.spectra import (
    ERRORS,
    counted_once,
    eigenvalues,
    spread_if_the_parts_were_seen,
)
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.reml.likelihood import plain_spectrum, probe_variances, reml


def typical_reml(x, h, kurtosis=0):
    """For a response whose square along each eigenvector is its expectation."""
    return reml(plain_spectrum(Quadrature(x, h * x + 1 - h), counted_once(x), kurtosis))


@pytest.mark.parametrize("h", [0.2, 0.7])
def test_remls_errors_are_the_inverse_information_among_unrelated_samples(h):
    x = eigenvalues(300, 900)
    x /= x.mean()
    slopes = np.array([x, np.ones_like(x)]) / (h * x + 1 - h)
    covariance = np.linalg.inv(slopes @ slopes.T / 2)
    ratio = np.array([1 - h, -h])
    expected = np.sqrt([*np.diag(covariance), ratio @ covariance @ ratio])
    found = typical_reml(x, h)
    np.testing.assert_allclose([getattr(found, name) for name in ERRORS], expected, rtol=1e-3)


def test_heavy_tails_add_as_much_to_remls_variances_as_to_those_of_the_parts():
    h, df, replicates, rng = 0.6, 500, 10_000, np.random.default_rng(0)
    x = eigenvalues(df, 900)
    x /= x.mean()
    light, heavy = (typical_reml(x, h, tails * (h**2 + (1 - h) ** 2)) for tails in (0, 3))
    added = [getattr(heavy, name) ** 2 - getattr(light, name) ** 2 for name in ERRORS]
    normal, laplace = (
        spread_if_the_parts_were_seen(h, df, tails, replicates, rng) ** 2 for tails in (0, 3)
    )
    error = np.sqrt(2 * (normal**2 + laplace**2) / replicates)
    assert (np.abs(added - (laplace - normal)) < 3.5 * error).all()


def test_a_probes_error_in_remls_score_is_what_a_straight_line_leaves():
    x, h = eigenvalues(300, 200) / 200, 0.7
    f = (x - 1) / (h * x + 1 - h)
    left = f - np.polyval(np.polyfit(x, f, 1), x)
    whole, _ = probe_variances(counted_once(x), [(np.ones((2, 1)), np.ones((2, 1)))], h)
    assert whole == pytest.approx(left.var() / f.var())


def test_remls_p_value_is_the_likelihood_ratio_tests():
    values, rng = eigenvalues(200, 40), np.random.default_rng(1)
    values /= values.mean()
    rotated = rng.normal(size=200) * np.sqrt(0.2 * values + 0.8)
    found = reml(plain_spectrum(Quadrature(values, rotated**2), counted_once(values), 0))
    fitted = stats.norm.logpdf(rotated, scale=np.sqrt(found.tau2 * values + found.sigma2)).sum()
    null = stats.norm.logpdf(rotated, scale=np.sqrt(np.mean(rotated**2))).sum()
    assert found.p == pytest.approx(stats.chi2.sf(2 * (fitted - null), 1) / 2, rel=1e-3)
