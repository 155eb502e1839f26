"""Every format of --annot gives the same values on the same variants."""

import gzip
import os
import threading

import numpy as np
import pytest

from tests.annotations import AMOUNT, COUNT, FIRST, SECOND, assert_holds, read
from tests.support import codes, message, write_rows
from zeroest_cli import InputError

VALUES = np.c_[FIRST, SECOND].astype(int).tolist()


def full(bim):
    rows = ([c, at, name, 0, *own] for (c, name, _, at, *_), own in zip(bim, VALUES, strict=True))
    return [["CHR", "BP", "SNP", "CM", "first", "second"], *rows]


def changed(rows, column, change):
    return [rows[0], *([*r[:column], change(r[column]), *r[column + 1 :]] for r in rows[1:])]


TABLES = {
    "full": lambda rows: rows,
    "keys in another order": lambda rows: [[r[2], r[4], r[3], r[0], r[5], r[1]] for r in rows],
    "shuffled, with strangers": lambda rows: [rows[0], ["X", 5, "rs1", 0, 1, 1], *rows[:0:-1]],
    "another build": lambda rows: changed(rows, 1, lambda at: int(at) + 77),
    "other IDs": lambda rows: changed(changed(rows, 2, "rs{}".format), 0, "chr{}".format),
    "IDs alone": lambda rows: [[r[2], *r[4:]] for r in rows],
    "IDs under another name": lambda rows: [
        ["marker", *rows[0][4:]],
        *([r[2], *r[4:]] for r in rows[1:]),
    ],
    "a title": lambda rows: [["Our annotations"], ["2026"], *rows],
    "thin": lambda rows: [r[4:] for r in rows],
    "R's row names": lambda rows: [rows[0][4:], *([k, *r[4:]] for k, r in enumerate(rows[1:], 1))],
    "words": lambda rows: changed(rows, 4, ["FALSE", "TRUE"].__getitem__),
    "comments": lambda rows: [["## made by hand"], ["#CHROM", *rows[0][1:]], *rows[1:], ["# end"]],
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("delimiter", ["\t", " ", ","])
def test_tables(small, bim, tmp_path, layout, delimiter):
    text = "".join(delimiter.join(map(str, row)) + "\r\n" for row in TABLES[layout](full(bim)))
    (path := tmp_path / "a.annot.gz").write_bytes(gzip.compress(text.encode()))
    found, ledger = read(small, path)
    assert_holds(found, first=FIRST, second=SECOND)
    assert not ledger.warnings


def test_rows_follow_the_bim_before_it_is_sorted_or_filtered(small, bim, tmp_path):
    order = np.random.default_rng(2).permutation(COUNT)
    study = small.study().variants(order).write(tmp_path / "shuffled")
    matrix = write_rows(tmp_path / "genie.txt", [VALUES[k] for k in order])
    found, ledger = read(small, matrix, bfile=study, chr="2")
    assert [(notice.code, notice.caution) for notice in ledger.warnings] == [
        ("annotation_order", "")
    ]
    assert_holds(found, genie_1=FIRST, genie_2=SECOND)
    assert np.isnan(found["genie_1"][:352]).all()


def test_lists_regions_and_values_in_one_run(small, bim, tmp_path):
    inside = [row for row, own in zip(bim, SECOND, strict=True) if own]
    # A variant at position p lies in (p - 1, p], and in neither of its neighbours.
    regions = [[f"chr{row[0]}", int(row[3]) - 1, row[3], row[1]] for row in inside[::-1]] * 2
    regions += [[row[0], int(row[3]) + k, int(row[3]) + k + 1] for row in bim for k in (-2, 0)]
    paths = [
        write_rows(tmp_path / "coding.txt", [[bim[k][1]] for k in np.flatnonzero(FIRST)]),
        write_rows(tmp_path / "genes.txt", [["track name=x"], *regions]),
        write_rows(tmp_path / "ldak", [[bim[k][1], AMOUNT[k]] for k in np.flatnonzero(FIRST)]),
        write_rows(tmp_path / "score.annot", [["ANNOT"], *AMOUNT[:, None]]),
    ]
    found, ledger = read(small, *paths)
    assert_holds(found, coding=FIRST, genes=SECOND, ldak=FIRST * AMOUNT, score=AMOUNT)
    assert not ledger.warnings


def test_ids_that_are_numbers_are_not_a_matrix(small, bim, tmp_path):
    study = small.study()
    study.bim = [[row[0], k, *row[2:]] for k, row in enumerate(bim, 1)]
    paths = [
        write_rows(tmp_path / "list", np.flatnonzero(FIRST)[:, None] + 1),
        write_rows(tmp_path / "column", 1 * SECOND[:, None]),
    ]
    loaded, _ = small.load(bfile=study.write(tmp_path / "s"), annot=paths)
    for own, expected in zip(loaded.annotations, (FIRST, SECOND), strict=True):
        assert (own.values == expected[loaded.variants.order]).all()


@pytest.mark.parametrize(
    "given", [["base."], ["base"], ["base.@.annot"], ["base.2.annot", "base.1.annot"]]
)
@pytest.mark.parametrize("thin", [0, 4])
def test_a_file_for_each_chromosome(small, bim, tmp_path, given, thin):
    header, *rows = full(bim)
    for name in "12":
        own = [row[thin:] for row in [header, *rows] if row[0] in ("CHR", name)]
        write_rows(tmp_path / f"base.{name}.annot", own)
    (tmp_path / "base.1.l2.ldscore").write_text("Not an annotation.")
    found, ledger = read(small, *(tmp_path / name for name in given))
    assert_holds(found, first=FIRST, second=SECOND)
    assert not ledger.warnings
    os.remove(tmp_path / "base.2.annot")
    assert "348 of the study's 700 variants have no row" in message(
        read(small, tmp_path / "base.")[1], "annotation_rows"
    )


def test_a_set_may_cover_chromosomes_that_the_study_lacks(small, tmp_path):
    for name, own in {1: FIRST[:352], 2: FIRST[352:], 3: FIRST[:9]}.items():
        write_rows(tmp_path / f"open.chr{name}.v2", [["ANNOT"], *1 * own[:, None]])
        write_rows(tmp_path / f"ends{name}.bed", [[name, 0, 10_000]])
    found, ledger = read(small, tmp_path / "open.chr@.v2", tmp_path / "ends@.bed")
    assert_holds(found, **{"open.chr.v2": FIRST, "ends": np.isin(range(COUNT), [0, 352])})
    for notice, rows in zip(ledger.warnings, (9, 1), strict=True):
        assert f"{rows} rows were not used, as the study has no chromosome '3'" in notice.message
        assert not notice.caution


def test_ids_decide_where_the_study_has_no_positions(small, bim, tmp_path):
    study = small.study()
    study.bim = [[1, row[1], 0, 0, *row[4:]] for row in bim]
    header, *rows = full(study.bim)
    path = write_rows(tmp_path / "a", [header, *rows[::-1]])
    found, _ = read(small, path, bfile=study.write(tmp_path / "s"))
    assert_holds(found, first=FIRST, second=SECOND)


def test_whole_genomes_with_numbered_names_stay_apart(small, tmp_path):
    paths = [
        write_rows(tmp_path / f"cell{k}.annot", [["open"], *1 * own[:, None]])
        for k, own in enumerate([FIRST, SECOND], 1)
    ]
    assert_holds(read(small, *paths)[0], **{"cell1:open": FIRST, "cell2:open": SECOND})


def test_variants_with_no_row_or_two(small, bim, tmp_path):
    rows = [[row[1], 1 * own, x] for row, own, x in zip(bim, FIRST, AMOUNT, strict=True)][100:]
    path = write_rows(tmp_path / "a", [["SNP", "first", "x"], *rows, [rows[0][0], 0, 9]])
    found, ledger = read(small, path)
    listed = np.arange(COUNT) >= 100
    assert_holds(found, first=FIRST & listed, x=np.where(listed, AMOUNT, AMOUNT[100:].mean()))
    repeated, lacking = (notice.message for notice in ledger.warnings)
    assert "1 rows repeat" in repeated and "100 of the study's 700" in lacking


def test_variants_that_share_an_id_keep_their_own_rows(small, bim, tmp_path):
    study = small.study()
    study.bim = [[row[0], ".", *row[2:]] for row in bim]
    path = write_rows(tmp_path / "a", [[row[2], row[4]] for row in full(study.bim)])
    loaded, _ = small.load(bfile=study.write(tmp_path / "s"), annot=path)
    assert (loaded.annotations[0].values == FIRST[loaded.variants.order]).all()


def test_a_pipe_is_read_once(small, bim, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=write_rows, args=(pipe, full(bim)), daemon=True).start()
    assert_holds(read(small, pipe)[0], first=FIRST, second=SECOND)


@pytest.mark.parametrize(
    ("regions", "warned"),
    [
        ([[1, 0, 400_000], ["X", 0, 10**8]], False),
        ([[1, 0, 50_000], [2, 10**7, 10**7 + 900_000]], True),
        ([[1, 0, 100_000]] * 40, False),
    ],
)
def test_regions_that_hold_too_few_variants(small, tmp_path, regions, warned):
    _, ledger = read(small, write_rows(tmp_path / "genes", regions))
    assert codes(ledger) == ({"annotation_sparse"} if warned else set())


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (VALUES[1:], "699 rows, but the genotypes list 700 variants"),
        ([["a", "b"], *VALUES, [0, 1]], "701 rows under its header"),
        ([["a", "b"], *VALUES[:9], [1], *VALUES[10:]], "line 11 has 1 columns"),
        ([["a", "b"], *VALUES[:9], [1, "NA"], *VALUES[10:]], "line 11 has 'NA' in column 'b'"),
        ([["SNP", "kind"], ["v1", "coding"], ["v2", "intron"]], "a column of 0 and 1"),
        ([["SNP", "a"], ["rs1", 1], ["rs2", 1]], "no annotation holds any .* 'v1' at '1:10000'"),
        (
            [["n", "marker", "a"], *(["x", f"v{k}", k % 2] for k in range(9))],
            "name that column SNP",
        ),
        ([["a"], *([-9 if k == 5 else k % 2] for k in range(COUNT))], "1 values of -9 among zeros"),
        ([["BRCA1"], ["TP53"]], "read as a list of variant IDs, and no annotation holds"),
        ([], "no annotation holds"),
        ([[0, 1] * 101] * 3, "202 annotations, and the limit is 200"),
    ],
)
def test_bad_files_are_refused(small, tmp_path, rows, cause):
    with pytest.raises(InputError, match=f"bad.txt: .*{cause}"):
        read(small, write_rows(tmp_path / "bad.txt", rows))


