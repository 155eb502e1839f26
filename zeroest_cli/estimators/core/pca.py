"""Principal components of K, by Rayleigh-Ritz on a block Krylov space through the operator."""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.grm.operator import Operator

PASSES = 7
SPARE_COLUMNS = 6


def principal_components(
    operator: Operator, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The top eigenvectors of the centred K, and their eigenvalues over the mean eigenvalue.

    Components that stand clear of the noise converge in these few passes. Those inside the
    noise do not, and need not: the calibration allows for whatever is projected out. SciPy's
    solvers run to a tolerance, which those would take many more passes to meet.
    """
    centring = Design.centring(operator.samples)
    block = rng.standard_normal((operator.samples, count + SPARE_COLUMNS))
    basis, products = centring.basis, np.zeros_like(centring.basis)
    for _ in range(PASSES):
        size = np.linalg.norm(block, axis=0).max()
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        directions, lengths, _ = np.linalg.svd(block, full_matrices=False)
        directions = directions[:, lengths > 1e-5 * size]
        if not directions.shape[1]:
            break
        block = centring.project(operator.product(directions.astype(np.float32)).astype(float))
        basis, products = np.hstack([basis, directions]), np.hstack([products, block])
    values, vectors = np.linalg.eigh(basis[:, 1:].T @ products[:, 1:])
    top = slice(None, -count - 1, -1)
    return basis[:, 1:] @ vectors[:, top], values[top] / operator.diagonal.mean()
