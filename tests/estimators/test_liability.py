"""The liability scale and the threshold model."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import bernoulli, norm

from tests.support import liability_factor
from zeroest_cli.estimators.core.design import Design, orthonormal_basis
from zeroest_cli.estimators.liability import ThresholdModel, is_ascertained


def test_the_threshold_model():
    rng = np.random.default_rng(4)
    covariate = rng.normal(size=400_000)
    ill = 0.7 * covariate + rng.normal(size=len(covariate)) > 2.326348 * np.sqrt(1.49)
    chosen = np.concatenate([np.flatnonzero(ill == state)[:3500] for state in (1, 0)])
    rows, status = np.arange(7000), 1.0 * ill[chosen]
    alone = ThresholdModel.fit(status, Design.centring(7000), 0.01)
    np.testing.assert_allclose(alone.design.weights**-2, liability_factor(0.01, 0.5))
    basis = orthonormal_basis(np.column_stack([np.ones(7000), covariate[chosen]]))[0]
    assert ThresholdModel.fit(
        status, Design(rows, basis), 0.01
    ).covariate_variance == pytest.approx(0.49, abs=0.07)


@pytest.mark.parametrize(
    ("prevalence", "cases", "samples", "expected"),
    [
        (0.01, 500, 1000, True),
        (0.5, 100, 1000, True),
        (0.3, 38, 100, False),  # Odds of 1.43 times, which chance can give so few.
        (0.3, 43, 100, False),
        (0.3, 45, 100, True),
        (0.3, 34_000, 100_000, False),  # Not chance, but too near to matter.
        (0.3, 36_000, 100_000, True),
        (0.3, 26_000, 100_000, False),
        (0.3, 25_000, 100_000, True),
    ],
)
def test_when_cases_count_as_oversampled(prevalence, cases, samples, expected):
    status = np.append(np.arange(samples) < cases, np.full(50, np.nan))
    assert is_ascertained(prevalence, status) == expected


def test_the_threshold_model_equals_a_general_optimisers():
    rng, prevalence = np.random.default_rng(1), 0.3
    columns = np.column_stack([np.ones(400), rng.normal(size=400)])
    status = 1.0 * (columns @ [0.4, 1.2] + rng.normal(size=400) > 0)
    share = status.mean()
    # Each class's chance of being sampled, up to a factor.
    for_cases, for_controls = share / prevalence, (1 - share) / (1 - prevalence)

    def risk(score):
        case = for_cases * norm.cdf(score)
        return case / (case + for_controls * norm.sf(score))

    best = minimize(lambda b: -bernoulli.logpmf(status, risk(columns @ b)).sum(), [0, 0]).x
    score, design = columns @ best, Design(np.arange(400), orthonormal_basis(columns)[0])
    model, sd = ThresholdModel.fit(status, design, prevalence), bernoulli.std(risk(score))
    slope = (risk(score + 1e-6) - risk(score)) / 1e-6
    np.testing.assert_allclose(model.design.weights, slope / sd, atol=2e-3)
    np.testing.assert_allclose(model.response, (status - risk(score)) / sd, atol=0.02)
    population = 1 / np.where(status, for_cases, for_controls)
    assert model.covariate_variance == pytest.approx(np.cov(score, aweights=population), rel=2e-3)


def test_sites_with_no_cases_do_not_swamp_the_liability():
    """The sites have no effect. Chance alone gives their scores a variance near 0.08."""
    status = 1.0 * (np.random.default_rng(0).random(2000) < 0.01)
    basis = orthonormal_basis(np.eye(22)[np.arange(2000) % 22])[0]
    model = ThresholdModel.fit(status, Design(np.arange(2000), basis), 0.01)
    assert (np.bincount(np.arange(2000) % 22, status) == 0).sum() == 4
    assert model.factor == pytest.approx(liability_factor(0.01, status.mean()), rel=0.3)
    assert model.covariate_variance < 0.16


def test_with_no_covariates_pcgc_is_naive(small):
    options = {"covar": None, "prevalence": 0.02, "estimator": "naive"}
    pcgc, naive = small.estimate(pheno=1.0 * (small.traits()[:, 0] > 0.4), **options).rows
    assert (pcgc.tau2, pcgc.sigma2) == pytest.approx((naive.tau2, naive.sigma2), rel=0.01)
    assert (pcgc.note, naive.note) == ("", "can be biased when cases are oversampled")
