"""BGEN files made from the specification, against values worked out by hand."""

import numpy as np
import pytest

from tests.genotype_files import assert_values, bgen_block, read_back, write_bgen
from tests.support import write_rows
from zeroest_cli import InputError, estimate_heritability

NAN = np.nan
PLAIN = bgen_block([(1, 0), (0, 1), (0, 0)])


@pytest.mark.slow
@pytest.mark.parametrize("bits", [4, 8, 13, 16, 32])
def test_the_second_allele_is_counted_at_any_ploidy_and_phase(tmp_path, bits):
    blocks = [
        bgen_block([(0.2, 0.4), (0, 0), (0, 0)], bits=bits, missing=[2]),
        bgen_block([(0.2, 1), (0, 0.4), (1, 1)], bits=bits, phased=True),
        bgen_block([(0.2,), (0.2, 0.4), (0,)], [1, 2, 1], bits),
        bgen_block([(0.2,), (0.2, 0.4), (0,)], [1, 2, 1], bits, phased=True, missing=[2]),
    ]
    _, values, _ = read_back(bgen=write_bgen(tmp_path / "x", blocks, "abc"))
    assert_values(values, [[1.2, 2, NAN], [0.8, 1.6, 0], [1.6, 1.2, 2], [1.6, 1.4, NAN]], 0.005)


def test_ids_and_long_alleles(tmp_path):
    sites = [("1:5", "rs1", "01", 5, ["A" * 300, "C"]), ("1:6", ".", "01", 6, ["A", "C" * 20_000])]
    variants = read_back(bgen=write_bgen(tmp_path / "x", [PLAIN] * 2, "abc", sites))[0].variants
    assert variants.ids.tolist() == ["rs1", "1:6"]
    assert [len(variants.allele_names[code]) for code in variants.alleles[:, 0]] == [1, 20_000]


def sample_file(path, names):
    rows = [["ID_1", "ID_2", "missing", "sex"], [0, 0, 0, "D"]]
    return write_rows(path, rows + [["f", name, 0, k] for k, name in enumerate(names)])


def test_the_sample_file_gives_the_ids_and_sexes(tmp_path):
    path = write_bgen(tmp_path / "x.bgen", [PLAIN], ["anon1", "anon2", "anon3"])
    sample_file(tmp_path / "x.sample", "abc")
    samples = read_back(bgen=path)[0].samples
    assert (samples.label(0), samples.males, samples.females) == ("f a", [1], [2])
    write_rows(tmp_path / "one", [["ID", "sex"], [0, "D"], ["p", "M"], ["q", "F"], ["r", "NA"]])
    samples = read_back(bgen=path, sample=tmp_path / "one")[0].samples
    assert (samples.label(0), samples.males, samples.females) == ("0 p", [0], [1])


@pytest.mark.parametrize(
    ("names", "message"),
    [("ab", "has 3 samples, but .* lists 2"), ("acb", "in another order, from 'f_b' on")],
)
def test_a_sample_file_that_is_not_its_own(tmp_path, names, message):
    path = write_bgen(tmp_path / "x", [PLAIN], ["f_a", "f_b", "f_c"])
    with pytest.raises(InputError, match=message):
        read_back(bgen=path, sample=sample_file(tmp_path / "s", names))


def test_only_a_panel_may_be_anonymous(tmp_path):
    path = write_bgen(tmp_path / "x", [PLAIN], "abc", named=False)
    assert_values(read_back(bgen=path)[1], [[0, 1, 2]], 0)
    with pytest.raises(InputError, match=r"no sample IDs\. Give its \.sample"):
        estimate_heritability(bgen=path)


def test_a_triploid_is_refused(tmp_path):
    path = write_bgen(tmp_path / "x", [bgen_block([(1, 0), (0, 1, 0)], [2, 3])], "ab")
    with pytest.raises(InputError, match="variant 1 has more than two copies"):
        read_back(bgen=path)


def test_a_stale_index_is_not_used(tmp_path):
    (tmp_path / "x.bgen.bgi").write_text("not an index")
    assert_values(read_back(bgen=write_bgen(tmp_path / "x.bgen", [PLAIN], "abc"))[1], [[0, 1, 2]])


def test_a_changed_byte_that_still_inflates_fails_its_checksum(tmp_path):
    """The bgen package alone would return other dosages."""
    noise = np.random.default_rng(0).random((500, 2)) / 2
    path = tmp_path / "x"
    write_bgen(path, [bgen_block(noise.tolist())], list(map(str, range(500))))
    data = bytearray(path.read_bytes())
    for place in range(-40, -20):
        path.write_bytes(data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :])
        with pytest.raises(InputError, match="variant 1 cannot be unpacked"):
            read_back(bgen=path)
