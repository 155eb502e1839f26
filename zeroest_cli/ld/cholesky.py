"""Cholesky factors and their solves, with the GIL released.

`scipy.linalg`'s wrappers hold the GIL, so threads would take turns. These call the same LAPACK
through the pointers that SciPy publishes for Cython. Fortran sees each matrix transposed.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from zeroest_cli.arrays import Array

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(module: Any, name: str, arguments: int) -> Any:
    capsule = module.__pyx_capi__[name]
    address = _pointer_in(capsule, _name_of(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _call(module: Any, name: str, dtype: Any, *arguments: bytes | int | Array) -> None:
    # On a little-endian machine, these serve a LAPACK with integers of either width.
    held = [np.array(value, np.int64) if isinstance(value, int) else value for value in arguments]
    routine = _routine(module, {"f": "s", "d": "d"}[dtype.char] + name, len(held))
    routine(*(value if isinstance(value, bytes) else value.ctypes.data for value in held))


def _factor(matrix: Array) -> None:
    """Overwrite the upper triangle of A, which is all that is read, with U in A = U'U."""
    size, failed = len(matrix), np.zeros((), np.int64)
    assert matrix.flags.c_contiguous and matrix.shape == (size, size)
    _call(cython_lapack, "potrf", matrix.dtype, b"L", size, matrix, size, failed)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")


def _solve(upper: Array, columns: Array, transposed: bool = False) -> None:
    """Overwrite B with U^-1 B, or with U'^-1 B."""
    size, count = columns.shape
    assert upper.shape == (size, size) and upper.dtype == columns.dtype
    assert upper.flags.c_contiguous and columns.flags.c_contiguous
    side, triangle, transpose, unit_diagonal = b"R", b"L", b"T" if transposed else b"N", b"N"
    alpha = np.ones((), upper.dtype)
    _call(
        cython_blas, "trsm", upper.dtype,
        side, triangle, transpose, unit_diagonal, count, size, alpha, upper, size, columns, count,
    )  # fmt: skip


def solve(matrix: Array, columns: Array) -> None:
    """Overwrite B with A^-1 B. A is overwritten."""
    _factor(matrix)
    _solve(matrix, columns, transposed=True)
    _solve(matrix, columns)


def invert(matrix: Array) -> float:
    """Overwrite A with its inverse, and return the log of A's determinant."""
    _factor(matrix)
    size, log_determinant = len(matrix), 2 * float(np.log(np.diagonal(matrix)).sum())
    _call(cython_lapack, "potri", matrix.dtype, b"L", size, matrix, size, np.zeros((), np.int64))
    np.copyto(matrix, matrix.T, where=np.tri(size, k=-1, dtype=bool))
    return log_determinant


def last_columns_of_root(matrix: Array, count: int) -> Array:
    """Of U^-1. A is overwritten."""
    _factor(matrix)
    _solve(matrix, columns := np.eye(len(matrix), count, count - len(matrix), matrix.dtype))
    return columns


def last_columns_of_inverse(matrix: Array, count: int) -> Array:
    """Of A^-1 = U^-1 U'^-1. They need only the last corner of U'^-1. A is overwritten."""
    _factor(matrix)
    columns = np.eye(len(matrix), count, count - len(matrix), matrix.dtype)
    _solve(matrix[-count:, -count:].copy(), columns[-count:], transposed=True)
    _solve(matrix, columns)
    return columns
