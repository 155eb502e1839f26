"""Each term in the errors of the weighted estimator, where that term is the largest.

The traits are drawn along K's eigenvectors, so that thousands of them cost little.
"""

import numpy as np
import pytest

from tests.estimators.spectra import (
    ERRORS,
    eigenvalues,
    spread_if_the_parts_were_seen,
)
from tests.support import assert_rejects_one_in_twenty
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.weighted.equations import moments_on_probes, weighted_estimate


def without_error(means):
    return ProbeMoments(means, np.zeros((2, 2, 2, 2)), (np.inf, np.inf))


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


@pytest.mark.slow
def test_the_errors_include_those_of_few_probes():
    replicates = 4000
    found = list(fits_by_probes(eigenvalues(600, 1200) / 1200, 0.3, 3, replicates))
    printed = np.mean([f.h2_se**2 for f in found]) ** 0.5
    assert printed == pytest.approx(np.std([f.h2 for f in found]), rel=4 / np.sqrt(2 * replicates))


@pytest.mark.slow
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
