"""The sweeps and their stopping rule, against a dense solve."""

import numpy as np
import pytest

from tests.support import Dense, DenseBlocks, design_on
from zeroest_cli.estimators.core.design import Columns
from zeroest_cli.estimators.core.solver import System
from zeroest_cli.estimators.core.sweeps import Sweeps, sweep_tolerance
from zeroest_cli.estimators.core.working_model import WorkingModel


def genotypes(kind):
    """Standardised, with LD between neighbours."""
    rng = np.random.default_rng(0)
    samples, variants = (4000, 160) if kind == "many samples" else (400, 640)
    matrix = rng.normal(size=(samples, variants))
    if kind == "relatives":
        matrix += np.repeat(rng.normal(size=(samples // 10, variants)), 10, axis=0)
    if kind == "ancestry":
        matrix += 0.5 * rng.normal(size=(samples, 4)) @ rng.normal(size=(4, variants))
    for j in range(1, variants):
        matrix[:, j] += (j % 12 > 0) * 0.9 * matrix[:, j - 1]
    return (matrix - matrix.mean(axis=0)) / matrix.std(axis=0)


class Problem:
    """Eight signal and eight noise probes, on all but the first `left_out` samples."""

    def __init__(self, operator, h, left_out=0):
        rng, rows = np.random.default_rng(1), np.arange(left_out, len(operator.matrix))
        design = design_on(rows, rng)
        matrix, model = (
            design.project(operator.matrix[rows]),
            WorkingModel.on_grid(h, [h], design, operator),
        )
        signal = matrix @ rng.normal(size=(operator.variants, 8)) / np.sqrt(operator.variants)
        right = np.c_[signal, design.project(rng.normal(size=signal.shape))]
        self.system, self.limit = (
            System(Columns(design, right), model),
            sweep_tolerance(design.residual_df),
        )
        effects = np.linalg.solve(
            matrix.T @ matrix + model.ridge * np.eye(operator.variants), matrix.T @ right
        )
        self.filtered = (right - matrix @ effects) / (1 - h)
        self.scores = matrix.T @ self.filtered

    def error(self, solution):
        """The squared relative error of the scores, over that which is allowed."""
        return (
            np.sum((solution.columns.scores - self.scores) ** 2)
            / np.sum(self.scores**2)
            / self.limit
        )


@pytest.mark.parametrize("h", [0.1, 0.5, 0.85])
@pytest.mark.parametrize(
    ("kind", "most_sweeps"),
    [("unrelated", 10), ("many samples", 10), ("relatives", 25), ("ancestry", 40)],
)
def test_they_converge_everywhere_and_stop_when_they_have(kind, most_sweeps, h):
    blocks = DenseBlocks(Dense(genotypes(kind)))
    problem = Problem(blocks.operator, h)
    [solution] = Sweeps(blocks, 150).solve([problem.system])
    assert solution.converged and blocks.sweeps <= most_sweeps
    assert problem.error(solution) < 1
    gap = np.sum((solution.columns.vectors - problem.filtered) ** 2) / np.sum(problem.filtered**2)
    assert gap < problem.limit


@pytest.mark.parametrize("kind", ["unrelated", "relatives", "ancestry"])
@pytest.mark.parametrize("passes", [1, 2, 4])
def test_too_few_passes_are_never_called_converged(kind, passes):
    blocks = DenseBlocks(Dense(genotypes(kind)))
    problem = Problem(blocks.operator, 0.85)
    [solution] = Sweeps(blocks, passes).solve([problem.system])
    assert problem.error(solution) > 1 and not solution.converged


def test_systems_share_their_reads_and_do_not_move_each_other():
    operator = Dense(genotypes("unrelated"))
    systems = [Problem(operator, *own).system for own in [(0.1, 0), (0.85, 50)]]
    shared, apart = DenseBlocks(operator), [DenseBlocks(operator) for _ in systems]
    for system, joint, blocks in zip(
        systems, Sweeps(shared, 150).solve(systems), apart, strict=True
    ):
        [alone] = Sweeps(blocks, 150).solve([system])
        np.testing.assert_allclose(joint.columns.vectors, alone.columns.vectors, atol=1e-3)
    assert apart[0].sweeps < apart[1].sweeps == shared.sweeps
