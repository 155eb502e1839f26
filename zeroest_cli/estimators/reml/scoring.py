"""REML from filtered traits and probes alone, as the cross-check of the weighted estimator.

At a working h, the two equations with all weights one give a step of Fisher scoring, s(h). REML is
where s(h) = h. Between two filters that are near it, s is nearly a straight line.
"""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.moment_fit import MomentEquations, ProbeMoments
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate

# Of s. Real slopes stay within about 0.3 of zero, and at one there would be no fixed point.
_STEEPEST = 0.7


def scoring_step(forms: Array, means: Array) -> Array:
    """s for each column of (a'Ka, a'a), given those forms' `means` on each kind of probe."""
    equations = MomentEquations.of_means(means)
    if not equations.determined:
        return np.full(forms.shape[1], np.nan)
    genetic, residual = equations.solve(forms)
    return genetic / np.maximum(genetic + residual, 1e-9)


def fixed_point(h: float, step: Array, slope: Array) -> Array:
    """Of the line through s(h) = `step`. At a bound, one step goes on past it, as in `reml`."""
    slope = np.clip(np.nan_to_num(slope), -_STEEPEST, _STEEPEST)
    return step + slope * (np.clip(h + (step - h) / (1 - slope), 0, 1) - h)


def reml_estimate(h2: float, moments: ProbeMoments, residual_df: int, kurtosis: float) -> Estimate:
    """For a response of variance one. `moments` are `moments_on_probes`, for the plain K.

    h2 is to first order the form s t - h sigma2 of the two variances, with s = 1 - h. Its part
    along the identity, which those moments leave out, has the variance 2 (h s)^2 / df.
    """
    equations = MomentEquations.of_means(moments.means)
    if not (equations.determined and np.isfinite(h2)):
        return NO_CONTRAST
    h = min(max(h2, 0), 0.99)
    shares = np.array([h, 1 - h])
    terms = moments.variance_terms(equations.mix(np.array([1 - h, -h])), np.ones((2, 1, 1)))
    # A probe errs as much as one more data set would.
    terms = np.maximum(terms, 0) * (1 + np.diag(1 / np.array(moments.counts)))
    tails = 2 * max(kurtosis, 0) / (shares @ shares)
    variance = shares @ terms @ shares + (2 + tails) * shares.prod() ** 2 / residual_df
    return Estimate(h2, 1 - h2, h2_se=float(np.sqrt(variance)))
