"""LAPACK through its pointers, against NumPy's own."""

import numpy as np
import pytest

from zeroest_cli.ld.cholesky import last_columns_of_inverse, last_columns_of_root


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (float, 1e-12)])
@pytest.mark.parametrize(("size", "count"), [(1, 1), (7, 7), (90, 13)])
def test_only_the_upper_triangle_is_read(dtype, tolerance, size, count):
    root = np.random.default_rng(0).normal(size=(size, size))
    matrix = root @ root.T / size + np.eye(size)
    upper = np.where(np.tri(size, k=-1), np.nan, matrix).astype(dtype)
    for routine, inverted in [
        (last_columns_of_inverse, matrix),
        (last_columns_of_root, np.linalg.cholesky(matrix).T),
    ]:
        expected = np.linalg.inv(inverted)[:, -count:]
        np.testing.assert_allclose(routine(upper.copy(), count), expected, atol=tolerance)


def test_a_singular_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        last_columns_of_root(np.ones((3, 3)), 1)
