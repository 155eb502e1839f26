"""REML and the weighted estimator with exact traces, from the eigenvectors of one design's K."""

import numpy as np
from scipy.linalg import eigh

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.solver import Level
from zeroest_cli.estimators.estimate import NO_CONTRAST
from zeroest_cli.estimators.reml.likelihood import plain_spectrum, reml
from zeroest_cli.estimators.weighted.equations import (
    Expectations,
    FilteredFit,
    hidden_response,
    weighted,
)
from zeroest_cli.estimators.whitened.forms import Quadrature, column_dots, excess_kurtosis
from zeroest_cli.grm.operator import FormedOperator, Weighting

# Square matrices of single precision that are held at once, beside the kernels themselves.
MATRICES_HELD = 6


def _own(operator: FormedOperator, design: Design) -> Array:
    return operator.form()[np.ix_(design.rows, design.rows)]


def _eigenvectors(operator: FormedOperator, design: Design) -> tuple[Array, Array, float]:
    """A's eigenvalues and eigenvectors in the df directions that are left, and its unit."""
    matrix = design.project(design.project(_own(operator, design)).T)
    unit = max(float(np.trace(matrix, dtype=float)) / design.residual_df, 1e-30)
    # With the eigenvalue -1, the covariates' directions sort first.
    basis = design.columns(dtype=np.float32)
    matrix = matrix / np.float32(unit) - basis @ basis.T
    values, vectors = eigh(matrix.T, driver="evd", overwrite_a=True, check_finite=False)
    dropped = basis.shape[1]
    return np.maximum(values[dropped:], 0).astype(float), vectors[:, dropped:], unit


def _expectations(scores: Array, squares: Array, values: Array) -> Expectations:
    """In the eigenvectors, the forms are `scores` and diag(`squares`), and Cov g = diag(values)."""
    own, energies = np.array([np.diag(scores), squares]), np.array([values, np.ones_like(values)])
    means, df = own @ energies.T, len(values)
    off_diagonal = np.square(scores)
    np.fill_diagonal(off_diagonal, 0)
    off = energies @ (off_diagonal @ energies.T.astype(np.float32))
    excess = own - means[:, 1:] / df
    products = np.array([own * values**2 @ own.T, own * values @ own.T, excess @ excess.T])
    products[:, 0, 0] += off[0, 0], off[0, 1], off[1, 1]
    return Expectations(means, products, df)


def fit_exactly(
    operator: FormedOperator, group: Group, weighting: Weighting | None
) -> list[FilteredFit]:
    values, vectors, unit = _eigenvectors(operator, group.design)
    rotated, noise = vectors.T @ group.responses, Quadrature(values, np.ones(len(values)))
    tails = [excess_kurtosis(response) for response in group.responses.T]
    plain = [
        reml(plain_spectrum(Quadrature(values, own**2), noise, kurtosis))
        for own, kurtosis in zip(rotated.T, tails, strict=True)
    ]
    if weighting is None:
        return list(map(FilteredFit, plain))
    if not values.sum() > 0:
        return [FilteredFit(found, None, NO_CONTRAST) for found in plain]

    levels = [Level.near(np.nan_to_num(found.h2), noise, unit) for found in plain]
    distinct, fits = list(dict.fromkeys(levels)), {}
    for level, kernel in zip(distinct, weighting.at(at.aim for at in distinct), strict=True):
        gains = 1 / (level.h * values + 1 - level.h)
        filtered, pairs = vectors * gains.astype(np.float32), _own(kernel.operator, group.design)
        pairs[np.diag_indices_from(pairs)] -= kernel.left_out[group.design.rows]
        scores = filtered.T @ (pairs @ filtered)
        expected = _expectations(scores, gains**2, values)
        expected = expected.less_hidden(hidden_response(kernel, level, level))
        traits = [k for k, own in enumerate(levels) if own == level]
        own = rotated[:, traits]
        forms = np.array([column_dots(own, scores @ own.astype(np.float32)), gains**2 @ own**2])
        for k, pair in zip(traits, forms.T, strict=True):
            fits[k] = FilteredFit(plain[k], level, weighted(pair, expected, tails[k]))
    return [fits[k] for k in range(len(plain))]
