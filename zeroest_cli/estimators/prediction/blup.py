"""What GBLUP starts from and what it gives, by either route.

Let the variants' additive effects have the variance t each, and let P be the inverse of the
records' covariance V, off the covariates. With a = P r, summed over each individual's records,

    effects = t X'a        value of sample i = t k_i'a        reliability = t k_i'P k_i / K_ii

where K = XX', and k_i holds sample i's relationships with the records. The reliability is the
squared correlation between the value and the true one, if the model holds.
"""

from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.noise import HELD_OUT_VARIANCE
from zeroest_cli.estimators.mixed.model import MixedModel

# At less residual than this share, V is too near to singular for K's rounding and for sweeps.
LEAST_RESIDUAL = 0.002
# A variance of zero has no modes. This share is as good as none.
_LEAST_GENETIC = 1e-6


class HeldOut(NamedTuple):
    """Each is (rounds, records), and from the fold that holds the record out. With none it is 0."""

    values: Array
    predicted: Array  # The values, net of the covariates.
    observed: Array  # The trait, net of those and of its other predicted effects, such as a cage's.


class FittedModel(NamedTuple):
    """One trait, with REML's `parameters`."""

    model: MixedModel
    response: Array  # Net of the covariates, with a variance of one.
    parameters: Array
    folds: Array  # (rounds, folds, records): the records that each fold holds out.

    @classmethod
    def of(cls, model: MixedModel, response: Array, reml: Array, folds: Array) -> Self:
        parameters, genetic = reml.copy(), slice(model.genetic_parameters)
        parameters[genetic] = np.maximum(parameters[genetic], _LEAST_GENETIC)
        parameters[model.residuals] += (
            max(LEAST_RESIDUAL - model.least_residual(parameters), 0) * model.constant
        )
        return cls(model, response, parameters, folds)

    @property
    def effect_variance(self) -> float:
        """t."""
        return float(self.parameters[0] * self.model.additive_scale**2)

    @property
    def masks(self) -> Array:
        """The folds of all the rounds, one after another."""
        return self.folds.reshape(-1, len(self.response))

    def held_out(self, filtered: Array, additive: Array) -> HeldOut:
        """From a column for each fold: of a, and of its additive values on the records.

        r is V a plus covariates, where V has the held-out records' raised variances. So those
        variances times a are what the fold fails to predict. The covariates come out fold by
        fold, so that samples of one level are compared within one fit.
        """
        project, missed = self.model.design.project, HELD_OUT_VARIANCE * self.masks.T * filtered
        by_fold = additive, project(additive), project(additive + missed)
        return HeldOut(
            *((part.T.reshape(self.folds.shape) * self.folds).sum(axis=1) for part in by_fold)
        )


class Blup(NamedTuple):
    """On the scale of the response."""

    effects: Array  # Of the variants, as X has them.
    values: Array  # These three are of every genotyped sample.
    reliability: Array
    reliability_se: Array  # Its Monte Carlo error.
    held_out: HeldOut
    settled: bool = True
