"""Traits that share passes get what they would get alone."""

import numpy as np

from tests.support import assert_same
from zeroest_cli.execution import resources
from zeroest_cli.study.phenotypes.prepared import in_batches, prepare_traits
from zeroest_cli.study.phenotypes.traits import Trait


def test_batches_of_traits_change_nothing(small, monkeypatch):
    traits = np.tile(small.traits(), 2)
    traits[:30, 1] = np.nan
    together = small.estimate(pheno=traits)
    monkeypatch.setattr(resources.Resources, "columns", lambda *_: 1)
    assert_same(small.estimate(pheno=traits), together)


def test_a_batch_is_filled_up_to_its_columns():
    """A design costs its 10 probes and its intercept, and each of its traits 2."""
    values = np.random.default_rng(0).normal(size=(5, 30))
    values[3:, 0] = np.nan
    traits = [Trait(str(k), own) for k, own in enumerate(values)]
    for columns, sizes in ((16, [2, 1, 2]), (29, [3, 2]), (30, [4, 1]), (32, [5])):
        batches = in_batches(prepare_traits(traits, [], ["naive"]), 10, columns)
        assert list(map(len, batches)) == sizes
