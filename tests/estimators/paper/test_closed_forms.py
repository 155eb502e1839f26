"""Each closed form against the paper's literal sums."""

from itertools import combinations, permutations
from math import comb

import numpy as np
import pytest
from scipy.optimize import minimize

from zeroest_cli import InputError, estimate_signal
from zeroest_cli.estimators.catalogue import GENERAL
from zeroest_cli.estimators.paper.choosing import above_largest_gap, split_in_two
from zeroest_cli.estimators.paper.selection import variance_correction
from zeroest_cli.estimators.whitened.white_matrix import whiten_by_rows


@pytest.fixture(params=[(9, 4), (8, 12)], ids=["tall", "wide"])
def data(request):
    n, p = request.param
    rng = np.random.default_rng(11)
    X, beta = 1 - rng.exponential(size=(n, p)), rng.normal(size=p)
    return X, X @ beta + rng.normal(size=n), beta


def paper(X, y, name, **options):
    return estimate_signal(X, y, name, center_y=False, **options)


def over_distinct(count, n, term):
    return np.mean([term(*indices) for indices in permutations(range(n), count)], axis=0)


def naive(X, y):
    return over_distinct(2, len(y), lambda i, k: y[i] * y[k] * X[i] @ X[k])


def psi(X, y):
    excess = [np.outer(x, x) - np.eye(len(x)) for x in X]
    return over_distinct(3, len(y), lambda i, k, m: y[i] * y[k] * X[i] @ excess[m] @ X[k])


def test_naive_and_dicker(data):
    X, y, _ = data
    (n, p), found = X.shape, paper(X, y, "naive")
    np.testing.assert_allclose(
        found.beta_squared, over_distinct(2, n, lambda i, k: y[i] * y[k] * X[i] * X[k])
    )
    assert (found.tau2, found.sigma2) == pytest.approx((naive(X, y), y.var(ddof=1) - naive(X, y)))
    assert estimate_signal(X, y).tau2 == pytest.approx(naive(X, y - y.mean()))
    assert paper(X, y, "dicker").tau2 == pytest.approx(
        (np.sum((X.T @ y) ** 2) - p * y @ y) / (n * (n + 1))
    )


def test_oracle_and_full(data):
    X, y, beta = data
    excess = X.T @ X / len(y) - np.eye(len(beta))
    assert paper(X, y, "oracle", beta=beta).tau2 == pytest.approx(
        naive(X, y) - 2 * beta @ excess @ beta
    )
    assert paper(X, y, "full").tau2 == pytest.approx(naive(X, y) - 2 * psi(X, y))


def test_single(data):
    X, y, _ = data
    pairs = list(combinations(range(X.shape[1]), 2))
    g = np.array([sum(x[j] * x[k] for j, k in pairs) for x in X])
    slope = 2 * over_distinct(2, len(y), lambda i, k: y[i] * y[k] * X[i] @ X[k] * g[k]) / len(pairs)
    assert paper(X, y, "single").tau2 == pytest.approx(naive(X, y) - slope * g.mean())


def test_selection(data):
    X, y, _ = data
    fixed = paper(X, y, "selection", selected=[2, 0])
    assert (fixed.tau2, fixed.selected) == (
        pytest.approx(naive(X, y) - 2 * psi(X[:, [0, 2]], y)),
        (0, 2),
    )

    def rule(X, y):
        return [np.argmax(np.abs(y @ X))]

    first, second = split_in_two(len(y), np.random.default_rng(0))
    crossed = sum(
        psi(X[b][:, rule(X[a], y[a])], y[b]) for a, b in ((first, second), (second, first))
    )
    assert paper(X, y, "selection", selected=rule).tau2 == pytest.approx(naive(X, y) - crossed)


def test_the_gap_rule_keeps_the_score_just_above_the_gap():
    assert above_largest_gap(np.array([0.1, 5.0, 0.0, 4.0, -0.3])).tolist() == [1, 3]


