"""The paper's examples by simulation: n = p, tau2 = sigma2 = 1, normal covariates."""

import numpy as np
import pytest

from tests.support import assert_calibrated
from zeroest_cli import estimate_signal

pytestmark = pytest.mark.slow

N, REPLICATES = 150, 600
# The relative Monte Carlo error of a variance, for estimates that are a little skewed.
ERROR = np.sqrt(2.5 / REPLICATES)
EVEN = np.full(N, N**-0.5)
SPARSE = np.append(np.full(3, 3**-0.5), np.zeros(N - 3))
RUNS = {
    **{
        name: (name, EVEN, {})
        for name in ("naive", "dicker", "oracle", "single", "full", "spectral", "eigenprism")
    },
    "selection": ("selection", SPARSE, {"selected": range(3)}),
    "split selection": ("selection", SPARSE, {}),
    "gaussian naive": ("naive", EVEN, {"variance": "gaussian"}),
    "gaussian selection": ("selection", SPARSE, {"selected": range(3), "variance": "gaussian"}),
}


@pytest.fixture(scope="module")
def runs():
    rng, found = np.random.default_rng(1), {label: [] for label in RUNS}
    for _ in range(REPLICATES):
        X, noise = rng.normal(size=(N, N)), rng.normal(size=N)
        for label, (name, beta, options) in RUNS.items():
            e = estimate_signal(X, X @ beta + noise, name, beta=beta, center_y=False, **options)
            found[label].append([e.tau2, e.tau2_se, e.h2, e.h2_se, e.sigma2, e.sigma2_se])
    return {label: np.array(values) for label, values in found.items()}


@pytest.mark.parametrize(
    ("label", "limit"),
    [("naive", 20), ("oracle", 12), ("single", 12), ("selection", 12), ("full", 60)],
)
def test_n_times_the_variance(runs, label, limit):
    assert N * runs[label][:, 0].var() == pytest.approx(limit, rel=3 * ERROR)


def test_the_order_of_the_estimators(runs):
    spread = {label: values[:, 0].std() for label, values in runs.items()}
    assert spread["full"] > spread["naive"] > spread["single"]
    assert spread["spectral"] < 1.1 * spread["oracle"]


@pytest.mark.parametrize("label", RUNS)
def test_the_mean_is_the_truth_but_for_singles_known_bias(runs, label):
    """single fits its slope on the samples that give mean g, and the two are correlated.

    The bias is -2 (|E Wg|^2 + EW . E Wg^2) / (n Var g), for W = xy. Here g is near p (u^2 - 1) / 2
    for the standard normal u = x'beta, so that is -2 (p^2 + 2.5 p^2) / (n p^2 / 2) = -14 / n.
    """
    tau2, expected = runs[label][:, 0], 1 - (14 / N if label == "single" else 0)
    assert abs(tau2.mean() - expected) < 3.5 * tau2.std() / np.sqrt(REPLICATES)


@pytest.mark.parametrize("label", sorted(RUNS.keys() - {"eigenprism"}))
@pytest.mark.parametrize("column", [0, 2, 4], ids=["tau2", "h2", "sigma2"])
def test_standard_errors_match_the_spread(runs, label, column):
    estimates, errors = runs[label][:, column : column + 2].T
    # The formulas drop terms of relative size about 10 / n.
    assert np.mean(errors**2) == pytest.approx(estimates.var(), rel=3 * ERROR + 10 / N)


def test_eigenprisms_interval_is_conservative(runs):
    tau2, error = runs["eigenprism"][:, :2].T
    assert np.mean(np.abs(tau2 - 1) < 1.96 * error) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / REPLICATES)


@pytest.mark.parametrize("name", ["naive", "spectral", "selection", "oracle"])
def test_unlabelled_rows_stand_in_for_the_moments(name):
    rng, p = np.random.default_rng(2), 30
    root = np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(range(p), range(p)))).T
    beta = np.resize([1.0, -1.0], p)  # Along the covariance's weakest direction.
    beta /= np.linalg.norm(root @ beta)
    found = []
    for _ in range(300):
        X, rows = np.split(rng.normal(size=(900, p)) @ root + 3, [300])
        e = estimate_signal(X, X @ beta + rng.normal(size=300), name, unlabeled=rows, beta=beta)
        found.append([e.h2, e.h2_se])
    assert_calibrated(np.array([found]), 0.5)


def test_the_lasso_finds_a_sparse_signal_and_says_it_has_no_error():
    rng = np.random.default_rng(3)
    X, noise = rng.normal(size=(400, N)), rng.normal(size=400)
    for name in ("lasso", "lasso+zero"):
        found = estimate_signal(X, X @ SPARSE + noise, name, resamples=20)
        assert found.sigma2 == pytest.approx(noise.var(), abs=3 * np.sqrt(2 / 400))
        assert np.isnan(found.h2_se) and "no standard error" in found.note
