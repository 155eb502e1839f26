"""Any estimator, less its bootstrap regression on single's g (the paper's section 6)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.paper.single import PairSums
from zeroest_cli.estimators.paper.zero import deliverable

RESAMPLES = 100


@dataclass(frozen=True)
class Resampling:
    tau2: Callable[[Array], float]  # The estimate on the samples at some indices, with repeats.
    sums: PairSums
    rng: np.random.Generator
    count: int


def improve(base: Estimate, resampling: Resampling) -> Estimate:
    """tau2 - gap Cov(tau2, mean g) / Var(mean g), with the covariance taken over the resamples."""
    sums, n = resampling.sums, len(resampling.sums.centred)
    draws = resampling.rng.integers(0, n, (resampling.count, n))
    estimates = np.array([resampling.tau2(draw) for draw in draws])
    usable = np.isfinite(estimates)
    if usable.sum() < 2 or not sums.variance > 0:
        return replace(base, note="no correction could be estimated")
    covariance = np.cov(estimates[usable], sums.centred[draws[usable]].mean(axis=1))[0, 1]
    zero = float(deliverable(n, sums.held_out) * n * covariance / sums.variance * sums.gap)
    # The coefficient is too noisy to claim its gain, so the errors stay those of the base.
    kept = "the standard errors are those before the correction"
    note = kept if np.isfinite(base.tau2_se) else base.note
    return replace(base, tau2=base.tau2 - zero, sigma2=base.sigma2 + zero, note=note)
