"""Regions, their values and lists of genes, and all that is said of what goes unused."""

import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.annotations import AMOUNT, COUNT, FIRST, SECOND, assert_holds, read
from tests.support import message, write_rows
from zeroest_cli import InputError
from zeroest_cli.formats.annotations import gene_sets
from zeroest_cli.formats.annotations.detection import open_annotations
from zeroest_cli.formats.genotypes.bim import VariantsBuilder
from zeroest_cli.formats.regions import reading
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.annotations.regions import match_regions
from zeroest_cli.study.variants.placing import VariantMap


def around(bim, *columns):
    """A region of one base for each variant, with these columns after it."""
    return [
        [c, int(at) - 1, at, *more] for (c, _, _, at, *_), *more in zip(bim, *columns, strict=True)
    ]


def matched(path, sites):
    builder, (chromosomes, positions) = VariantsBuilder(), zip(*sites, strict=True)
    builder.add(chromosomes, chromosomes, np.array(positions), chromosomes, chromosomes)
    file = open_annotations(path, (), None, 9)
    return match_regions(file, VariantMap(builder.build()), 0, Ledger())


@given(
    sites=st.lists(st.tuples(st.sampled_from("12"), st.integers(0, 30)), min_size=1),
    regions=st.lists(
        st.tuples(
            st.sampled_from("123"), st.integers(0, 30), st.integers(1, 20), st.integers(-3, 3)
        ),
        min_size=1,
    ),
    piece=st.sampled_from([1, 1000]),
)
def test_values_against_looking_at_every_region(tmp_path, monkeypatch, sites, regions, piece):
    monkeypatch.setattr(reading, "_PIECE_CHARACTERS", piece)
    rows = [[name, start, start + length, value] for name, start, length, value in regions]
    found = matched(write_rows(tmp_path / "x.bedGraph", rows), sites)
    is_constant = len({row[3] for row in rows}) == 1
    expected = {
        k: 1 if is_constant else max(values)
        for k, (name, at) in enumerate(sites)
        if (values := [value for c, start, end, value in rows if c == name and start < at <= end])
    }
    assert dict(zip(found.indices.tolist(), found.columns[0].tolist(), strict=True)) == expected
    assert found.strays.total() == sum(row[0] not in dict(sites) for row in rows)


def test_the_values_of_regions_are_used(small, bim, tmp_path):
    counts = np.arange(COUNT) % 7
    paths = [
        write_rows(tmp_path / "flags.bed", around(bim, 1 * FIRST)),
        write_rows(tmp_path / "scores.bed", around(bim, AMOUNT)),
        write_rows(tmp_path / "counts", [["track type=bedGraph"], *around(bim, counts)]),
        write_rows(
            tmp_path / "two", [["chr", "start", "end", "a", "b"], *around(bim, 1 * SECOND, counts)]
        ),
        write_rows(
            tmp_path / "some.bdg",
            [r for r, own in zip(around(bim, AMOUNT), FIRST, strict=True) if own],
        ),
        write_rows(tmp_path / "zeros.bed", [r for r in around(bim, 1 * ~FIRST) if not r[3]]),
        write_rows(
            tmp_path / "points.bed", [[r[0], r[2], r[2]] for r in around(bim, FIRST) if r[3]]
        ),
        write_rows(tmp_path / "genie", np.c_[FIRST, SECOND, 2 + counts]),
    ]
    found, ledger = read(small, *paths)
    expected = {"flags": FIRST, "scores": AMOUNT, "counts": counts, "a": SECOND, "b": counts}
    expected |= {"some": FIRST * AMOUNT, "zeros": FIRST, "points": FIRST}
    assert_holds(found, **expected, genie_1=FIRST, genie_2=SECOND, genie_3=2 + counts)
    assert not ledger.warnings


