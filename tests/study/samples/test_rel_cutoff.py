"""Who is related, and who is dropped."""

import numpy as np

from benchmarks.scenarios import standardised
from tests.support import counted, engine_with
from zeroest_cli.study.samples.rel_cutoff import related_pairs, samples_to_drop


def test_the_hub_of_a_family_is_dropped_first():
    dropped = samples_to_drop(np.array([[1, 0], [2, 1], [3, 1], [5, 4]]), 7)
    assert np.flatnonzero(dropped).tolist() == [1, 5]


def test_the_pairs_are_those_of_the_whole_matrix_across_strips(small):
    calls = small.study().calls
    expected = np.argwhere(np.tril(standardised(calls).T @ standardised(calls) / 700 > 0.3, -1))
    found = related_pairs(counted(calls), 0.3, False, engine_with(memory=122)).pairs
    assert found.tolist() == expected.tolist() and expected[:, 0].max() > 200
