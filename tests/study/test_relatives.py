"""Who is related, and who is dropped."""

import numpy as np

from zeroest_cli.study.relatives import samples_to_drop


def test_the_hub_of_a_family_is_dropped_first():
    dropped = samples_to_drop(np.array([[1, 0], [2, 1], [3, 1], [5, 4]]), 7)
    assert np.flatnonzero(dropped).tolist() == [1, 5]