@pytest.mark.parametrize(
    ("header", "more", "words"),
    [
        ([], lambda k: [k], "column 4 was not used"),
        (["chr", "start", "end", "peak_id"], lambda k: [k], None),
        ([], lambda k: [f"peak{k}", 500 + k, "+"], "column 5 was not used"),
        ([], lambda k: [("Enh", "Prom")[k % 2]], "If 'Enh' and 'Prom' are categories"),
        (
            ["chr", "start", "end", "gene", "pLI"],
            lambda k: [f"G{k}", k / 700],
            "column 'pLI' was not",
        ),
        ([], lambda k: [f"peak{k}", 1000, "+-"[k % 2]], None),
    ],
)
def test_values_that_go_unused_are_named(small, bim, tmp_path, header, more, words):
    rows = [row[:3] + more(k) for k, row in enumerate(around(bim, FIRST)) if row[3]]
    found, ledger = read(small, write_rows(tmp_path / "x.bed", [header, *rows]))
    assert_holds(found, x=FIRST)
    assert words in message(ledger, "annotation_values") if words else not ledger.warnings


@pytest.mark.parametrize(
    ("name", "rows", "code", "words", "is_marked"),
    [
        ("x", [[1, 0, 10**7], [2, 0, 10**7]], "annotation_values", "hold every variant", False),
        (
            "x",
            [[1, 0, 10**5], [1, 7, 7]],
            "annotation_rows",
            "1 of its 2 regions start where",
            False,
        ),
        (
            "x.bg",
            [[1, 0, 10**5, 2], [1, 0, 10**4, 3]],
            "annotation_rows",
            "1 variants lie in",
            False,
        ),
        (
            "x",
            [[1, 0, 10**5], [7, 0, 9], ["X", 0, 9]],
            "annotation_chromosomes",
            "2 rows .* '7' and 'X'",
            False,
        ),
        (
            "x",
            [[1, 0, 10**5], ["NC_000002.12", 0, 9]],
            "annotation_chromosomes",
            "nothing on the study's '2'",
            True,
        ),
    ],
)
def test_regions_that_are_not_what_they_seem(small, tmp_path, name, rows, code, words, is_marked):
    _, ledger = read(small, write_rows(tmp_path / name, rows))
    (notice,) = (notice for notice in ledger.warnings if notice.code != "annotation_sparse")
    assert (notice.code, bool(notice.caution)) == (code, is_marked)
    assert re.search(words, notice.message)


def test_a_missing_value_in_a_bedgraph_is_refused(small, bim, tmp_path):
    rows = around(bim, [*AMOUNT[:8], "NA", *AMOUNT[9:]])
    with pytest.raises(InputError, match="line 9 has 'NA' in column 4"):
        read(small, write_rows(tmp_path / "x.bedGraph", rows))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_regions(tmp_path):
    peaks = []
    for count in 250_000, 500_000:
        (path := tmp_path / "x.bed").write_text(
            "".join(map("1\t{0}000000\t{0}000009\n".format, range(count)))
        )
        tracemalloc.start()
        found = matched(str(path), [("1", 5), ("1", 50)])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert list(found.indices) == [0] and peaks[1] < peaks[0] + 4 * 250_000


@pytest.fixture(scope="module")
def genes(bim, tmp_path_factory):
    """Gene k starts 400 bases after variant k, and has an Entrez ID, a symbol and an Ensembl ID."""
    header = ["entrez", "chr", "start", "end", "symbol", "gene_id"]
    rows = [
        [k + 2, row[0], int(row[3]) + 399, int(row[3]) + 400, f"G{k}", f"ENSG{k}.3"]
        for k, row in enumerate(bim)
    ]
    path = write_rows(tmp_path_factory.mktemp("genes") / "genes", [header, *rows])
    return {"gene_coords": path, "gene_window_kb": 0.4}


def near_genes(bim, chosen):
    places = np.array([(int(row[0]) * 10**9 + int(row[3])) for row in bim])
    return (np.abs(places[:, None] - (places[chosen] + 400)) <= 400).any(axis=1)


