"""The liability scale and the threshold model."""

import numpy as np
import pytest

from zeroest_cli.estimators.design import Design, orthonormal_basis
from zeroest_cli.estimators.liability import ThresholdModel, liability_factor


def test_the_threshold_model():
    assert liability_factor(0.5, 0.5) == pytest.approx(np.pi / 2)
    rng = np.random.default_rng(4)
    covariate = rng.normal(size=400_000)
    ill = 0.7 * covariate + rng.normal(size=len(covariate)) > 2.326348 * np.sqrt(1.49)
    chosen = np.concatenate([np.flatnonzero(ill == state)[:3500] for state in (1, 0)])
    rows, status = np.arange(7000), 1.0 * ill[chosen]
    alone = ThresholdModel.fit(status, Design.centring(7000), 0.01)
    np.testing.assert_allclose(alone.design.weights**-2, liability_factor(0.01, 0.5))
    basis = orthonormal_basis(np.column_stack([np.ones(7000), covariate[chosen]]))[0]
    assert ThresholdModel.fit(
        status, Design(rows, basis), 0.01
    ).covariate_variance == pytest.approx(0.49, abs=0.07)
