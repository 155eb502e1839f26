"""Small sums over samples or variants, which come out in double precision."""

import numpy as np

from zeroest_cli.arrays import Array

_ROWS_AT_ONCE = 8192


def column_dots(left: Array, right: Array) -> Array:
    """The inner product of each pair of matching columns."""
    return np.einsum("ij,ij->j", left, right, dtype=float)


def quick_column_dots(left: Array, right: Array) -> Array:
    """The same to about six digits, in a third of the time. Each run of rows is summed by BLAS."""
    dots, ones = np.zeros(left.shape[1]), np.ones(_ROWS_AT_ONCE, np.float32)
    for start in range(0, len(left), _ROWS_AT_ONCE):
        products = left[start : start + _ROWS_AT_ONCE] * right[start : start + _ROWS_AT_ONCE]
        dots += ones[: len(products)] @ products
    return dots


def diagonal_forms(vectors: Array, diagonal: Array) -> Array:
    """a' diag(d) a for each column a."""
    return np.einsum("i,ij,ij->j", diagonal, vectors, vectors, dtype=float)


def diagonal_gram(vectors: Array, diagonal: Array) -> Array:
    """A' diag(d) A. It takes a few rows at a time, so that A is never copied whole."""
    gram = np.zeros((vectors.shape[1], vectors.shape[1]))
    for start in range(0, len(vectors), _ROWS_AT_ONCE):
        rows = vectors[start : start + _ROWS_AT_ONCE].astype(float)
        gram += rows.T @ (diagonal[start : start + _ROWS_AT_ONCE, None] * rows)
    return gram


def excess_kurtosis(response: Array) -> float:
    squares = np.square(response)
    return float(len(squares) * (squares @ squares) / squares.sum() ** 2 - 3)
