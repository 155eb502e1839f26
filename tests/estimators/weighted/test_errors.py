"""Each term in the errors of the weighted estimator and REML, where that term is the largest.

The traits are drawn along K's eigenvectors, so that thousands of them cost little.
"""

import numpy as np
import pytest
from scipy import stats

from tests.support import assert_rejects_one_in_twenty
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.reml.likelihood import plain_spectrum, probe_variances, reml
from zeroest_cli.estimators.weighted.equations import moments_on_probes, weighted_estimate

ERRORS = "tau2_se", "sigma2_se", "h2_se"


def eigenvalues(n, p, copies=1):
    matrix = np.repeat(np.random.default_rng(0).normal(size=(n, p)), copies, axis=1)
    return np.linalg.eigvalsh(matrix @ matrix.T).clip(0)


def counted_once(values):
    return Quadrature(values, np.ones(len(values)))


def without_error(means):
    return ProbeMoments(means, np.zeros((2, 2, 2, 2)), (np.inf, np.inf))


def typical_reml(x, h, kurtosis=0):
    """For a response whose square along each eigenvector is its expectation."""
    return reml(plain_spectrum(Quadrature(x, h * x + 1 - h), counted_once(x), kurtosis))


def spread_if_the_parts_were_seen(h, df, tails, replicates, rng):
    """Both parts are normal, or Laplace if `tails`, their excess kurtosis, is 3."""
    draw = {0: rng.normal, 3: lambda size: rng.laplace(0, 0.5**0.5, size)}[tails]
    g, e = (np.sqrt(share) * draw(size=(replicates, df)) for share in (h, 1 - h))
    total, sigma2 = np.mean((g + e) ** 2, axis=1), np.mean(e**2, axis=1)
    return np.std([total - sigma2, sigma2, 1 - sigma2 / total], axis=1)


@pytest.mark.parametrize("h", [0.2, 0.7])
@pytest.mark.parametrize("tails", [0, 3], ids=["normal", "laplace"])
def test_forms_without_error_leave_the_error_of_drawing_the_samples(h, tails):
    rng, df, replicates = np.random.default_rng(0), 500, 6000
    found = weighted_estimate(
        np.array([h, 1 - h]), without_error(np.eye(2)), df, tails * (h**2 + (1 - h) ** 2)
    )
    spread = spread_if_the_parts_were_seen(h, df, tails, replicates, rng)
    errors = [getattr(found, name) for name in ERRORS]
    np.testing.assert_allclose(errors, spread, rtol=3.5 / np.sqrt(2 * replicates))


def fits_by_probes(x, h, probes, replicates):
    """Every trait has probes of its own."""
    rng, df = np.random.default_rng(0), len(x)
    forms = np.array([x, np.ones(df)]) / (0.3 * x + 0.7) ** 2
    for _ in range(replicates):
        trait = np.sqrt(h * x + 1 - h) * rng.normal(size=df)
        noise = rng.normal(size=(df, probes))
        noise /= np.sqrt(np.mean(noise**2, axis=0))
        columns = np.hstack([np.sqrt(x)[:, None] * rng.normal(size=(df, probes)), noise])
        grams = columns.T @ (forms[:, :, None] * columns)
        moments = moments_on_probes(grams, noise, df)
        yield weighted_estimate(forms @ trait**2 / np.mean(trait**2), moments, df, 0)


def test_the_errors_include_those_of_few_probes():
    replicates = 4000
    found = list(fits_by_probes(eigenvalues(600, 1200) / 1200, 0.3, 3, replicates))
    printed = np.mean([f.h2_se**2 for f in found]) ** 0.5
    assert printed == pytest.approx(np.std([f.h2 for f in found]), rel=4 / np.sqrt(2 * replicates))


def test_null_traits_are_rejected_at_the_stated_rate_when_the_score_is_skewed():
    df, replicates = 300, 20_000
    x = np.r_[np.full(10, df / 10), np.zeros(df - 10)]
    forms = np.array([x, np.ones(df)])
    means = forms @ forms.T
    excess = forms - means[:, 1:] / df
    mixed = forms * x @ forms.T
    products = np.array([[forms * x**2 @ forms.T, mixed], [mixed, excess @ excess.T]])
    moments = ProbeMoments(means, products, (np.inf, np.inf))
    squares = np.random.default_rng(0).normal(size=(replicates, df)) ** 2
    seen = squares @ forms.T / squares.mean(axis=1, keepdims=True)
    p = np.array([weighted_estimate(pair, moments, df, 0).p for pair in seen])
    assert_rejects_one_in_twenty(p)
    assert np.mean(p < 0.5) == pytest.approx(0.5, abs=3.5 * np.sqrt(0.25 / replicates))


def test_signal_that_missing_calls_hide_is_not_taken_for_noise():
    means, real = np.array([[5.0, 2], [1, 3]]), np.array([[4.0, 2], [1, 3]])
    forms = real @ [0.6, 0.4]

    def h2(hidden):
        return weighted_estimate(forms, without_error(means), 100, 0, hidden).h2

    assert h2(0) == pytest.approx(1 - np.linalg.solve(means, forms)[1])
    assert h2(1) == pytest.approx(0.6)
    assert np.isnan(h2(4.5))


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


@pytest.mark.parametrize("copies", [1, 4])
def test_the_spectrum_shows_the_mean_ld_score(copies):
    values = eigenvalues(300, 500, copies)
    model = WorkingModel.for_weights(0.5, counted_once(values / values.mean()), values.mean())
    assert model.ld_score == pytest.approx(copies, rel=0.03)


def test_remls_p_value_is_the_likelihood_ratio_tests():
    values, rng = eigenvalues(200, 40), np.random.default_rng(1)
    values /= values.mean()
    rotated = rng.normal(size=200) * np.sqrt(0.2 * values + 0.8)
    found = reml(plain_spectrum(Quadrature(values, rotated**2), counted_once(values), 0))
    fitted = stats.norm.logpdf(rotated, scale=np.sqrt(found.tau2 * values + found.sigma2)).sum()
    null = stats.norm.logpdf(rotated, scale=np.sqrt(np.mean(rotated**2))).sum()
    assert found.p == pytest.approx(stats.chi2.sf(2 * (fitted - null), 1) / 2, rel=1e-3)
