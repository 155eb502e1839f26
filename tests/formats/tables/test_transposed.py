"""Tables with a column for each sample give what those with a row for each do."""

import gzip
import os
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import EVERY_COLUMN, codes, message, read_rows, write_rows
from zeroest_cli import InputError, estimate_local
from zeroest_cli.formats.genotypes.fam import named_samples
from zeroest_cli.formats.room import Room
from zeroest_cli.formats.spans import Region
from zeroest_cli.formats.tables import transposed
from zeroest_cli.formats.tables.table import Request, read_table

# The header's first cells, and those of the row for trait k.
LAYOUTS = {
    "tensorQTL": (["#chr", "start", "end", "phenotype_id"], lambda k: ["chr1", k, k + 1, f"g{k}"]),
    "QTLtools": (
        ["#Chr", "start", "end", "pid", "gid", "strand"],
        lambda k: [1, k, k + 1, f"g{k}", 7, "+"],
    ),
    "covariates": (["ID"], lambda k: [f"g{k}"]),
    "pandas": ([""], lambda k: [f"g{k}"]),
    "R": ([], lambda k: [f"g{k}"]),
    "GCT": (["Name", "Description"], lambda k: [f"g{k}", "ABC"]),
}
KNOWN = named_samples("x.vcf", ["a", "b", "c", "d", "e"])


@given(
    layout=st.sampled_from(list(LAYOUTS)),
    samples=st.permutations(["1", "2", "3", "4", "5", "not_genotyped"]),
    values=st.lists(
        st.lists(st.sampled_from([1, 2, -0.25, np.nan]), min_size=6, max_size=6),
        min_size=1,
        max_size=4,
    ),
    separator=st.sampled_from("\t,; "),
    quote=st.sampled_from(["", '"']),
    title=st.booleans(),
)
def test_any_layout_survives_the_round_trip(
    tmp_path, layout, samples, values, separator, quote, title
):
    header, leading = LAYOUTS[layout]
    rows = [[f"{quote}{cell}{quote}" for cell in header + samples]]
    rows += [[*map(str, leading(k) + row)] for k, row in enumerate(values)]
    text = "Expression\n" * title + "\r\n".join(map(separator.join, rows))
    (path := tmp_path / "x").write_bytes(gzip.compress(text.encode()))
    table = read_table(str(path), named_samples("x.vcf", list("12345")), EVERY_COLUMN)
    assert (table.iids, [c.name for c in table.columns]) == (
        samples,
        [f"g{k}" for k in range(len(values))],
    )
    np.testing.assert_array_equal([column.numbers for column in table.columns], values)
    assert [(r.name, r.start, r.end) for r in table.regions] == [
        (f"g{k}", k, k + 1) for k in range(len(values) * (len(header) > 3))
    ]


def test_a_usual_table_whose_numbers_are_also_ids_is_not_turned(tmp_path):
    known = named_samples("x.vcf", list(map(str, range(1, 30))))
    rows = [[k, *range(k + 1, k + 7)] for k in range(1, 5)]
    assert read_table(write_rows(tmp_path / "x", rows), known, EVERY_COLUMN).sample_noun == "rows"


HEADER, ROW = ["#chr", "start", "end", "id", *"abcde"], [1, 5, 6, "g", 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([[*HEADER[:-1], "a"], ROW], "sample 'a' has 2 columns"),
        ([HEADER[:3] + HEADER[4:], ROW[:3] + ROW[4:]], "'a' stands where the rows' names belong"),
        ([HEADER, ROW, ROW], "two rows are called 'g'"),
        ([HEADER, ROW, [1, 5, 6, "h", 1]], "line 3, for 'h', has 5 columns, but the header has 9"),
        ([HEADER, ROW, [1, 5, 6, "", *ROW[4:]]], "line 3 has no name"),
        ([HEADER, ROW, [*HEADER[:4], *"edcba"], ROW], "line 3 is a second header"),
        ([HEADER, *([1, 5, 6, f"g{k}", *ROW[4:]] for k in range(10))], "the limit of 9 rows"),
    ],
)
def test_bad_tables(tmp_path, monkeypatch, rows, cause):
    monkeypatch.setattr(transposed, "MAX_ROWS", 9)
    with pytest.raises(InputError, match=f"x: .*{cause}"):
        read_table(write_rows(tmp_path / "x", rows), KNOWN, EVERY_COLUMN)


