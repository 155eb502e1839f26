"""Whether traits differ between groups of samples, once the covariates are allowed for."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import fdtrc

from zeroest_cli.arrays import Array
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.traits import Trait
from zeroest_cli.study.phenotypes.usable import by_pattern, design_of

# The chance that any of a run's traits is flagged for nothing.
_FALSE_ALARMS = 1e-3
_LEAST_SHARE = 0.005


def between_groups(residual: Array, labels: Array, degree: int) -> tuple[float, float]:
    """The share of variance between groups, beyond a polynomial in their labels, and its p.

    It is a one-way analysis of variance, and the share is net of what chance gives.
    """
    levels, group, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    df, within_df = len(levels) - degree - 1, len(residual) - len(levels)
    if df < 1 or within_df < 1:
        return 0.0, 1.0
    means = np.bincount(group, residual) / sizes
    trend = np.polynomial.Polynomial.fit(levels, means, degree, w=np.sqrt(sizes))
    between = sizes @ (means - trend(levels)) ** 2
    noise = max(np.sum((residual - means[group]) ** 2) / within_df, 1e-300)
    share = (between - df * noise) / (residual @ residual)
    return float(share), float(fdtrc(df, within_df, between / df / noise))


def differing_traits(
    traits: Sequence[Trait], covariates: Sequence[Covariate], labels: Array, degree: int = 0
) -> Iterator[tuple[str, float]]:
    """The traits that clearly differ between the groups, each with that share of its variance."""
    for pattern in by_pattern(traits):
        design, _ = design_of(pattern[0], covariates)
        for trait in pattern:
            values = trait.values[design.rows]
            residual = design.project(values - values.mean())
            share, p = between_groups(residual, labels[design.rows], degree)
            if share > _LEAST_SHARE and p < _FALSE_ALARMS / len(traits):
                yield trait.name, share
