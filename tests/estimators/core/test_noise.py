"""The residual and the random factors, against their matrices written out."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import null_space

from tests.support import design_on
from zeroest_cli.estimators.core.design import Design, orthonormal_basis
from zeroest_cli.estimators.core.noise import Noise, RandomEffects

N = 150


@pytest.mark.parametrize("sizes", [(), (40,), (50, 7), (12, 30, 60)])
@pytest.mark.parametrize("strata", [0, 5])
def test_it_is_the_inverse_off_the_covariates(sizes, strata):
    rng = np.random.default_rng(len(sizes))
    design = design_on(np.arange(N), rng)
    if strata:
        within = Design(np.arange(N), np.zeros((N, 0)), strata=np.arange(N) % strata)
        basis = orthonormal_basis(within.project(rng.normal(size=(N, 2))))[0]
        design = Design(np.arange(N), basis, strata=within.strata)
    effects = [RandomEffects(rng.integers(0, size, N), rng.uniform(0.1, 3)) for size in sizes]
    diagonal, vectors = rng.uniform(0.2, 2, N), rng.normal(size=(N, 3))
    matrix = np.diag(diagonal) + sum(v * (levels[:, None] == levels) for levels, v in effects)
    contrasts = null_space(design.columns().T)
    inverse = contrasts @ np.linalg.solve(contrasts.T @ matrix @ contrasts, contrasts.T)

    noise = Noise(design, diagonal, effects)
    np.testing.assert_allclose(noise.times(vectors), matrix @ vectors, atol=1e-5)
    np.testing.assert_allclose(noise.solve(vectors), inverse @ vectors, atol=1e-5)


def test_100000_levels_crossed_with_others_need_no_dense_matrix():
    rng, records = np.random.default_rng(0), 250_000
    effects = [RandomEffects(rng.integers(0, size, records), 0.5) for size in (100_000, 3000)]
    design, vector = Design.centring(records), rng.normal(size=(records, 1))
    tracemalloc.start()
    noise = Noise(design, np.ones(records), effects)
    solved = noise.solve(vector)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * records
    np.testing.assert_allclose(design.project(noise.times(solved) - vector), 0, atol=1e-3)
