"""The bounded step, against a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from zeroest_cli.estimators.mixed.scoring import bounded_step


@pytest.mark.parametrize("seed", range(8))
def test_it_is_the_top_of_the_quadratic_within_the_bounds(seed):
    rng, start = np.random.default_rng(seed), np.full(4, 0.3)
    root, slopes = rng.normal(size=(4, 7)), 5 * rng.normal(size=4)
    information = root @ root.T
    rules, least = np.vstack([np.eye(4)[:2], [[0, 0, 1, 1], [0, 0, 1, -0.5]]]), [0, 0, 0.01, 0.01]
    expected = minimize(
        lambda t: (t - start) @ information @ (t - start) / 2 - slopes @ (t - start),
        start,
        constraints=LinearConstraint(rules, least),
        tol=1e-12,
    ).x
    found = bounded_step(start, slopes, information, (rules, np.array(least)))
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert all(found[:2][expected[:2] < 1e-6] == 0)