def test_lists_and_sets_of_genes(small, bim, genes, tmp_path):
    first, second = np.flatnonzero(FIRST), np.flatnonzero(SECOND)
    paths = [
        write_rows(tmp_path / "symbols", [["gene"], *([f"G{k}"] for k in first)]),
        write_rows(tmp_path / "entrez", second[:, None] + 2),
        write_rows(
            tmp_path / "ensembl",
            [['"x"'], *([f'"{n}"', f'"ENSG{k}.9"'] for n, k in enumerate(first, 1))],
        ),
        write_rows(
            tmp_path / "s.gmt",
            [["set a", "about it", *(f"G{k}" for k in first)], ["b", "", *second + 2]],
        ),
        write_rows(
            tmp_path / "long",
            [["cd"[int(k in second)], f"G{k}"] for k in np.union1d(first, second)],
        ),
        write_rows(tmp_path / "variants", [[bim[k][1]] for k in first]),
        write_rows(tmp_path / "matrix", 1 * FIRST[:, None] + 2),
    ]
    found, ledger = read(small, *paths, **genes)
    a, b, c = (near_genes(bim, chosen) for chosen in (FIRST, SECOND, FIRST & ~SECOND))
    expected = {"symbols": a, "entrez": b, "ensembl": a, "set a": a, "b": b, "c": c, "d": b}
    assert_holds(
        {name: found[name] for name in [*expected, "variants", "matrix"]},
        **expected,
        variants=FIRST,
        matrix=FIRST + 2,
    )
    assert not ledger.warnings and (a >= FIRST).all()


def test_a_window_widens_a_table_of_genes_but_no_bed(small, bim, tmp_path):
    rows = [row for row in around(bim, FIRST) if row[3]]
    table = [[f"G{k}", c, start + 400, int(end) + 400] for k, (c, start, end, _) in enumerate(rows)]
    paths = (
        write_rows(tmp_path / "ldak", table),
        write_rows(tmp_path / "b.bed", [row[:3] for row in rows]),
    )
    assert_holds(read(small, *paths, gene_window_kb=0.4)[0], ldak=near_genes(bim, FIRST), b=FIRST)
    with pytest.raises(InputError, match="no annotation is a list or a table of genes"):
        read(small, paths[1], gene_window_kb=0.4)


def test_genes_that_are_not_found_are_named(small, genes, tmp_path):
    _, ledger = read(small, write_rows(tmp_path / "x", [["G1"], ["G2"], ["1-Mar"]]), **genes)
    assert re.search("1 of its 3 genes .* '1-Mar'", message(ledger, "genes_not_found"))


@pytest.mark.parametrize(
    ("name", "rows", "has_coordinates", "cause"),
    [
        ("x", [["G1"], ["G2"]], False, "If it lists genes, add --gene-coords"),
        ("x.gmt", [["a", "", "G1"]], False, "Add --gene-coords"),
        ("x", [["Trp53"], ["Brca1"]], True, "no file of --annot or --scan lists its genes"),
        ("x", [[f"G{k}", "up", k / 9] for k in range(9)], True, "it has other columns too"),
        (
            "x.gmt",
            [[f"s{k}", "", "G1"] for k in range(300)],
            True,
            "201 annotations, and the limit",
        ),
        ("x", [[f"G{k}"] for k in range(501)], True, "the limit of 500 genes"),
    ],
)
def test_bad_lists_of_genes(
    small, genes, tmp_path, monkeypatch, name, rows, has_coordinates, cause
):
    monkeypatch.setattr(gene_sets, "MAX_GENES", 500)
    with pytest.raises(InputError, match=cause):
        read(small, write_rows(tmp_path / name, rows), **genes if has_coordinates else {})


@given(
    sets=st.lists(
        st.sets(st.sampled_from(["G1", "G2", "7", "ENSG9"]), min_size=1), min_size=1, max_size=5
    ),
    form=st.sampled_from(["x.gmt", "lines", "long"]),
    separator=st.sampled_from("\t ,"),
)
def test_sets_of_genes_survive_the_round_trip(tmp_path, sets, form, separator):
    rows = [
        [f"set{k}", *["na"] * (form == "x.gmt"), *sorted(members)] for k, members in enumerate(sets)
    ]
    rows = [[row[0], gene] for row in rows for gene in row[1:]] if form == "long" else rows
    (path := tmp_path / form).write_text(
        "\n".join(map(("\t" if form == "x.gmt" else separator).join, rows))
    )
    file = open_annotations(str(path), {"rs1"}, {"G1", "G2", "7", "ENSG9"}, 9)
    assert (file.names, list(map(set, file.gene_sets))) == (
        [f"set{k}" for k in range(len(sets))],
        sets,
    )
