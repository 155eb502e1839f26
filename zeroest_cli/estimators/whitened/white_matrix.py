"""Making any real matrix white, from its rows' known moments or from unlabelled rows."""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.grm.operator import MatrixOperator

_FEWEST_HELD_OUT = 50


def inverse_root(covariance: Array, name: str) -> Array:
    """The symmetric root, which keeps each whitened column nearest to its original."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    if sd.all() and np.allclose(covariance, covariance.T):
        # Columns in very different units would otherwise pass for a singular matrix.
        uneven = sd.max() > 1e3 * sd.min()
        scale = sd if uneven else np.ones_like(sd)
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        if values[0] > 1e-13 * values[-1]:
            return (vectors / np.sqrt(values)) @ vectors.T / scale[:, None]
    raise InputError(
        f"{name} is not symmetric and positive definite. Drop constant or redundant columns."
    )


def split_rows(unlabeled: Array, hold_out: bool, seed: int) -> list[Array]:
    """The rows that fit the whitening, and those held out for the zero-estimators' means."""
    rows, p = unlabeled.shape
    needed = p + max(10, p // 4)
    if rows < needed + hold_out * _FEWEST_HELD_OUT:
        raise InputError(
            f"unlabeled has {rows} rows, but this estimator needs "
            f"{needed + hold_out * _FEWEST_HELD_OUT} to whiten {p} columns. Give more rows, or "
            "mean and cov. For genotypes, estimate_heritability needs far fewer."
        )
    fitted = max(needed, min(rows // 2, rows - _FEWEST_HELD_OUT)) if hold_out else rows
    return np.split(np.random.default_rng(seed).permutation(rows), [fitted])


def whiten_by_rows(matrix: Array, fitting: Array, held: Array) -> MatrixOperator:
    fitted, p = fitting.shape
    centre = fitting.mean(axis=0)
    root = inverse_root(np.atleast_2d(np.cov(fitting.T)), "The covariance of unlabeled")
    # The inverse of a sample covariance is too large, on average, by this factor.
    root *= np.sqrt((fitted - p - 2) / (fitted - 1))
    return MatrixOperator((matrix - centre) @ root, (held - centre) @ root if len(held) else None)
