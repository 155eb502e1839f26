"""Genetic covariance against its equations, solved densely."""

import numpy as np
import pytest

from tests.support import design_on
from zeroest_cli.estimators.bivariate.covariance import genetic_covariances
from zeroest_cli.estimators.bivariate.cross_forms import ModelledGroup, Pairing, unweighted_forms
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.solver import ConjugateGradients
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.grm.operator import MatrixOperator

N = 128


def first_pair(matrix, groups, probes):
    operator = MatrixOperator(matrix)
    modelled = [
        ModelledGroup(group, WorkingModel.on_grid(h, [h], group.design, operator))
        for group, h in groups
    ]
    return next(
        genetic_covariances(
            unweighted_forms(ConjugateGradients(operator), Pairing(modelled, probes)), probes
        )
    )


def test_genetic_covariance_equals_the_dense_equations():
    rng = np.random.default_rng(2)
    matrix = rng.normal(size=(N, 90))
    kernel, probes = (
        matrix @ matrix.T,
        Probes(matrix @ rng.normal(size=(90, 8)), rng.normal(size=(N, 8))),
    )
    groups, filtered = [], []
    for rows, h in ((np.arange(100), 0.3), (np.arange(40, N), 0.7)):
        design = design_on(rows, rng)
        response = design.project(rng.normal(size=(len(rows), 1)))
        groups.append((Group(design, response), h))
        own = (
            design.project(design.project(kernel[np.ix_(rows, rows)]).T)
            / np.diag(kernel)[rows].mean()
        )
        seen, full = probes.within(design), np.zeros((N, 17))
        full[rows] = np.linalg.solve(
            h * own + (1 - h) * np.eye(len(rows)), np.hstack([seen.signal, seen.noise, response])
        )
        filtered.append(full)
    forms = np.array(
        [np.diag(filtered[0].T @ middle @ filtered[1]) for middle in (kernel, np.eye(N))]
    )
    expected = np.linalg.solve(
        np.column_stack([forms[:, :8].mean(axis=1), forms[:, 8:16].mean(axis=1)]), forms[:, 16]
    )
    found = first_pair(matrix, groups, probes)
    assert found.gcov == pytest.approx(expected[0], abs=0.02 * found.gcov_se)
    shifted = Probes(probes.signal + 50, probes.noise)  # As a panel's other means would shift them.
    again = first_pair(matrix, groups, shifted)
    assert again.gcov_se == pytest.approx(found.gcov_se, rel=1e-3)


def test_the_standard_error_is_that_of_a_bilinear_form_with_fixed_effects():
    rng, p, count, h = np.random.default_rng(3), 90, 300, 0.5
    design = Design.centring(N)
    matrix = design.project(rng.normal(size=(N, p)))
    genetic = matrix @ rng.normal(size=(p, 2)) @ [[1, 0.7], [0, 0.7]] / np.sqrt(p)
    responses = design.project(genetic + 0.7 * rng.normal(size=(N, 2)))
    probes = Probes(
        matrix @ rng.choice([-1.0, 1.0], (p, count)), rng.choice([-1.0, 1.0], (N, count))
    )
    groups = [(Group(design, responses), h)]
    found = first_pair(matrix, groups, probes)

    M, K = design.project(np.eye(N)), matrix @ matrix.T * (N - 1) / np.sum(matrix**2)
    weights = M @ np.linalg.matrix_power(h * K + (1 - h) * np.eye(N), -2)
    basis = np.array([K @ weights, weights])
    forms = np.tensordot(np.linalg.inv([[np.sum(f * K), np.trace(f)] for f in basis]), basis, 1)
    G, E = responses.T @ forms @ responses
    (first, cross), (_, second) = forms[0] @ (G[..., None, None] * K + E[..., None, None] * M)
    variance = np.trace(first @ second + cross @ cross) - (G[0, 0] * G[1, 1] + G[0, 1] ** 2) / p
    assert found.gcov_se**2 == pytest.approx(variance, rel=3 * np.sqrt(2 / count))