def test_plinks_bed_is_no_bed_file(small):
    with pytest.raises(InputError, match=r"PLINK \.bed file, where a text file belongs"):
        read(small, f"{small.prefix}.bed")


def test_rows_by_order_where_the_order_is_in_doubt(small, tmp_path):
    parts = [
        small.study().variants(rows).write(tmp_path / f"c{rows[0]}")
        for rows in (range(352, 700), range(352))
    ]
    thin = write_rows(tmp_path / "thin", [["a"], *1 * FIRST[:, None]])
    _, ledger = read(
        small, thin, bfile=None, mbfile=write_rows(tmp_path / "list", [[p] for p in parts])
    )
    assert "chromosome '2' before '1'" in message(ledger, "annotation_order")
    assert ledger.warnings[0].caution
    by_r = write_rows(tmp_path / "r", [["a"], *([k + 1, 1 * FIRST[k]] for k in np.argsort(FIRST))])
    assert "it was sorted" in message(read(small, by_r)[1], "annotation_order")


@pytest.mark.parametrize(
    ("others", "code", "expected"),
    [
        (AMOUNT, -999, [True]),
        (np.abs(AMOUNT), -1, [False]),
        (np.arange(COUNT) % 4, 9, []),
        (AMOUNT * 9, -9, []),
    ],
)
def test_a_code_for_missing_among_other_values(small, tmp_path, others, code, expected):
    values = np.where(np.arange(COUNT) % 50, others, code)
    _, ledger = read(small, write_rows(tmp_path / "x", [["a"], *values[:, None]]))
    assert [bool(notice.caution) for notice in ledger.warnings] == expected


def test_a_tables_rows_on_a_chromosome_that_is_spelt_otherwise(small, bim, tmp_path):
    rows = changed([row[:2] + row[4:] for row in full(bim)], 0, {"1": "1", "2": "II"}.get)
    _, ledger = read(small, write_rows(tmp_path / "x", rows))
    assert "348 rows were not used, as the study has no chromosome 'II'" in message(
        ledger, "annotation_chromosomes"
    )
