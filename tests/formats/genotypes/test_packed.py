import numpy as np

from zeroest_cli.formats.genotypes.packed import PackedCalls, pack_dosages, select_samples


def test_the_bit_layout_is_plinks():
    calls, table = PackedCalls.empty(1, 4), np.array([2, np.nan, 1, 0])
    calls.data[:] = 0b11_10_01_00
    np.testing.assert_array_equal(calls.decode(table), [[2, np.nan, 1, 0]])
    for missing in (np.nan, -1, 3):
        assert pack_dosages(np.array([[2, missing, 1, 0]])).tolist() == [[0b11_10_01_00]]
    calls.swap_alleles(np.ones(len(calls.data), bool))
    calls.data[:] = select_samples(calls.data, np.array([1, 0, 3, 2]))
    np.testing.assert_array_equal(calls.decode(table), [[np.nan, 0, 2, 1]])