def test_both_families_of_variance():
    rng = np.random.default_rng(2)
    n, p = 30, 3
    X = rng.normal(size=(n, p))
    y = X.sum(axis=1) + rng.normal(size=n)
    W, tau2, vy = X * y[:, None], naive(X, y), y.var(ddof=1)
    triples = over_distinct(3, n, lambda i, k, m: (W[i] @ W[k]) * (W[k] @ W[m]))
    squares = over_distinct(2, n, lambda i, k: (W[i] @ W[k]) ** 2)
    free = (4 * (n - 2) * (triples - tau2**2) + 2 * (squares - tau2**2)) / (n * (n - 1))
    normal = (
        4
        / n
        / (n - 1)
        * ((n - 2) * (vy * tau2 + tau2**2) + (p * vy**2 + 4 * vy * tau2 + 3 * tau2**2) / 2)
    )
    own = paper(X, y, "naive").beta_squared[0]
    assert paper(X, y, "naive").tau2_se ** 2 == pytest.approx(free)
    assert paper(X, y, "naive", variance="gaussian").tau2_se ** 2 == pytest.approx(normal)
    assert paper(X, y, "selection", selected=[0]).tau2_se ** 2 == pytest.approx(
        free - 4 / n * own**2 * (np.mean(X[:, 0] ** 4) - 1)
    )
    assert paper(
        X, y, "selection", selected=[0], variance="gaussian"
    ).tau2_se ** 2 == pytest.approx(normal - 8 / n * own**2)


def test_eigenprism_equals_a_general_solver(data):
    X, y, _ = data
    n, p = X.shape
    basis = np.linalg.svd(np.ones((n, 1)))[0][:, 1:]
    scaled = basis.T @ X / X.std(axis=0, ddof=1)
    x, vectors = np.linalg.eigh(scaled @ scaled.T / p)
    best = minimize(
        lambda w: w[-1],
        np.append(x - x.mean(), 10),
        constraints=[
            {"type": "eq", "fun": lambda w: [w[:-1].sum(), w[:-1] @ x - 1]},
            {
                "type": "ineq",
                "fun": lambda w: [w[-1] - w[:-1] @ w[:-1], w[-1] - np.sum((w[:-1] * x) ** 2)],
            },
        ],
        tol=1e-13,
    ).x
    found = estimate_signal(X, y, "eigenprism")
    assert found.tau2 == pytest.approx(best[:-1] @ (vectors.T @ basis.T @ y) ** 2, rel=1e-4)
    assert found.tau2_se == pytest.approx(np.sqrt(2 * best[-1]) * y.var(ddof=1), rel=1e-4)


def test_the_bootstrap_follows_the_papers_algorithm(data):
    X, y, _ = data
    n, p = X.shape
    g = (X.sum(axis=1) ** 2 - np.sum(X**2, axis=1)) / 2
    draws = np.random.default_rng(7).integers(0, n, (20, n))
    covariance = np.cov([naive(X[d], y[d]) for d in draws], g[draws].mean(axis=1))[0, 1]
    expected = naive(X, y) - covariance / (p * (p - 1) / 2 / n) * g.mean()
    for estimator in ("naive+zero", naive):
        assert paper(X, y, estimator, seed=7, resamples=20).tau2 == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["naive", "dicker", "full", "oracle", "single", "selection", "spectral"]
)
def test_known_moments_undo_a_change_of_coordinates(data, name):
    X, y, beta = data
    root = np.eye(len(beta)) + 0.3
    found = estimate_signal(
        X @ root + 5,
        y,
        name,
        mean=np.full(len(beta), 5),
        cov=root @ root,
        beta=np.linalg.solve(root, beta),
    )
    assert found.tau2 == pytest.approx(estimate_signal(X, y, name, beta=beta).tau2, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "ridge"}, "no estimator called"),
        ({"estimator": "oracle"}, "Pass beta"),
        ({"y": [1, 2]}, r"y has shape \(2,\)"),
        ({"y": np.full(20, np.nan)}, "NaN"),
        ({"y": np.ones(20)}, "constant"),
        ({"cov": np.ones((3, 3))}, "positive definite"),
        ({"unlabeled": np.eye(3)}, "needs 13"),
        ({"unlabeled": np.eye(3), "mean": np.zeros(3)}, "not both"),
        ({"estimator": "selection", "selected": [3]}, "from 0 to 2"),
    ],
)
def test_bad_arguments(options, message):
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match=message):
        estimate_signal(**{"X": rng.normal(size=(20, 3)), "y": rng.normal(size=20)} | options)


