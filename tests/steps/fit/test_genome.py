"""Traits that share passes get what they would get alone."""

import numpy as np

from tests.support import assert_same, plan_with
from zeroest_cli.study.phenotypes.prepared import in_batches, prepare_traits
from zeroest_cli.study.phenotypes.traits import Trait


def test_batches_of_traits_change_nothing(small):
    traits = np.tile(small.traits(), 2)
    traits[:30, 1] = np.nan
    together = small.estimate(pheno=traits)
    assert_same(small.estimate(pheno=traits, planner=plan_with(batch_columns=1)), together)


def test_a_batch_is_filled_up_to_its_columns():
    """A design costs its 10 probes and its intercept, and each of its traits 2."""
    values = np.random.default_rng(0).normal(size=(5, 30))
    values[3:, 0] = np.nan
    traits = [Trait(str(k), own) for k, own in enumerate(values)]
    for columns, sizes in ((16, [2, 1, 2]), (29, [3, 2]), (30, [4, 1]), (32, [5])):
        batches = in_batches(prepare_traits(traits, [], ["naive"]), 10, columns)
        assert list(map(len, batches)) == sizes
