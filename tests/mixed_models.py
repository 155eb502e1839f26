"""A small study with every kind of component, and REML written out as in a textbook."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, null_space
from scipy.optimize import minimize

from benchmarks import designs, scenarios
from tests.support import Data
from zeroest_cli import estimate_heritability


@dataclass
class Trial:
    """`calls` are (variants, samples). The samples are named as `benchmarks.designs` has them."""

    prefix: str
    calls: np.ndarray

    @classmethod
    def simulate(cls, folder, family=1, **sizes):
        """Each run of `family` samples copies most stretches of its genome from the first."""
        study = Data.simulate(folder, **sizes).study()
        variants, samples = study.calls.shape
        copied = np.random.default_rng(0).random((variants // 40, samples)).repeat(40, axis=0) < 0.7
        firsts = np.arange(samples) // family * family
        study.calls = np.where(copied, study.calls[:, firsts], study.calls)
        study = study.variants(np.flatnonzero(study.calls.std(axis=1) > 0.2))
        study.fam = [[f"S{k}", f"S{k}", 0, 0, 0, -9] for k in range(len(study.fam))]
        return cls(study.write(folder / "trial"), study.calls.astype(np.int8))

    def draws(self, architecture="even", traits=1, seed=0):
        return designs.Draws(self.calls, architecture, traits, np.random.default_rng(seed))

    def estimate(self, function=estimate_heritability, **options):
        return function(self.prefix, **{"threads": 1} | options)

    def grm(self, dominance=False):
        codes = (designs.dominance_codes if dominance else scenarios.standardised)(self.calls)
        return codes.T.astype(float) @ codes / np.sum(np.square(codes, dtype=float)) * len(codes.T)


def same(labels):
    return 1.0 * (np.asarray(labels)[:, None] == np.asarray(labels))


@dataclass
class Reml:
    variances: np.ndarray
    loss: float  # Twice the negative log likelihood.
    covariance: np.ndarray  # From the expected information.


def textbook_reml(values, fixed, matrices, free=()):
    """The top of the contrasts' likelihood. Only the variances at `free` may be negative."""
    contrasts = null_space(fixed.T)
    response = contrasts.T @ values
    matrices = np.array([contrasts.T @ matrix @ contrasts for matrix in matrices])

    def loss_and_slopes(variances):
        try:
            factor = cho_factor(np.tensordot(variances, matrices, 1))
        except np.linalg.LinAlgError:
            return 1e4, np.zeros(len(matrices))
        inverse = cho_solve(factor, np.eye(len(response)))
        filtered = inverse @ response
        loss = 2 * np.log(np.diag(factor[0])).sum() + response @ filtered
        return loss, np.tensordot(matrices, inverse - np.outer(filtered, filtered))

    bounds = [(None if k in free else 0, None) for k in range(len(matrices))]
    start = [0 if k in free else 0.3 for k in range(len(matrices))]
    top = minimize(loss_and_slopes, start, jac=True, bounds=bounds, tol=1e-11)
    products = np.linalg.inv(np.tensordot(top.x, matrices, 1)) @ matrices
    information = np.einsum("aij,bji->ab", products, products) / 2
    return Reml(top.x, top.fun, np.linalg.inv(information))