def test_only_the_chosen_rows_need_room(tmp_path):
    samples = [f"s{k}" for k in range(2000)]
    text = "\t".join(["id", *samples]) + "".join(f"\ng{k}" + "\t1" * 2000 for k in range(1000))
    (path := tmp_path / "x").write_text(text)

    def read(rows):
        request = Request(lambda _: range(rows), "", room=Room(200 << 20, 0))
        return read_table(str(path), named_samples("x.vcf", samples), request)

    assert len(read(2).columns) == 2
    with pytest.raises(InputError, match=r"2,000,000 values .* --pheno-name"):
        read(1000)


def test_a_pipe_and_a_trait_with_no_place(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    rows = [HEADER, ROW, HEADER, ["NA", "NA", "NA", "h", *ROW[4:]]]
    threading.Thread(target=write_rows, args=(pipe, rows), daemon=True).start()
    table = read_table(str(pipe), KNOWN, EVERY_COLUMN)
    assert ([c.name for c in table.columns], table.regions) == (
        ["g", "h"],
        [Region("g", "1", 5, 6)],
    )


@pytest.fixture(scope="module")
def molecular(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("molecular")
    traits, covariates = (
        list(zip(*read_rows(small.files[k]), strict=True))[1:] for k in ("pheno", "covar")
    )
    places = ["#chr", "start", "end"], ["chr1", 99_999, 100_000], ["chr2", 1_199_999, 1_200_000]
    traits[0] = ["gene_id", *traits[0][1:]]
    rows = [[*place, *row] for place, row in zip(places, traits, strict=True)]
    covar = write_rows(folder / "covariates", [["id", *covariates[0][1:]], *covariates[1:]])
    return {"pheno": write_rows(folder / "expression.bed", rows), "covar": covar, "ref_bfile": None}


@pytest.mark.slow
def test_cis_needs_no_file_of_regions(small, molecular, tmp_path):
    genes = write_rows(
        tmp_path / "g",
        [["chr1", 99_999, 100_000, "trait1"], ["chr2", 1_199_999, 1_200_000, "trait2"]],
    )
    options = {"cis": True, "ref_bfile": None, "estimator": "naive"}
    expected = small.estimate(estimate_local, regions=genes, flank_kb=1000, **options)
    result = small.estimate(estimate_local, **molecular | options)
    assert [(r.region, r.start, r.end) for r in result.regions] == [
        ("trait1", 0, 1_100_000),
        ("trait2", 199_999, 2_200_000),
    ]
    assert [r.row.h2 for r in result.regions] == pytest.approx([r.row.h2 for r in expected.regions])
    narrow = small.estimate(estimate_local, **molecular | options, flank_kb=50, pheno_name="*2")
    assert [(r.region, r.start) for r in narrow.regions] == [("trait2", 1_149_999)]
    assert "cis_unpaired" not in codes(narrow)


def test_cis_with_a_usual_table_asks_for_the_places(small):
    with pytest.raises(InputError, match="Give --pheno a phenotype BED"):
        small.estimate(estimate_local, cis=True)


def test_ids_that_r_has_changed_are_shown(small, molecular, tmp_path):
    for flag in "pheno", "covar":
        header, *rows = read_rows(molecular[flag])
        path = write_rows(tmp_path / flag, [[name.replace("S", "X.") for name in header], *rows])
        with pytest.raises(InputError, match=r"no column matches .* start 'X.1', .* each sample"):
            small.load(**{flag: path})
    header[1] = "s1"
    _, ledger = small.load(covar=write_rows(tmp_path / "c", [header, *rows]))
    assert "1 of its columns match no sample" in message(ledger, "ids_nearly_match")


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("ENSG*", "ENSG1 ENSG22"),
        ("ENSG?", "ENSG1"),
        ("*[mm]", "x[mm]"),
        ("a*", "a*"),
        ("*b,*1", "ab ENSG1"),
    ],
)
def test_wildcards_choose_traits(small, pattern, expected):
    names = ["ENSG1", "ENSG22", "x[mm]", "xm", "a*", "ab"]
    pheno = dict(zip(names, np.random.default_rng(0).normal(size=(6, 301)), strict=True))
    study, _ = small.load(pheno=pheno, pheno_name=pattern)
    assert [trait.name for trait in study.traits] == expected.split()


def test_a_wide_table_that_starts_with_strangers_is_not_turned(tmp_path, monkeypatch):
    monkeypatch.setattr("zeroest_cli.formats.tables.table._HEAD_CHARACTERS", 100)
    rows = [["eid", *(f"t{k}" for k in range(50))], *([name, *range(50)] for name in "zyxwvutsrqa")]
    assert read_table(write_rows(tmp_path / "x", rows), KNOWN, EVERY_COLUMN).iids[-1] == "a"
