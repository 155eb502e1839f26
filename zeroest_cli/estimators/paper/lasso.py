"""The paper's PSI: the residual variance of a cross-validated lasso, with no refit."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import Estimate, no_estimate

FOLDS = 10
_PENALTIES = 100
_SMALLEST_PENALTY_SHARE = 0.01


@dataclass(frozen=True)
class Regression:
    matrix: Array
    response: Array
    penalty: float
    covariates: int = 1  # The columns already projected out, the intercept included.


def standardise(matrix: Array) -> Array:
    """Columns with mean zero and variance one. A constant column becomes zero."""
    sd = matrix.std(axis=0)
    return (matrix - matrix.mean(axis=0)) / np.where(sd > 1e-12 * sd.max(), sd, np.inf)


@contextmanager
def _tolerating_slow_convergence() -> Iterator[None]:
    """The smallest penalties converge slowly, and are the ones that cross-validation rejects."""
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def choose_penalty(matrix: Array, response: Array, seed: int) -> float:
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import KFold

    matrix = standardise(matrix)
    response = response.astype(matrix.dtype)
    largest = np.abs((response - response.mean()) @ matrix).max() / len(response)
    penalties = largest * np.geomspace(1, _SMALLEST_PENALTY_SHARE, _PENALTIES)
    folds = KFold(min(FOLDS, len(response)), shuffle=True, random_state=seed % 2**32)
    with _tolerating_slow_convergence():
        return float(LassoCV(alphas=penalties, cv=folds, tol=1e-3).fit(matrix, response).alpha_)


def lasso(regression: Regression) -> Estimate:
    """sigma2 is the residual sum of squares over the degrees of freedom that the fit leaves."""
    from sklearn.linear_model import Lasso

    matrix, response = standardise(regression.matrix), regression.response
    with _tolerating_slow_convergence():
        model = Lasso(alpha=regression.penalty).fit(matrix, response.astype(matrix.dtype))
    residual_df = len(response) - regression.covariates
    left = residual_df - np.count_nonzero(model.coef_) - 1
    if left < 1:
        return no_estimate("the lasso used up every degree of freedom")
    sigma2 = float(np.sum((response - model.predict(matrix)) ** 2) / left)
    total = float(np.sum((response - response.mean()) ** 2) / residual_df)
    note = "no standard error; too low unless effects are few"
    return Estimate(total - sigma2, sigma2, note=note)
