"""Traits that share passes get what they would get alone."""

import numpy as np

from tests.support import assert_same
from zeroest_cli.execution import resources


def test_batches_of_traits_change_nothing(small, monkeypatch):
    traits = np.tile(small.traits(), 2)
    traits[:30, 1] = np.nan
    together = small.estimate(pheno=traits)
    monkeypatch.setattr(resources.Resources, "columns", lambda *_: 1)
    assert_same(small.estimate(pheno=traits), together)
