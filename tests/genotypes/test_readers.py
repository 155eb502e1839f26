"""pandas-plink is the independent check of our decoding."""

import numpy as np
import pytest

from tests.support import assert_same
from zeroest_cli import InputError, ZeroestError
from zeroest_cli.formats.genotypes.fileset import from_prefix
from zeroest_cli.genotypes import readers
from zeroest_cli.genotypes.block import LinearScaling
from zeroest_cli.study.opening import Opening, open_filesets


@pytest.fixture
def pandas_plink():
    return pytest.importorskip("pandas_plink")


def test_we_count_the_fifth_column_and_pandas_plink_the_sixth(pandas_plink, small, tmp_path):
    prefix = small.study().with_missing(0.1).write(tmp_path / "s")
    theirs = pandas_plink.read_plink1_bin(f"{prefix}.bed", verbose=False).values
    for reader in ("packed", "pandas-plink"):
        source, zeros = open_filesets([from_prefix(prefix)], Opening(reader)).source, np.zeros(700)
        # A missing call reads as the mean, so a mean of -1 marks it.
        ours = source.read(LinearScaling(zeros - 1, zeros + 1, zeros - 1, zeros > 0)).dense()
        np.testing.assert_array_equal(ours.T, np.nan_to_num(2 - theirs, nan=-1))


def test_its_reader_and_its_arrays_give_our_result(pandas_plink, small, baseline):
    import pandas as pd

    assert_same(small.estimate(reader="pandas-plink", threads=2), baseline, 0)
    result = small.estimate(
        bfile=pandas_plink.read_plink1_bin(f"{small.prefix}.bed", verbose=False),
        ref_bfile=pandas_plink.read_plink(f"{small.prefix}.ref", verbose=False),
        pheno=pd.read_csv(small.files["pheno"], sep="\t")[::-1],
        covar=pd.read_csv(small.files["covar"], sep="\t", index_col=[0, 1]),
    )
    assert_same(result, baseline)


def test_dosages_are_refused(pandas_plink, small):
    with pytest.raises(InputError, match="hard calls"):
        small.estimate(
            bfile=0.9 * pandas_plink.read_plink1_bin(f"{small.prefix}.bed", verbose=False)
        )


def test_the_hint_when_it_is_absent(small, monkeypatch):
    monkeypatch.setattr(readers, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install '\.\[pandas-plink\]'"):
        small.estimate(reader="pandas-plink")


def test_a_bed_that_changes_is_noticed(small, tmp_path):
    source = open_filesets([from_prefix(small.study().write(tmp_path / "s"))], Opening()).source
    with open(tmp_path / "s.bed", "r+b") as stream:
        stream.truncate(100)
    with pytest.raises(ZeroestError, match="changed during the run"):
        source.read()


@pytest.mark.parametrize("chosen", [[5, 6, 7], [9, 5, 6, 8], [600, 3, 3, 40], [4]])
def test_rows_come_in_the_order_asked_for_whatever_their_gaps(small, chosen):
    source = open_filesets([from_prefix(small.prefix)], Opening()).source
    found = source.take_variants(np.array(chosen)).read().dense()
    np.testing.assert_array_equal(found, small.study().calls[chosen])
