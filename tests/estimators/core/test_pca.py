"""Principal components against a full decomposition."""

import numpy as np

from tests.support import design_on
from zeroest_cli.estimators.core.pca import leading_pcs, principal_components
from zeroest_cli.grm.operator import MatrixOperator

N = 128


def test_principal_components():
    rng = np.random.default_rng(3)
    matrix = rng.normal(size=(N, 400)) + 0.3 * rng.normal(size=(N, 2)) @ rng.normal(size=(2, 400))
    vectors, values = principal_components(MatrixOperator(matrix), 2, rng)
    exact, lengths, _ = np.linalg.svd(matrix - matrix.mean(axis=0))
    np.testing.assert_allclose(values, N * lengths[:2] ** 2 / np.sum(matrix**2), rtol=1e-4)
    np.testing.assert_allclose(np.abs(vectors.T @ exact[:, :2]), np.eye(2), atol=1e-3)


def test_leading_components_are_net_of_covariates_and_know_ancestry_from_one_region():
    rng = np.random.default_rng(0)
    design, matrix = design_on(np.arange(N), rng), rng.normal(size=(N, 640))
    matrix += 0.5 * rng.normal(size=(N, 1)) * rng.normal(size=640)
    matrix[:, :20] += 2 * rng.normal(size=(N, 1))
    found = leading_pcs(lambda v: matrix.T @ v, lambda w: matrix @ w, design, N, rng)
    exact, lengths, _ = np.linalg.svd(design.project(matrix))
    values = design.residual_df * lengths**2 / np.sum(lengths**2)
    np.testing.assert_allclose(found.values[:2], values[:2], rtol=0.12)
    np.testing.assert_allclose(np.abs(found.vectors[:, :2].T @ exact[:, :2]), np.eye(2), atol=1e-3)
    assert found.are_genome_wide[:3].tolist() == [True, False, True]
