"""Binary traits: the liability scale, and PCGC (Golan et al. 2014, Weissbrod et al. 2018).

A person is a case when a normal liability passes a threshold. With K_i their risk given the
covariates, P_i the same risk after cases are oversampled, and y standardised by P_i, a pair's
expected product is u_i u_k times its liability covariance. So PCGC is the naive estimator
with K weighted by u_i u_k.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Self

import numpy as np
from scipy.special import ndtr

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.design import Design, orthonormal_basis
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.forms import QuadraticForms
from zeroest_cli.estimators.paper.naive import naive

_FARTHEST = 8.0
_SETTLED_DEVIANCE = 0.01


def liability_factor(prevalence: float, case_share: float) -> float:
    """What takes h2 from the observed scale to the liability scale (Lee et al. 2011)."""
    density = NormalDist().pdf(NormalDist().inv_cdf(prevalence))
    return (prevalence * (1 - prevalence) / density) ** 2 / (case_share * (1 - case_share))


def is_ascertained(prevalence: float, status: Array) -> bool:
    """Whether the share of cases is too far from the prevalence for a random sample."""
    cases, samples = np.nansum(status), np.count_nonzero(~np.isnan(status))
    expected = samples * prevalence
    odds_ratio = cases / (samples - cases) / (prevalence / (1 - prevalence))
    surprising = abs(cases - expected) > 3 * np.sqrt(expected * (1 - prevalence))
    return bool(surprising and not 0.8 < odds_ratio < 1.25)


def _risks(score: Array, odds: float) -> tuple[Array, Array, Array]:
    """P_i, 1 - P_i and u_i, for K_i = Phi(score) and controls sampled `odds` times as often."""
    score = np.clip(score, -_FARTHEST, _FARTHEST)
    case, control = ndtr(score), ndtr(-score)
    total = case + odds * control
    density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    return case / total, odds * control / total, density * np.sqrt(odds / (case * control)) / total


def _fit_scores(status: Array, basis: Array, prevalence: float, odds: float) -> Array:
    """Maximum likelihood for the probit model under oversampling, by Fisher scoring.

    It stops on the deviance, which leaves finite scores in a stratum with no cases.
    """

    def deviance(score: Array) -> float:
        case, control, _ = _risks(score, odds)
        return float(-2 * np.log(np.where(status == 1, case, control)).sum())

    score = np.full(len(status), NormalDist().inv_cdf(prevalence))
    for _ in range(50):
        case, control, weights = _risks(score, odds)
        residual = (status - case) / np.sqrt(case * control)
        step = basis @ np.linalg.lstsq(basis * weights[:, None], residual, rcond=None)[0]
        before = deviance(score)
        while deviance(score + step) > before and np.abs(step).max() > 1e-9:
            step /= 2
        score = score + step
        if before - deviance(score) < _SETTLED_DEVIANCE:
            break
    return score


@dataclass(frozen=True)
class ThresholdModel:
    design: Design
    response: Array
    factor: float
    covariate_variance: float  # Of the liability, in the population, where the rest is one.
    total_variance: float  # Of the status, over its variance net of the covariates.

    @classmethod
    def fit(cls, status: Array, design: Design, prevalence: float) -> Self:
        share = float(status.mean())
        odds = prevalence * (1 - share) / (share * (1 - prevalence))
        score = _fit_scores(status, design.basis, prevalence, odds)
        case, control, weights = _risks(score, odds)
        basis, _ = orthonormal_basis(design.basis * weights[:, None])
        weighted = Design(design.rows, basis, weights)
        population = np.where(status == 1, prevalence / share, (1 - prevalence) / (1 - share))
        return cls(
            weighted,
            weighted.project((status - case) / np.sqrt(case * control)),
            liability_factor(prevalence, share),
            float(np.cov(score, aweights=population)),
            float(status.var(ddof=1) * design.residual_df / np.sum(design.project(status) ** 2)),
        )


def pcgc(threshold: ThresholdModel, weighted_forms: QuadraticForms) -> Estimate:
    """On the 0/1 scale. Times `factor`, its h2 is the genetic share of the whole liability."""
    assert threshold.design.weights is not None
    found, whole = naive(weighted_forms), 1 + threshold.covariate_variance
    unit = float(np.mean(threshold.design.weights**2) * whole * threshold.factor)
    h2, error = found.tau2 / unit, found.tau2_se / unit
    shares = replace(found, tau2=h2, sigma2=1 - h2, tau2_se=error, sigma2_se=error, h2_se=error)
    return shares.scaled(threshold.total_variance)
