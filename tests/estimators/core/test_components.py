"""Each component's forms and products, against its matrix written out."""

import numpy as np
import pytest

from tests.support import Dense, design_on
from zeroest_cli.estimators.core.components import Genetic, Residual, measure
from zeroest_cli.estimators.core.design import Columns
from zeroest_cli.estimators.partition.category_forms import Categories
from zeroest_cli.estimators.partition.effect_model import Baseline, EffectModel

N, P = 60, 600
X = np.random.default_rng(0).normal(size=(N, P))


def block(rows, columns, weighted, rng):
    design = design_on(rows, rng, rng.uniform(0.5, 1.5, len(rows)) if weighted else None)
    return Columns(design, rng.normal(size=(len(rows), columns)).astype(np.float32))


def between(matrix, first, second, weighted):
    """A'KB, for a K on all the samples."""
    left, right = (
        b.vectors * b.design.weights[:, None] if weighted else b.vectors for b in (first, second)
    )
    return left.T @ matrix[np.ix_(first.design.rows, second.design.rows)] @ right


def genetic_matrix(pairs_only):
    return X @ X.T * (1 - pairs_only * np.eye(N))


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("pairs_only", [False, True])
def test_the_forms_of_all_kinds_of_component(weighted, pairs_only):
    rng = np.random.default_rng(1)
    traits, probes = (
        block(np.arange(50), 3, weighted, rng),
        block(np.arange(5, N), 4, weighted, rng),
    )
    model = EffectModel.of([rng.random(P) < 0.3], Baseline.none(P))
    components = [Genetic(Dense(X), pairs_only), Residual(N), Categories(Dense(X), model, unit=7)]
    [on_traits], [on_probes] = measure(components, [traits], [probes])
    # The samples' weights act on the genotypes, and not on the noise.
    matrices = [(genetic_matrix(pairs_only), weighted), (np.eye(N), False)]
    matrices += [(X * column @ X.T / 7, weighted) for column in model.columns(slice(None))]
    for k, (matrix, weights_apply) in enumerate(matrices):
        gram = between(matrix, probes, probes, weights_apply)
        assert_close(np.concatenate(on_probes.grams)[k], gram)
        assert_close(on_probes.values[k], np.diag(gram))
        assert_close(on_traits.values[k], np.diag(between(matrix, traits, traits, weights_apply)))
    assert len(on_traits.values) == len(matrices) == 4


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("pairs_only", [False, True])
def test_the_forms_between_two_designs(weighted, pairs_only):
    rng = np.random.default_rng(2)
    first, second = (
        block(np.arange(40), 3, weighted, rng),
        block(np.arange(25, N), 2, weighted, rng),
    )
    [genetic] = Genetic(Dense(X), pairs_only).products([second])
    assert_close(genetic.gram(first), between(genetic_matrix(pairs_only), first, second, weighted))
    [residual] = Residual(N).products([second])
    assert_close(residual.gram(first), between(np.eye(N), first, second, False))


def test_noise_with_a_pattern():
    rng = np.random.default_rng(3)
    columns, pattern = block(np.arange(9000), 3, False, rng), rng.normal(size=9000)
    [on_traits], [on_probes] = measure([Residual(9000, pattern)], [columns], [columns])
    gram = columns.vectors.T * pattern @ columns.vectors
    assert_close(on_probes.grams[0][0], gram)
    assert_close(on_traits.values[0], np.diag(gram))
