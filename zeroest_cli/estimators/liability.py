"""Binary traits: the liability scale, and PCGC (Golan et al. 2014, Weissbrod et al. 2018).

A person is a case when a normal liability passes a threshold. With K_i their risk given the
covariates, P_i the same risk after cases are oversampled, and y standardised by P_i, a pair's
expected product is u_i u_k times its liability covariance. So PCGC is the naive estimator
with K weighted by u_i u_k.

The liability scale is always the genetic share of the whole liability, covariates included. Write
that as s + g + e, for the covariates' score s and Var(g + e) = 1. A person's risk has the slope
u_i sqrt(P_i (1 - P_i)) in g, so the status has a genetic variance of tau2 = (mean slope)^2 Var g:

    h2 on the liability scale = tau2 / (mean slope)^2 / (1 + Var s)

With no covariates, that is the observed h2 times the factor of Lee et al. (2011).
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, orthonormal_basis

_FARTHEST = 8.0
_SETTLED_DEVIANCE = 0.01


def is_far_from_random(prevalence: float, case_share: float) -> bool:
    odds_ratio = case_share / (1 - case_share) / (prevalence / (1 - prevalence))
    return not 0.8 < odds_ratio < 1.25


def is_ascertained(prevalence: float, status: Array) -> bool:
    """Whether the share of cases is too far from the prevalence for a random sample."""
    cases, samples = np.nansum(status), np.count_nonzero(~np.isnan(status))
    expected = samples * prevalence
    surprising = abs(cases - expected) > 3 * np.sqrt(expected * (1 - prevalence))
    return bool(surprising and is_far_from_random(prevalence, cases / samples))


def liability_factor(prevalence: float, case_share: float) -> float:
    """Lee et al.'s, with no covariates: K^2 (1 - K)^2 / (P (1 - P) phi(t)^2)."""
    density = NormalDist().pdf(NormalDist().inv_cdf(prevalence))
    return (prevalence * (1 - prevalence) / density) ** 2 / (case_share * (1 - case_share))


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


def _resolved(score: Array, basis: Array, weights: Array, share: float, odds: float) -> Array:
    """In a stratum with no cases the score runs off, and its variance would swamp the liability.

    Where its standard error is over one, the stratum is given half a case, or half a control.
    """
    information = (basis.T * weights**2) @ basis + 1e-12 * np.eye(basis.shape[1])
    unsure = np.einsum("ij,ji->i", basis, np.linalg.solve(information, basis.T)) > 1
    half = np.square(basis).sum(axis=1) / 2  # A leverage is one over its stratum's size.
    risks = np.array([np.minimum(half, share), np.maximum(1 - half, share)])
    low, high = ndtri(odds * risks / (1 - risks + odds * risks))
    return np.where(unsure, np.clip(score, low, high), score)


@dataclass(frozen=True)
class ThresholdModel:
    design: Design
    response: Array
    factor: float  # What takes an h2 net of covariates to the liability scale.
    covariate_variance: float  # Of the liability, in the population, where the rest is one.

    @property
    def unit(self) -> float:
        """The response's genetic variance at an h2 of one on the 0/1 scale."""
        assert self.design.weights is not None
        return float(np.mean(self.design.weights**2) * (1 + self.covariate_variance) * self.factor)

    @classmethod
    def fit(cls, status: Array, design: Design, prevalence: float) -> Self:
        share = float(status.mean())
        odds = prevalence * (1 - share) / (share * (1 - prevalence))
        score = _fit_scores(status, covariates := design.columns(), prevalence, odds)
        case, control, weights = _risks(score, odds)
        basis, _ = orthonormal_basis(covariates * weights[:, None])
        weighted = Design(design.rows, basis, weights)
        population = np.where(status == 1, prevalence / share, (1 - prevalence) / (1 - share))
        resolved = _resolved(score, covariates, weights, share, odds)
        explained = float(np.cov(resolved, aweights=population))
        variance, slope = np.mean(design.project(status) ** 2), weights * np.sqrt(case * control)
        return cls(
            weighted,
            weighted.project((status - case) / np.sqrt(case * control)),
            float(variance / slope.mean() ** 2 / (1 + explained)),
            explained,
        )
