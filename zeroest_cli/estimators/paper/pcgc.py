"""PCGC, the naive estimator on the weighted design of `liability.ThresholdModel`."""

from dataclasses import replace

from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.liability import ThresholdModel
from zeroest_cli.estimators.paper.naive import naive
from zeroest_cli.estimators.whitened.forms import QuadraticForms


def pcgc(threshold: ThresholdModel, weighted_forms: QuadraticForms) -> Estimate:
    """On the 0/1 scale and net of covariates, as every other estimator is."""
    estimate, unit = naive(weighted_forms), threshold.unit
    h2, error = estimate.tau2 / unit, estimate.tau2_se / unit
    return replace(estimate, tau2=h2, sigma2=1 - h2, tau2_se=error, sigma2_se=error, h2_se=error)
