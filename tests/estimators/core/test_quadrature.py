import numpy as np
import pytest

from zeroest_cli.estimators.core.lanczos import Lanczos
from zeroest_cli.estimators.core.quadrature import Quadrature


@pytest.mark.parametrize("rank", [2, 60])
def test_lanczos_rules_are_exact_up_to_twice_the_steps(rank):
    rng = np.random.default_rng(0)
    root, start = rng.normal(size=(40, rank)) / np.sqrt(rank), rng.normal(size=(40, 3))
    lanczos = Lanczos(start)
    for _ in range(4):
        lanczos.advance((root @ (root.T @ lanczos.current)).astype(np.float32))
    nodes, weights = lanczos.rules()
    for power in range(9):
        exact = np.diag(start.T @ np.linalg.matrix_power(root @ root.T, power) @ start)
        np.testing.assert_allclose(np.sum(weights * nodes**power, axis=1), exact, rtol=1e-3)


def test_the_control_variate_sets_the_mean_and_keeps_the_total():
    rule = Quadrature(np.r_[0.2, 1, 3], np.r_[3.0, 2, 2]).with_exact_mean()
    assert [rule.weights.sum(), rule.weights @ rule.nodes] == pytest.approx([7, 7])


@pytest.mark.parametrize("spread", [0.3, 2])
def test_a_spectrum_through_one_trace_is_exact_there_and_near_around_it(spread):
    nodes = np.random.default_rng(0).gamma(1 / spread, size=5000)
    nodes /= nodes.mean()

    def mean_inverse(h):
        return np.mean(1 / (h * nodes + 1 - h))

    rule = Quadrature.through(0.4, mean_inverse(0.4), nodes.var())
    assert [rule.weights.sum(), rule.weights @ rule.nodes] == pytest.approx([1, 1])
    for h, rtol in (0.4, 1e-6), (0.25, 0.02), (0.55, 0.03):
        found = rule.weights @ (1 / (h * rule.nodes + 1 - h))
        assert found == pytest.approx(mean_inverse(h), rel=rtol)
