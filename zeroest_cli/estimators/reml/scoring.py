"""REML from filtered traits and probes alone, as the cross-check of the weighted estimator.

At a working h, the two equations with all weights one give a step of Fisher scoring, s(h). REML is
where s(h) = h. Between two filters that are near it, s is nearly a straight line in the log of
the ridge.
"""

import numpy as np
from scipy.special import expit

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.moment_fit import MomentEquations, ProbeMoments
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate

# How far the line is trusted, in the log of the ridge. Neighbouring levels are 0.7 to 1.6 apart.
_REACH = 1.5
_ONE = np.ones((2, 1, 1))  # The variance of one trait under each kind of probe.


def scored_variances(forms: Array, means: Array) -> Array:
    """For each column of (a'Ka, a'a), given those forms' `means` on each kind of probe."""
    equations = MomentEquations.of_means(means)
    return equations.solve(forms) if equations.determined else np.full(forms.shape, np.nan)


def fixed_point(h: float, step: Array, slope: Array) -> Array:
    """Of the line through s(h) = `step`, whose `slope` is against the log of h / (1 - h).

    It is found by bisection. Beyond the reach of the line, its last step stands for the answer. So
    one step goes on past a bound, as in `reml`.
    """
    slope, log_odds = np.nan_to_num(slope), np.log(h / (1 - h))
    shift, width = np.zeros(len(step)), _REACH
    for _ in range(16):
        width /= 2
        shift += np.where(step + slope * shift > expit(log_odds + shift), width, -width)
    return step + slope * shift


def reml_estimate(h2: float, moments: ProbeMoments, residual_df: int, kurtosis: float) -> Estimate:
    """For a response r of variance one. `moments` are `moments_on_probes` of a'Ka, a'a and r'r.

    With s = 1 - h, h2 is to first order the contrast s t - h sigma2 of the two variances.
    """
    equations = MomentEquations.of_means(moments.means[:2])
    if not (equations.determined and np.isfinite(h2)):
        return NO_CONTRAST
    h = min(max(h2, 0), 0.99)
    shares = np.array([h, 1 - h])
    tails = max(kurtosis, 0) / (shares @ shares)

    def error(contrast: Array) -> float:
        terms, about_samples = (
            np.maximum(moments.variance_terms(np.r_[equations.mix(contrast), target], _ONE), 0)
            for target in (0, -contrast[0] / residual_df)
        )
        # A probe errs as much as one more data set would.
        of_probes = shares**2 @ (np.diag(terms) / np.array(moments.counts))
        # As in `reml`, the larger error holds: about the component, or the samples' own g'g / df.
        terms[0, 0] = max(terms[0, 0], about_samples[0, 0])
        # The moments leave out the noise's part along the identity.
        parts = np.square(contrast * shares)
        direct = (2 * parts[1] + tails * parts.sum()) / residual_df
        return float(np.sqrt(shares @ terms @ shares + of_probes + direct))

    tau2_se, sigma2_se, h2_se = map(error, np.array([[1, 0], [0, 1], [1 - h, -h]]))
    return Estimate(h2, 1 - h2, tau2_se, sigma2_se, h2_se)
