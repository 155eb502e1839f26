"""No variant is lost quietly."""

import gzip
import logging

import numpy as np
import pytest
import zstandard

from tests.gwas import USUAL, rows_of, write
from tests.support import Plink
from zeroest_cli import InputError
from zeroest_cli.study.gwas.losses import share_of_variants

BARE = "SNP=id CHR=chr BP=pos A1=a1 A2=a2 Z=z N=n"
ROWS = np.arange(600)


def test_an_exact_repeat_counts_once(load, table, assert_right):
    twice = rows_of(table, np.r_[ROWS, :300])
    twice["id"][600:700] = "."
    twice["id"][:100] = "alias"
    trait, warnings = load(BARE, twice)
    assert_right(trait)
    assert trait.flow.dropped == {"repeats of another row": 300} and warnings == {}
    twice["z"][600:] += 1
    trait, warnings = load(BARE, twice)
    assert len(trait.z) == 300 and warnings["rows_lost"]


@pytest.mark.parametrize(("every", "expected"), [(200, {}), (30, False), (10, True)])
@pytest.mark.parametrize(("column", "value"), [("z", "NA"), ("n", "1e99"), ("a2", "TTT")])
def test_faulty_rows_mark_the_trait_if_they_could_move_h2(
    load, table, column, value, every, expected
):
    faulty = (ROWS % every == 0) & (np.abs(table["z"]) < 3)
    warnings = load(BARE, {column: np.where(faulty, value, table[column])})[1]
    assert warnings == ({} if expected == {} else {"rows_lost": expected})


def test_a_few_strong_rows_matter_and_untested_ones_do_not(load, table):
    strongest = np.argmax(np.abs(table["z"])) == ROWS
    change = {"z": np.where(strongest, 20, table["z"]), "n": np.where(strongest, "NA", "2000")}
    assert load(BARE, change)[1] == {"rows_lost": True}
    assert load(BARE, {key: np.where(ROWS % 5, table[key], "NA") for key in "zn"})[1] == {}


def test_among_many_variants_only_a_gap_is_a_loss():
    everything = np.arange(600_000)
    for lost, expected in ((everything % 10 == 0, 0), (everything < 60_000, 0.1)):
        share = share_of_variants(everything[lost], everything[~lost])
        assert share == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("codes", [("I", "D"), ("i", "d"), ("I2", "D"), ("I", "R"), ("R", "D")])
def test_indels_by_their_codes(load, table, panel, assert_right, tmp_path, codes):
    genotypes, change = Plink.read(panel), {key: table[key].astype(object) for key in ("a1", "a2")}
    for k in range(0, 600, 5):
        order = 1 if k % 2 else -1
        genotypes.bim[k][4:] = ["ATT", "A"][::order]
        change["a1"][k], change["a2"][k] = codes[::order]
    assert_right(load(BARE, change, ref_bfile=genotypes.write(tmp_path / "p"))[0])


def shortened(rows):
    def edit(text):
        lines = text.splitlines()
        for row in rows:
            lines[row] = " ".join(lines[row].split()[:5])
        return "\n".join(lines) + "\n"

    return edit


def test_short_rows(load):
    trait, warnings = load(BARE, edit=shortened([1, 70]))
    assert trait.flow.dropped == {"rows with too few columns": 2} and warnings == {}
    for rows, line in ((range(9, 30), 10), ([5, 600], 601)):
        with pytest.raises(InputError, match=f"line {line} has 5 columns, but the header has 7"):
            load(BARE, edit=shortened(rows))


def test_a_file_that_is_cut_short(gwas, load, table, tmp_path):
    assert load(BARE, edit=str.rstrip)[1] == {}
    assert load(BARE, rows_of(table, ROWS[:500]), edit=lambda text: text[:-2])[1]["rows_lost"]
    write(path := tmp_path / "t", table, BARE)
    text = path.read_bytes()
    compressor = zstandard.ZstdCompressor().compressobj()
    unfinished = compressor.compress(text[:-2]) + compressor.flush(
        zstandard.COMPRESSOBJ_FLUSH_BLOCK
    )
    for data in (unfinished, gzip.compress(text)[:-9]):
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"t: the (zstd|gzip) data is .*cut short"):
            gwas.load(path)


def test_one_chromosome_gets_a_note(load, table, panel, tmp_path, caplog):
    caplog.set_level(logging.INFO, "zeroest_cli")
    assert load(BARE, rows_of(table, ROWS[:294]))[1] == {}
    assert "h2 covers chromosome '1' alone" in caplog.text
    sparse = Plink.read(panel).variants(range(100)).write(tmp_path / "p")
    assert load(BARE, rows_of(table, ROWS[:294]), ref_bfile=sparse)[1] == {}
    assert load(BARE, ref_bfile=sparse)[1] == {"few_variants_matched": False}
    assert "builds" not in caplog.text


def test_a_gwas_that_lacks_some_chromosomes(load, table, panel, tmp_path):
    genotypes = Plink.read(panel)
    for row in genotypes.bim[500:]:
        row[0] = 3
    warnings = load(BARE, rows_of(table, ROWS[:500]), ref_bfile=genotypes.write(tmp_path / "p"))[1]
    assert warnings == {"few_variants_matched": False}


@pytest.mark.parametrize(
    "layout", [USUAL, "#CHROM=chr POS=pos ID=id REF=a2 A1=a1 OBS_CT=n Z_STAT=z"]
)
def test_a_file_with_no_additive_test_is_told_so(gwas, tmp_path, layout):
    path = write(
        tmp_path / "g",
        gwas.tables[0],
        f"{layout} TEST=DOM",
    )
    with pytest.raises(InputError, match="no row has ADD in its column 'TEST'"):
        gwas.load(path)
    assert len(gwas.load(path, columns="test=")[0].variants) > 1900
