"""The error that a finite reference adds."""

import numpy as np
import pytest

from zeroest_cli.estimators.whitened.reference_noise import concentration


def test_concentration():
    blocks = np.array(
        [[0, 0, 100]] + [[start - 100, start, start + 100] for start in range(100, 10_000, 100)]
    )
    even, one, kurtosis = np.ones(10_000), np.eye(1, 10_000, 500)[0], np.full(10_000, 4.0)
    assert concentration([even, even], blocks, kurtosis) == pytest.approx(2 * 3 / 100, rel=0.02)
    assert concentration([one, one], blocks, kurtosis) == pytest.approx(2 + 4)
