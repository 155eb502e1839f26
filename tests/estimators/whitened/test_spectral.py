"""The spectral estimator, its errors and its test, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

from zeroest_cli import estimate_signal
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.whitened.exact import measure_exactly
from zeroest_cli.estimators.whitened.spectral import spectral

N, P = 120, 150


def draw(noise, signal=1.0):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(N, P))
    return X, 3 * (signal * X @ rng.normal(size=P) / np.sqrt(P) + noise.rvs(N, random_state=rng))


def forms_at(h, K):
    """The matrices whose forms in y are tau2 and sigma2."""
    weights = np.linalg.matrix_power(h * K + (1 - h) * np.eye(N), -2)
    basis = np.array([K @ weights, weights])
    means = [[np.sum(form * K), np.trace(form)] for form in basis]
    return np.tensordot(np.linalg.inv(means), basis, 1)


@pytest.mark.parametrize("noise", [stats.uniform(-1, 2), stats.t(3)], ids=["light", "heavy"])
def test_the_estimate_is_the_likelihoods_and_its_variance_that_of_a_quadratic_form(noise):
    X, y = draw(noise)
    found, K = estimate_signal(X, y, "spectral", center_y=False), X @ X.T / P

    def deviance(h):
        V = h * K + (1 - h) * np.eye(N)
        return np.linalg.slogdet(V)[1] + N * np.log(y @ np.linalg.solve(V, y))

    h = minimize_scalar(deviance, bounds=(0, 1), options={"xatol": 1e-8}).x
    assert found.h2 == pytest.approx(h, abs=1e-5)
    tau2, sigma2, (first, second) = found.tau2, found.sigma2, forms_at(h, K)
    covariance = tau2 * K + sigma2 * np.eye(N)
    kurtosis = max(N * np.sum(y**4) / (y @ y) ** 2 - 3, 0)
    assert (kurtosis > 1) == (noise.dist.name == "t")
    share = ((1 - h) * first - h * second) / (tau2 + sigma2)
    for form, error in ((first, found.tau2_se), (second, found.sigma2_se), (share, found.h2_se)):
        on_signal, on_noise = np.sum(form * K), np.trace(form)
        variance = 2 * np.trace(form @ covariance @ form @ covariance)
        variance -= 2 * (tau2 * on_signal) ** 2 / P
        diagonal = (tau2 * on_signal / np.trace(K)) ** 2 + (sigma2 * on_noise / N) ** 2
        variance += kurtosis * N * diagonal * (tau2 + sigma2) ** 2 / (tau2**2 + sigma2**2)
        assert error**2 == pytest.approx(variance, rel=1e-3)


@pytest.mark.parametrize(("weakest", "h"), [(True, 0), (False, 0.95)])
def test_outside_zero_to_one_the_weights_stay_at_their_limit(weakest, h):
    X, y = draw(stats.norm())
    K = X @ X.T / P
    y = np.linalg.solve(K + np.eye(N), y) if weakest else K @ y
    found = estimate_signal(X, y, "spectral", center_y=False)
    assert not 0 <= found.h2 <= 1
    assert [found.tau2, found.sigma2] == pytest.approx(forms_at(h, K) @ y @ y)


def test_the_p_value_is_the_score_tests():
    X, y = draw(stats.norm(), signal=0.6)
    B = X @ X.T - np.mean(X**2) * P * np.eye(N)
    df = np.sum(B**2) ** 3 / np.trace(B @ B @ B) ** 2
    score = y @ B @ y / np.mean(y**2) / np.sqrt(2 * np.sum(B**2))
    expected = stats.chi2(df).sf(df + score * np.sqrt(2 * df))
    assert estimate_signal(X, y, "spectral", center_y=False).p == pytest.approx(expected)


def calibrated(X, y):
    design = Design.centring(len(y))
    group = Group(design, design.project(y[:, None]))
    return measure_exactly(X, X, group, ["spectral"], triples=False)[0].spectra["spectral"]


def test_calibrating_on_white_columns_gives_the_errors_of_known_moments():
    X, y = draw(stats.uniform(-1, 2))
    found, known = spectral(calibrated(X, y)), estimate_signal(X, y, "spectral")
    # They differ as trace K / (n p) does from one, and p_eff from p: by about sqrt(2 / (n p)).
    assert found.tau2_se == pytest.approx(known.tau2_se, rel=3 * np.sqrt(2 / (N * P)))


@pytest.mark.parametrize("kind", ["signal", "noise"])
def test_the_probes_error_is_the_spread_that_they_cause(kind):
    rng, probes, replicates = np.random.default_rng(0), 30, 600
    exact = calibrated(*draw(stats.uniform(-1, 2)))
    rule, found = getattr(exact, kind), []
    for _ in range(replicates):
        weights = rule.weights * rng.chisquare(probes, len(rule.nodes))
        drawn = Quadrature(rule.nodes, weights * rule.weights.sum() / weights.sum())
        drawn = drawn.with_exact_mean() if kind == "noise" else drawn
        found.append(spectral(replace(exact, **{kind: drawn})).h2)
    added = spectral(replace(exact, **{f"{kind}_probes": probes})).h2_se ** 2
    added -= spectral(exact).h2_se ** 2
    assert added == pytest.approx(np.var(found), rel=3 * np.sqrt(2 / replicates))
