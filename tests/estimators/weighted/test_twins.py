"""The weighted estimator and REML, by exact traces and by probes, against dense matrices."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar

from tests.support import Dense, DenseBlocks, design_on
from zeroest_cli.estimators.bivariate.covariance import genetic_covariances
from zeroest_cli.estimators.bivariate.cross_forms import (
    ModelledGroup,
    Pairing,
    pair_spec,
    weighted_forms,
)
from zeroest_cli.estimators.core.design import Group
from zeroest_cli.estimators.core.probes import Probes, random_signs
from zeroest_cli.estimators.core.solver import ConjugateGradients
from zeroest_cli.estimators.core.sweeps import Sweeps
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.reml.stochastic import fit_reml
from zeroest_cli.estimators.weighted.by_products import filter_by_products
from zeroest_cli.estimators.weighted.by_sweeps import filter_by_sweeps
from zeroest_cli.estimators.weighted.exact import fit_exactly
from zeroest_cli.estimators.weighted.stochastic import fit_by_probes
from zeroest_cli.grm.operator import WeightedGrm
from zeroest_cli.ld.weights.spec import WeightSpec

N, P = 160, 400
every_route = pytest.mark.parametrize("route", ["sweeps", "products"])


class Setting:
    """With a `decay`, the eigenvalues span orders of magnitude, as among relatives."""

    def __init__(self, decay, h2, sample_weights=False):
        rng = self.rng = np.random.default_rng(0)
        self.matrix = rng.normal(size=(N, P)) * np.arange(1, P + 1) ** -decay
        self.operator, self.weights = Dense(self.matrix), rng.uniform(0.2, 1, P)
        self.scale = rng.uniform(0.5, 1.5, N - 10) if sample_weights else np.ones(N - 10)
        self.design = design_on(np.arange(10, N), rng, self.scale if sample_weights else None)
        genetic = self.matrix[10:] @ random_signs(P, len(h2), rng) / np.linalg.norm(self.matrix)
        genetic *= self.scale[:, None]
        traits = np.sqrt(N * h2) * genetic + np.sqrt(1 - h2) * rng.normal(size=genetic.shape)
        responses, self.df = self.design.project(traits), N - 12
        self.group = Group(self.design, responses / np.sqrt(np.sum(responses**2, 0) / self.df))
        self.basis = null_space(self.design.basis.T)
        self.responses = self.basis.T @ self.group.responses
        plain = self.inside(self.matrix @ self.matrix.T)
        self.unit = np.trace(plain) / self.df
        self.plain = plain / self.unit

    def inside(self, matrix):
        return self.basis.T @ (matrix[10:, 10:] * np.outer(self.scale, self.scale)) @ self.basis

    def grm(self, spec):
        """Any weights will do, so long as they differ between specs."""
        roots = self.weights ** (1 + round(2 * np.log2(spec.strength)) / 2 % 2)
        return WeightedGrm(Dense(self.matrix * roots, roots=roots), spec, roots**2)

    def grms(self, specs):
        return list(map(self.grm, specs))

    def exact(self):
        return fit_exactly(self.operator, self.group, self.grms)

    def probes(self, count):
        signal = self.matrix @ random_signs(P, count, self.rng)
        return Probes(signal, self.noise(count))

    def noise(self, count):
        return random_signs(N, count, self.rng).astype(np.float32)

    def remls(self, probes, precision=1):
        def more(_):
            return self.noise(probes.counts.noise)

        return fit_reml(self.operator, [self.group], probes.noise, more, precision, 150)

    def solver(self, route):
        if route == "sweeps":
            return Sweeps(DenseBlocks(self.operator), 150)
        return ConjugateGradients(self.operator)

    def by_probes(self, probes, route):
        solver, groups = self.solver(route), [self.group]
        if route == "sweeps":
            filtered = filter_by_sweeps(solver, groups, probes)
        else:
            filtered = filter_by_products(solver, groups, self.remls(probes), probes)
        return fit_by_probes(groups, filtered, self.grms)


@pytest.fixture(
    params=[(0, False), (0.7, False), (0, True)], ids=["unrelated", "related", "weighted samples"]
)
def setting(request):
    decay, sample_weights = request.param
    return Setting(decay, np.r_[0.2, 0.4, 0.5, 0.6, 0.7], sample_weights)


def test_exact_traces_solve_the_two_equations(setting):
    for fit, r in zip(setting.exact(), setting.responses.T, strict=True):
        model, grm = fit.model, setting.grm(fit.model.spec)
        inverse = np.linalg.inv(model.h * setting.plain + (1 - model.h) * np.eye(setting.df))
        strength = model.h * np.trace(inverse) / setting.unit
        assert model.spec.strength == pytest.approx(strength, rel=1e-3)
        assert np.frexp(model.spec.strength)[0] == 0.5  # A power of two.
        assert model.spec.pairs_only == (np.linalg.eigvalsh(setting.plain).var() < 1)
        left_out = grm.operator.diagonal * model.spec.pairs_only
        scores = setting.inside(grm.operator.form() - np.diag(left_out))
        forms = [inverse @ scores @ inverse, inverse @ inverse]
        means = [[np.sum(form * setting.plain), np.trace(form)] for form in forms]
        sigma2 = np.linalg.solve(means, [r @ form @ r for form in forms])[1]
        assert fit.weighted.h2 == pytest.approx(1 - sigma2, abs=1e-4)


def test_reml_is_the_likelihoods_maximum(setting):
    inside = 0
    for fit, r in zip(setting.exact(), setting.responses.T, strict=True):

        def deviance(h, r=r):
            V = h * setting.plain + (1 - h) * np.eye(setting.df)
            return np.linalg.slogdet(V)[1] + setting.df * np.log(r @ np.linalg.solve(V, r))

        best = minimize_scalar(deviance, bounds=(0, 1), options={"xatol": 1e-7}).x
        assert np.clip(fit.reml.h2, 0, 1) == pytest.approx(best, abs=2e-4)
        inside += 0.01 < best < 0.99
    assert inside >= 4


@pytest.mark.slow
def test_complete_probes_give_the_exact_answer_when_the_passes_stop(setting):
    found = setting.by_probes(Probes(setting.matrix, np.eye(N, dtype=np.float32)), "products")
    for fit, exact in zip(found, setting.exact(), strict=True):
        assert fit.model.spec == exact.model.spec
        for estimate, expected in ((fit.reml, exact.reml), (fit.weighted, exact.weighted)):
            assert estimate.h2 == pytest.approx(expected.h2, abs=0.05 * expected.h2_se)


@every_route
def test_pairs_of_probes_give_the_exact_errors(setting, route):
    fits = zip(setting.by_probes(setting.probes(600), route), setting.exact(), strict=True)
    # A trait between two levels may be swept at either.
    alike = [(fit, exact) for fit, exact in fits if fit.model.spec == exact.model.spec]
    assert len(alike) >= 4
    for fit, exact in alike:
        assert fit.weighted.h2 == pytest.approx(exact.weighted.h2, abs=exact.weighted.h2_se / 5)
        # Far above the highest level, REML is one step from there, and is truly less precise.
        assert 0.9 < fit.reml.h2_se / exact.reml.h2_se < (1.1 if exact.reml.h2 < 0.9 else 1.5)
        for name in ("h2_se", "tau2_se", "sigma2_se"):
            found, expected = (getattr(side.weighted, name) for side in (fit, exact))
            assert found == pytest.approx(expected, rel=0.1), name


@pytest.mark.slow
@pytest.mark.parametrize("decay", [0.3, 0.7])
def test_reml_draws_probes_until_it_is_precise(decay):
    setting, gaps = Setting(decay, np.r_[0.6]), []
    exact = setting.exact()[0].reml
    for precision in (1, 0.1):
        runs = (setting.remls(setting.probes(8), precision).values() for _ in range(25))
        found = [estimate.h2 for [[estimate]] in runs]
        gaps.append(np.sqrt(np.mean((np.array(found) - exact.h2) ** 2)) / exact.h2_se)
    assert gaps[1] < 0.1 * (1 + 3 / np.sqrt(2 * 25)) < gaps[0]


def test_the_errors_are_the_spread_of_the_estimates():
    replicates = 1500
    found = [fit.weighted for fit in Setting(0.2, np.full(replicates, 0.5)).exact()]
    spread, printed = np.std([f.h2 for f in found]), np.mean([f.h2_se**2 for f in found]) ** 0.5
    # The samples' own genetic variance is held fixed here, which is worth up to 4% of the error.
    assert printed == pytest.approx(spread, rel=0.04 + 3 / np.sqrt(2 * replicates))


@every_route
def test_a_traits_covariance_with_itself_is_its_heritability(setting, route):
    fit, probes = setting.exact()[2], Probes(setting.matrix, np.eye(N, dtype=np.float32))
    groups = [ModelledGroup(Group(setting.design, setting.group.responses[:, [2]]), fit.model)] * 2
    forms = weighted_forms(setting.solver(route), setting.grms, Pairing(groups, probes))
    [found] = genetic_covariances(forms, probes)
    assert found.gcov == pytest.approx(fit.weighted.h2, abs=0.05 * fit.weighted.h2_se)


def test_a_pairs_weights_lie_between_its_traits():
    weak, strong = (
        WorkingModel(0.5, 1, 1, WeightSpec(c, pairs), 8) for c, pairs in ((0, True), (1, False))
    )
    assert pair_spec(weak, strong) == WeightSpec(0.25, False)  # (1 + 8 c)^2 = 9.
    assert (pair_spec(weak, weak), pair_spec(strong, strong)) == (weak.spec, strong.spec)