def test_what_each_correction_does_to_the_variance():
    rng = np.random.default_rng(4)
    n, p = 200, 20
    X = rng.normal(size=(n, p))
    y = X.sum(axis=1) / 4 + 2 * rng.normal(size=n)
    base, single, full = (paper(X, y, name) for name in ("naive", "single", "full"))
    g = (X.sum(axis=1) ** 2 - np.sum(X**2, axis=1)) / 2
    slope = (base.tau2 - single.tau2) / g.mean()
    assert single.tau2_se**2 == pytest.approx(base.tau2_se**2 - slope**2 * p * (p - 1) / 2 / n)
    assert single.variance_removed == pytest.approx(1 - (single.h2_se / base.h2_se) ** 2)

    # The paper's p vy^2 is the mean over pairs of this.
    vy, pairs = y.var(ddof=1), np.sum(np.triu(np.outer(y, y) * (X @ X.T), 1) ** 2) / comb(n, 2)
    cost = 8 * pairs**2 / vy**2 / (n * (n - 1) ** 2) + 16 * pairs * base.h2**2 / (n * (n - 1))
    assert full.tau2_se**2 == pytest.approx(base.tau2_se**2 - 8 * base.tau2**2 / n + cost)

    normal = paper(X, y, "naive", variance="gaussian")
    assert normal.sigma2_se**2 == pytest.approx(
        normal.tau2_se**2 - 8 * base.tau2 * vy / n + 2 * vy**2 / n
    )


@pytest.mark.parametrize("name", [*GENERAL, "oracle", "naive+zero"])
def test_units_and_origins_do_not_matter(name):
    rng = np.random.default_rng(5)
    X, rows, beta = rng.normal(size=(80, 6)), rng.normal(size=(200, 6)), np.r_[2, np.ones(5) / 3]
    y = X @ beta + 2 * rng.normal(size=80)
    plain = estimate_signal(X, y, name, unlabeled=rows, beta=beta)
    moved = estimate_signal(3 * X + 7, 10 * y - 4, name, unlabeled=3 * rows + 7, beta=10 * beta / 3)
    for field in ("tau2", "sigma2", "tau2_se", "sigma2_se", "h2_se", "p", "variance_removed"):
        unit = 100 if field.startswith(("tau2", "sigma2")) else 1
        assert getattr(moved, field) == pytest.approx(unit * getattr(plain, field), nan_ok=True)


def test_a_mask_selects_as_indices_do(data):
    X, y, _ = data
    assert paper(X, y, "selection", selected=np.arange(X.shape[1]) == 2).selected == (2,)
    everything = paper(X, y, "selection", selected=range(X.shape[1]))
    assert everything.tau2 == pytest.approx(paper(X, y, "full").tau2)


def test_unlabelled_rows_whiten_new_ones_on_average():
    rng, replicates = np.random.default_rng(6), 4000
    sizes = [
        np.sum(whiten_by_rows(rows.mean(axis=0) + np.eye(2), rows, rows[:0]).matrix ** 2) / 2
        for rows in rng.normal(size=(replicates, 12, 2))
    ]
    assert np.mean(sizes) == pytest.approx(1, abs=3 * np.std(sizes) / np.sqrt(replicates))


def test_the_variances_part_of_the_correction_is_its_sum_over_triples():
    rng = np.random.default_rng(0)
    columns, response = rng.normal(size=(7, 3)), rng.normal(size=7)
    inverse, variances = np.linalg.inv(np.eye(3) + 0.3), np.array([1.3, 0.8, 1])
    products = columns * response[:, None]
    terms = [
        (inverse @ products[i] * products[k]) @ (columns[m] ** 2 / variances - 1)
        for i, k, m in permutations(range(7), 3)
    ]
    found = variance_correction(columns, response, inverse, variances)
    assert found == pytest.approx(2 * np.mean(terms))
