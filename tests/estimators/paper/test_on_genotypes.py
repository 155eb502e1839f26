"""Every estimator on genotypes, against its definition written out in dense NumPy.

`local` takes exact traces on so few variants, so nothing here has Monte Carlo error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import KFold

from benchmarks.scenarios import write_plink
from zeroest_cli import estimate_local, estimate_signal
from zeroest_cli.estimators.paper.choosing import split_in_two
from zeroest_cli.seeds import Draw

N, P, HELD_OUT, SEED, LOCUS = 150, 24, 400, 3, 5


@dataclass
class Twin:
    X: np.ndarray
    L: np.ndarray
    held_out: np.ndarray
    M: np.ndarray
    y: np.ndarray

    @cached_property
    def r(self):
        return self.M @ self.y

    @cached_property
    def K(self):
        return self.X @ self.L.T @ self.L @ self.X.T

    @cached_property
    def K0(self):
        return self.M @ (self.K - np.diag(np.diag(self.K))) @ self.M

    @cached_property
    def G(self):
        """The covariance of a genetic value with even effects, and a variance of one."""
        own = self.M @ (self.X / self.X.std(axis=0))
        return own @ own.T * np.trace(self.M) / np.sum(own**2)

    @property
    def vy(self):
        return self.r @ self.r / np.trace(self.M)

    def scale(self, form):
        return np.sum(form * self.G) - np.trace(form)

    def calibrated(self, form):
        """The estimate of tau2 from r' form r that is unbiased for such a genetic value."""
        return (self.r @ form @ self.r - np.trace(form) * self.vy) / self.scale(form)

    @cached_property
    def g(self):
        """Half the square of each sample's sum: centred, its variance, and the gap to the panel."""
        both = np.vstack([self.X, self.held_out]).sum(axis=1) ** 2 / 2
        return both[:N] - both.mean(), both.var(), both[:N].mean() - both[N:].mean()

    def bootstrap(self, tau2):
        """What the paper's algorithm subtracts, for an estimator given as a function of rows."""
        g, variance, gap = self.g
        draws = Draw.BOOTSTRAP.rng(SEED).integers(0, N, (100, N))
        covariance = np.cov([tau2(rows) for rows in draws], g[draws].mean(axis=1))[0, 1]
        return HELD_OUT / (N + HELD_OUT) * covariance / (variance / N) * gap


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Variants in LD, with one large effect and the rest of one sign, so each correction counts."""
    folder, rng = tmp_path_factory.mktemp("twin"), np.random.default_rng(4)
    latent = rng.normal(size=(2, P + 1, N + 1000 + HELD_OUT))
    calls = (latent[:, 1:] + 0.8 * latent[:, :-1] > 0.4).sum(axis=0)
    study, panel, loci = calls[:, :N], calls[:, N:], (np.ones(P, int), np.arange(1, P + 1))
    covariates = rng.normal(size=(N, 2))
    y = 0.15 * study.sum(axis=0) + 1.5 * study[LOCUS] + covariates[:, 0] + rng.normal(size=N)
    result = estimate_local(
        write_plink(folder / "study", study, *loci),
        y,
        ref_bfile=write_plink(folder / "panel", panel, *loci, "R"),
        covar=covariates,
        by_chr=True,
        estimator="all,naive+zero,spectral+zero,lasso+zero",
        seed=SEED,
    )
    fitting, held = np.split(panel[:, Draw.PANEL.rng(SEED).permutation(panel.shape[1])].T, [1000])
    X, held = ((rows - fitting.mean(axis=0)) / fitting.std(axis=0) for rows in (study.T, held))
    L = np.linalg.inv(np.linalg.cholesky(np.corrcoef(fitting.T) + 0.03 * np.eye(P)))
    fixed = np.column_stack([np.ones(N), covariates])
    twin = Twin(X, L, held, np.eye(N) - fixed @ np.linalg.pinv(fixed), y)
    return twin, {entry.row.estimator: entry.row for entry in result.regions}


def assert_corrects(rows, name, base, correction):
    assert abs(correction) > 0.002 * rows[base].tau2  # Far above the rounding that is allowed.
    assert rows[base].tau2 - rows[name].tau2 == pytest.approx(correction, rel=0.01)


def test_naive_and_dicker(case):
    twin, rows = case
    for name, form in (("naive", twin.K0), ("dicker", twin.M @ twin.K @ twin.M)):
        expected = twin.calibrated(form)
        assert [rows[name].tau2, rows[name].sigma2] == pytest.approx(
            [expected, twin.vy - expected], rel=1e-4
        )


def test_full(case):
    """Triples give a second unbiased estimate, and full goes as far from it the other way twice."""
    twin, rows = case
    zero = twin.calibrated(twin.K0 @ twin.K0) - twin.calibrated(twin.K0)
    assert_corrects(rows, "full", "naive", 2 * zero)


def test_single(case):
    twin, rows = case
    g, variance, gap = twin.g
    slope = 2 * (twin.r * g) @ twin.K0 @ twin.r / twin.scale(twin.K0) / variance
    correction = HELD_OUT / (N + HELD_OUT) * slope * gap
    assert_corrects(rows, "single", "naive", correction)
    assert rows["single"].tau2 + rows["single"].sigma2 == pytest.approx(twin.vy - correction / 2)


def test_selection(case):
    twin, rows = case
    assert rows["selection"].selected == (f"v{LOCUS}",)
    both = np.append(twin.X[:, LOCUS], twin.held_out[:, LOCUS])
    z, held = np.split(both / np.sqrt(np.mean(both**2)), [N])
    correction, squares = 0, []
    for half in split_in_two(N, np.random.default_rng(SEED)):
        i, k, m = np.meshgrid(half, half, half)
        products = (z * twin.r)[i] * (z * twin.r)[k]
        squares.append(products[i != k].mean())
        terms = products * (z[m] ** 2 - np.mean(held**2))
        correction += HELD_OUT / (N + HELD_OUT) * terms[(i != k) & (k != m) & (m != i)].mean()
    assert_corrects(rows, "selection", "naive", correction)
    # The gain is 4 Var(f^2) / n for f = z beta, less the cost of estimating beta.
    gain = np.mean(
        [4 * square**2 * (np.var(np.append(z, held) ** 2) - 8 / N) / N for square in squares]
    )
    removed = rows["naive"].tau2_se ** 2 - rows["selection"].tau2_se ** 2
    assert removed == pytest.approx(HELD_OUT / (N + HELD_OUT) * gain, rel=1e-3)


def test_the_lasso_and_its_bootstrap(case):
    twin, rows = case
    X, r = twin.M @ twin.X, twin.r

    def scaled(rows):
        return (X[rows] - X[rows].mean(axis=0)) / X[rows].std(axis=0), r[rows]

    def tau2(rows, covariates=1):
        model = Lasso(penalty).fit(*scaled(rows))
        left = N - covariates - np.count_nonzero(model.coef_) - 1
        residual = np.sum((r[rows] - model.predict(scaled(rows)[0])) ** 2)
        return N * r[rows].var() / (N - covariates) - residual / left

    everyone, folds = np.arange(N), KFold(10, shuffle=True, random_state=SEED)
    penalty = LassoCV(eps=0.01, cv=folds, tol=1e-3).fit(*scaled(everyone)).alpha_
    assert rows["lasso"].tau2 == pytest.approx(tau2(everyone, covariates=3), rel=1e-4)
    assert rows["lasso"].tau2 + rows["lasso"].sigma2 == pytest.approx(twin.vy)
    assert_corrects(rows, "lasso+zero", "lasso", twin.bootstrap(tau2))


def test_the_bootstrap_of_naive_keeps_its_calibration(case):
    twin, rows = case
    Z = twin.M @ twin.X @ twin.L.T

    def tau2(rows):
        products = Z[rows] * (twin.r[rows] - twin.r[rows].mean())[:, None]
        return (np.sum(products.sum(axis=0) ** 2) - np.sum(products**2)) / twin.scale(twin.K0)

    assert_corrects(rows, "naive+zero", "naive", twin.bootstrap(tau2))
    assert rows["naive+zero"].tau2 + rows["naive+zero"].sigma2 == pytest.approx(twin.vy)
    assert rows["naive+zero"].h2_se == rows["naive"].h2_se


def test_the_bootstrap_of_spectral(case):
    twin, rows = case
    Z = twin.M @ twin.X @ twin.L.T
    Z /= np.sqrt(np.mean(Z**2))
    correction = twin.bootstrap(lambda at: estimate_signal(Z[at], twin.r[at], "spectral").tau2)
    assert_corrects(rows, "spectral+zero", "spectral", correction)
