"""Principal components against a full decomposition."""

import numpy as np

from zeroest_cli.estimators.core.pca import principal_components
from zeroest_cli.grm.operator import MatrixOperator

N = 128


def test_principal_components():
    rng = np.random.default_rng(3)
    matrix = rng.normal(size=(N, 400)) + 0.3 * rng.normal(size=(N, 2)) @ rng.normal(size=(2, 400))
    vectors, values = principal_components(MatrixOperator(matrix), 2, rng)
    exact, lengths, _ = np.linalg.svd(matrix - matrix.mean(axis=0))
    np.testing.assert_allclose(values, N * lengths[:2] ** 2 / np.sum(matrix**2), rtol=1e-4)
    np.testing.assert_allclose(np.abs(vectors.T @ exact[:, :2]), np.eye(2), atol=1e-3)
