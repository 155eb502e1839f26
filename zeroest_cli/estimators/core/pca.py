"""Principal components of K, by Rayleigh-Ritz on a block Krylov space."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.vectors import column_dots
from zeroest_cli.grm.operator import Operator

PASSES = 7
SPARE_COLUMNS = 6
LEADING, LEADING_PASSES = 10, 5
_STRETCHES = 32
# Ancestry loads on all the stretches alike, and a region of long LD on one or two.
_LEAST_SHARE_OF_STRETCHES = 0.5

Product = Callable[[Array], Array]


def _top_eigenvectors(
    product: Product, design: Design, count: int, passes: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Of MKM, with their eigenvalues.

    Components that stand clear of the noise converge in a few passes. Those inside the noise do
    not, and need not: the calibration allows for whatever is projected out. SciPy's solvers run
    to a tolerance, which those would take many more passes to meet.
    """
    block = rng.standard_normal((design.samples, count + SPARE_COLUMNS))
    basis = products = np.zeros((design.samples, 0))
    for _ in range(passes):
        size = np.linalg.norm(block, axis=0).max()
        for _ in range(2):
            block = design.project(block - basis @ (basis.T @ block))
        directions, lengths, _ = np.linalg.svd(block, full_matrices=False)
        directions = directions[:, lengths > 1e-5 * size]
        if not directions.shape[1]:
            break
        block = design.project(product(directions.astype(np.float32)).astype(float))
        basis, products = np.hstack([basis, directions]), np.hstack([products, block])
    values, vectors = np.linalg.eigh(basis.T @ products)
    top = slice(None, -count - 1, -1)
    return basis @ vectors[:, top], values[top]


def principal_components(
    operator: Operator, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The top eigenvectors of the centred K, and their eigenvalues over the mean eigenvalue."""
    centring = Design.centring(operator.samples)
    vectors, values = _top_eigenvectors(operator.product, centring, count, PASSES, rng)
    return vectors, values / operator.diagonal.mean()


@dataclass(frozen=True)
class LeadingPcs:
    """Those that the covariates leave. `values` are over the mean eigenvalue."""

    vectors: Array  # (all samples, components), and zero for the samples that were left out.
    values: Array
    are_genome_wide: Array
    has_all_samples: bool


def _are_genome_wide(loadings: Array) -> Array:
    """By the effective number of stretches that their (variants, components) loadings lie in."""
    stretches = np.array_split(np.square(loadings, dtype=float), min(_STRETCHES, len(loadings)))
    sums = np.array([stretch.sum(axis=0) for stretch in stretches])
    return sums.sum(axis=0) ** 2 > _LEAST_SHARE_OF_STRETCHES * len(sums) * np.square(sums).sum(0)


def leading_pcs(
    scores: Product, values_of: Product, design: Design, samples: int, rng: np.random.Generator
) -> LeadingPcs:
    """`scores` gives X'V and `values_of` XW, for the design's rows among all the `samples`."""
    vectors, values = _top_eigenvectors(
        lambda block: values_of(scores(block)), design, LEADING, LEADING_PASSES, rng
    )
    # The rest of the spectrum is flat enough for a few random vectors to give its trace.
    noise = design.project(rng.standard_normal((design.samples, SPARE_COLUMNS)))
    noise -= vectors @ (vectors.T @ noise)
    loadings, on_noise = np.hsplit(scores(np.c_[vectors, noise].astype(np.float32)), [len(values)])
    trace = max(values.sum() + column_dots(on_noise, on_noise).mean(), 1e-30)
    on_all = np.zeros((samples, len(values)), np.float32)
    on_all[design.rows] = vectors
    relative = values * design.residual_df / trace
    return LeadingPcs(on_all, relative, _are_genome_wide(loadings), design.samples == samples)
