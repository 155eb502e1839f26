"""`estimate_signal`: the paper's estimators on any real matrix."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.estimators import catalogue
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.paper import bootstrap
from zeroest_cli.estimators.paper.choosing import gap_rule
from zeroest_cli.estimators.paper.lasso import standardise
from zeroest_cli.estimators.paper.naive import beta_squared
from zeroest_cli.estimators.paper.on_matrix import MatrixProblem, SelectionRule
from zeroest_cli.estimators.whitened.reference_noise import ReferenceNoise
from zeroest_cli.estimators.whitened.white_matrix import inverse_root, split_rows, whiten_by_rows
from zeroest_cli.grm.operator import MatrixOperator

__all__ = ["estimate_signal"]

_FEWEST_SAMPLES = 3


def _real(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}.") from error
    sizes = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or any(wanted not in (None, size) for wanted, size in sizes):
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{name} has shape {array.shape}, but must have shape ({wanted}).")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Drop or fill those entries.")
    return array


def _checked_rule(selected: Sequence[int] | Array | SelectionRule | None, p: int) -> SelectionRule:
    def rule(matrix: Array, response: Array) -> Array:
        picked = np.asarray(selected(matrix, response) if callable(selected) else list(selected))  # type: ignore[arg-type]
        if picked.dtype == bool and picked.shape == (p,):
            return np.flatnonzero(picked)
        if picked.size and (picked.dtype.kind not in "iu" or picked.min() < 0 or picked.max() >= p):
            raise InputError(f"selected must give column indices from 0 to {p - 1}.")
        return picked

    return gap_rule if selected is None else rule


def estimate_signal(
    X: ArrayLike,
    y: ArrayLike,
    estimator: str | Callable[[Array, Array], Any] = "naive",
    *,
    mean: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    unlabeled: ArrayLike | None = None,
    center_y: bool = True,
    selected: Sequence[int] | Array | SelectionRule | None = None,
    beta: ArrayLike | None = None,
    seed: int = 0,
    split: bool = True,
    variance: str = "free",
    resamples: int = bootstrap.RESAMPLES,
) -> Estimate:
    """Estimate tau2 = Var(X beta) and sigma2 in y = X beta + noise.

    X is (n, p) and y is (n,). Give the rows' `mean` and `cov`, or `unlabeled` rows from the same
    distribution. With neither, X is taken as white and is left untouched.

    `estimator` is a name, a name plus "+zero" for the bootstrap correction, or a function of
    the whitened X and y that returns tau2, which is then corrected in the same way.
    `selected` is the set B, or a function of X and y that chooses it; the default is the gap
    rule. A rule chooses on one half of the sample and corrects on the other, unless `split` is
    false. `beta` enables "oracle". `variance` is "free" of assumptions, or "gaussian".
    """
    matrix = _real("X", X, (None, None))
    n, p = matrix.shape
    outcome = _real("y", y, (n,))
    # A function is corrected as a named estimator would be, and needs what that needs.
    name = "naive" + catalogue.BOOTSTRAP if callable(estimator) else estimator
    catalogue.check_name(name, "matrix")
    needs, split = catalogue.row_of(name).needs, split and (selected is None or callable(selected))
    fewest = _FEWEST_SAMPLES * (2 if split and "selected" in needs else 1)
    if n < fewest or p < 1:
        raise InputError(f"X has shape {matrix.shape}. Give at least {fewest} rows and a column.")
    if np.ptp(outcome) == 0 or not np.ptp(matrix, axis=0).any():
        raise InputError("X or y is constant, so there is no variance to share out.")
    if variance not in ("free", "gaussian") or resamples < 2:
        raise InputError('variance must be "free" or "gaussian", and resamples at least 2.')
    if unlabeled is not None and (mean is not None or cov is not None):
        raise InputError("Give mean and cov, or unlabeled, but not both.")
    if "truth" in needs and beta is None:
        raise InputError("The oracle needs the true coefficients. Pass beta.")
    effects = _real("beta", beta, (p,)) if beta is not None and "truth" in needs else np.zeros(p)

    pose = partial(
        MatrixProblem,
        outcome=outcome,
        centre=center_y,
        gaussian=variance == "gaussian",
        rule=_checked_rule(selected, p),
        split=split,
        seed=seed,
        resamples=resamples,
    )
    if unlabeled is None:
        centred = matrix if mean is None else matrix - _real("mean", mean, (p,))
        covariance = None if cov is None else _real("cov", cov, (p, p))
        white = centred if covariance is None else centred @ inverse_root(covariance, "cov")
        tau2 = float(effects @ (effects if covariance is None else covariance @ effects))
        problem = pose(MatrixOperator(white), truth=(centred @ effects, tau2))
    else:
        rows = _real("unlabeled", unlabeled, (None, p))
        fitting, held = split_rows(rows, catalogue.needs_held_out(name), seed)
        operator, centre = whiten_by_rows(matrix, rows[fitting], rows[held]), rows.mean(axis=0)
        truth = (matrix - centre) @ effects, (rows[held] - centre) @ effects
        noise = ReferenceNoise(len(fitting) - p, includes_study=False)
        problem = pose(operator, truth=truth, signal=standardise(matrix), reference=noise)

    result = problem.fit_function(estimator) if callable(estimator) else problem.fit(name)
    if name == "naive":
        return replace(result, beta_squared=beta_squared(problem.operator.matrix, problem.response))
    return result
