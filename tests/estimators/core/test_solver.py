"""Conjugate gradients, against a dense solve."""

import numpy as np
import pytest

from tests.support import Dense, design_on
from zeroest_cli.estimators.core.design import Columns
from zeroest_cli.estimators.core.solver import ConjugateGradients, System, filter_tolerance
from zeroest_cli.estimators.core.working_model import WorkingModel

N = 120
# Its eigenvalues span orders of magnitude, as among relatives.
OPERATOR = Dense(np.random.default_rng(0).normal(size=(N, 300)) * np.arange(1, 301) ** -0.7)


def problem(rows, h, weighted=False):
    """A system, and the worst squared relative residual that a solution leaves."""
    rng = np.random.default_rng(1)
    design = design_on(rows, rng, rng.uniform(0.5, 1.5, len(rows)) if weighted else None)
    right = design.project(rng.normal(size=(len(rows), 3)))
    model, root = WorkingModel.on_grid(h, [h], design, OPERATOR), OPERATOR.matrix[rows]
    root = design.project(root * design.weights[:, None] if weighted else root)
    covariance = h * root @ root.T / model.unit + (1 - h) * np.eye(len(rows))

    def unsolved(solution):
        residual = right - covariance @ solution.columns.vectors
        worst = np.max(np.sum(residual**2, axis=0) / np.sum(right**2, axis=0))
        return worst / filter_tolerance(h, design.residual_df, leeway=1)

    return System(Columns(design, right), model), unsolved


@pytest.mark.parametrize("passes", [1, 3, 6, 150])
def test_it_says_converged_just_when_it_has(passes):
    problems = [problem(np.arange(N), 0.05), problem(np.arange(20, N), 0.9, weighted=True)]
    solutions = ConjugateGradients(OPERATOR, passes).solve([system for system, _ in problems])
    for solution, (_, unsolved) in zip(solutions, problems, strict=True):
        assert solution.converged == (unsolved(solution) < 1)
    assert solutions[1].converged == (passes == 150)
