import gzip

import numpy as np
import pytest

from tests.support import EVERY_COLUMN
from zeroest_cli import InputError
from zeroest_cli.formats import text
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.tables import layout
from zeroest_cli.formats.tables.in_memory import table_from_memory
from zeroest_cli.formats.tables.table import read_table

IDS = ["007", "NA", "1e5", "b", "Zoë"]
KNOWN = Samples("study.fam", ["f"] * 5, IDS, range(1, 6), [""] * 5)
VALUES = [[1.5, -2.0], [np.nan, 3.25], [0.125, 4.0], [7.0, np.nan], [8.5, 1e-3]]


def table(header="FID IID a b", separator=" ", missing="NA", lead="f {id}", mark=".", end="\n"):
    lines = [header.replace(" ", separator)] if header else []
    for number, (iid, row) in enumerate(zip(IDS, VALUES, strict=True), 1):
        cells = [missing if np.isnan(v) else str(v).replace(".", mark) for v in row]
        lines.append(separator.join([*lead.format(id=iid, number=number).split(), *cells]))
    return end.join(lines) + end


def read(tmp_path, content, known=KNOWN):
    (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(str(tmp_path / "t"), known, EVERY_COLUMN)


ORDINARY = {
    "spaces": table(),
    "tabs": table(separator="\t"),
    "runs of spaces": table(separator="   "),
    "commas": table(separator=","),
    "commas and spaces": table(separator=", "),
    "decimal commas": table(separator=";", mark=","),
    "decimal commas with tabs": table(separator="\t", mark=","),
    "decimal commas with spaces": table(mark=","),
    "IDs spaced, values tabbed": table(separator="\t")
    .replace("f\t", "f ")
    .replace("FID\t", "FID "),
    "header spaced, rows tabbed": "FID IID a b\n" + table("", "\t"),
    "plink2": table("#FID IID a b"),
    "ldak": table("ID1 ID2 a b"),
    "lower case": table("fid iid a b"),
    **{
        f"one ID, {name}": table(f"{name} a b", lead="{id}")
        for name in ("#IID", "IID", "id", "mouse")
    },
    "IID first": table("IID FID a b", lead="{id} f"),
    "CRLF": table(end="\r\n"),
    "CR": table(end="\r"),
    "no final newline": table().rstrip(),
    "blank lines": "\n" + table(end="\n\n"),
    "title": "Traits measured in spring\n" + table(),
    "padded title": "Traits,,,\n,,,\n" + table(separator=","),
    "comment": "# made by a script\n" + table(separator="\t"),
    "comment after the rows": table() + "# the end\n",
    "trailing commas in the header alone": "FID,IID,a,b,,\n" + table("", ","),
    "R row names, unquoted": table("a b", lead="{id}"),
    "sep line": "sep=;\n" + table(separator=";"),
    "empty rows at the end": table(separator=",") + ",,,\n" * 3,
    "trailing commas": table(separator=",", end=",\n"),
    "empty cells": table(separator=",", missing=""),
    "empty cells between tabs": table(separator="\t", missing=""),
    "empty cells between spaces": table(missing=""),
    **{f"missing as {word}": table(missing=word) for word in ("nan", "NaN", ".", "N/A", "#N/A")},
    "R write.table": table('"FID" "IID" "a" "b"', lead='"{number}" "f" "{id}"'),
    "R write.csv": table('"" "FID" "IID" "a" "b"', ",", lead='"{number}" "f" "{id}"'),
    "R row names as IDs": table('"a" "b"', lead='"{id}"'),
    "pandas index": table(" FID IID a b", ",", "", lead="{number} f {id}"),
    "pandas index as IDs": table(" a b", ",", "", lead="{id}"),
    "no-break spaces between all cells": table(separator="\xa0"),
    "no-break spaces beside cells": table(separator="\xa0 "),
    "Oxford": table("ID_1 ID_2 a b").replace("\n", "\n0 0 P B\n", 1),
    "Oxford, one ID": table("ID a b", lead="{id}").replace("\n", "\n0 P C\n", 1),
    "unicode minus": table().replace("-2", "\u22122"),
    "gzip": gzip.compress(table().encode()),
    **{
        name: table().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
}
HEADERLESS = {
    "two IDs": table(""),
    "one ID": table("", lead="{id}"),
    "FID equals IID": table("", lead="{id} {id}"),
    "R row numbers": table("", lead='"{number}" "f" "{id}"'),
    "title": "My traits\n" + table(""),
}


@pytest.mark.parametrize(
    ("content", "names"),
    [pytest.param(content, ["a", "b"], id=name) for name, content in ORDINARY.items()]
    + [
        pytest.param(c, ["PHENO1", "PHENO2"], id=f"no header, {name}")
        for name, c in HEADERLESS.items()
    ],
)
def test_an_ordinary_file_reads_as_its_clean_twin(tmp_path, content, names):
    found = read(tmp_path, content)
    assert found.iids == IDS
    assert [column.name for column in found.columns] == names
    assert not any(column.first_text for column in found.columns)
    np.testing.assert_array_equal(
        np.transpose([column.numbers for column in found.columns]), VALUES
    )


def test_a_binary_trait_is_not_taken_for_numeric_ids(tmp_path):
    ids = list("123456")
    found = read(
        tmp_path,
        "".join(f"{k} {int(k) % 2 + 1} 0.5\n" for k in ids),
        Samples("f", ids, ids, range(6), ids),
    )
    assert (found.iids, len(found.columns)) == (ids, 2)


def test_a_typo_in_the_first_row_does_not_make_it_a_header(tmp_path):
    assert read(tmp_path, table("").replace("1.5", "1.5x")).columns[0].first_text == (1, "1.5x")


@pytest.mark.parametrize("cell", ["inf", "1_000", "1e999", "12%", "1,234.5"])
def test_what_only_looks_like_a_number_is_text(tmp_path, cell):
    assert read(tmp_path, table(separator="\t").replace("0.125", cell)).columns[0].first_text == (
        4,
        cell,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("FID IID a\n", "only a header"),
        (table().replace("f b 7.0 NA", "f b 7.0"), "line 5 has 3 columns"),
        (table().replace("f b 7.0 NA", "f b 7.0 1 2"), "line 5 has 5 columns"),
        (table("FID IID a a"), "two columns are called 'a'"),
        (table(separator=",").replace("f,b,", "f,,"), "line 5 has values but no sample ID"),
        ("IID\ta\n007\t1,234\nb\t980\n", "thousands separator"),
        ("IID;a\n007;1.234\nb;9,5\n", "thousands separator"),
        (b"PK\x03\x04....", "spreadsheet"),
        (b"abc\x00\x01\x02" + b"x" * 300, "not a text file"),
        (gzip.compress(table().encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_an_unclear_file_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, content)
    assert str(tmp_path / "t") in str(caught.value)


def test_lines_and_characters_survive_block_edges(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 7)
    found = read(tmp_path, table(end="\r\n"))
    assert (found.iids, found.lines) == (IDS, [2, 3, 4, 5, 6])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"x" * (text.MAX_LINE_CHARACTERS + 1), "longer than the limit"),
        (lambda: b"a " * (layout.MAX_COLUMNS + 1) + b"\n", "columns"),
        (lambda: gzip.compress(b"\n" * (1 << 20)) * 200, "expands more than"),
    ],
)
def test_limits(tmp_path, make, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, make())


def test_rows_survive_batch_edges(tmp_path, monkeypatch):
    monkeypatch.setattr("zeroest_cli.formats.tables.table._BATCH_CELLS", 1)
    rows = "".join(f"s{k} {'x' if k == 37 else k}\n" for k in range(40))
    (column,) = read(tmp_path, "IID a\n" + rows).columns
    assert (column.numbers[:37].tolist(), column.first_text) == (list(range(37)), (39, "x"))


@pytest.mark.parametrize("values", [np.r_[1, np.inf, 2, 3, 4], np.array([1, "x", 2, 3, None])])
def test_what_is_no_number_in_memory_is_text_too(values):
    found = table_from_memory({"a": values}, KNOWN, "pheno", EVERY_COLUMN)
    assert (found.columns[0].first_text[0], list(found.lines)) == (2, [1, 2, 3, 4, 5])


def test_two_columns_of_ids_that_are_no_pairs_need_a_header(tmp_path):
    rows = "".join(f"{a} {b} 1\n" for a, b in zip(IDS, IDS[1:] + IDS[:1], strict=True))
    with pytest.raises(InputError, match="both look like sample IDs"):
        read(tmp_path, rows)


def test_an_unnamed_column_before_the_iid_is_the_fid_if_the_pairs_match(tmp_path):
    assert read(tmp_path, table("family IID a b")).fids == ["f"] * 5
    assert read(tmp_path, table("dose IID a b", lead="{number} {id}")).fids is None


@pytest.mark.parametrize("space", [" ", "\xa0", "\u202f"])
@pytest.mark.parametrize("header", ["FID\tIID\ta\n", ""])
def test_a_space_between_thousands_stays_in_its_cell(tmp_path, space, header):
    found = read(tmp_path, header + "".join(f"f\t{iid}\t3{space}690,7\n" for iid in IDS))
    assert (found.iids, found.columns[0].first_text[1]) == (IDS, f"3{space}690,7")


@pytest.mark.parametrize("cell", ["Batch 12", "March 01, 2006"])
@pytest.mark.parametrize("header", ["FID\tIID\ta\n", "FID\tIID\tthe batch\n", ""])
def test_text_that_ends_in_a_number_stays_in_its_cell(tmp_path, cell, header):
    (column,) = read(tmp_path, header + "".join(f"f\t{iid}\t{cell}\n" for iid in IDS)).columns
    assert column.first_text[1] == cell


def test_the_header_settles_whether_spaces_between_tabs_part_columns(tmp_path):
    rows = "".join(f"{iid}\tnorth 12\n" for iid in IDS)
    for header, names in (("IID\tsite", ["site"]), ("IID site age", ["site", "age"])):
        assert [column.name for column in read(tmp_path, f"{header}\n{rows}").columns] == names


def test_a_header_that_is_too_short_is_not_taken_for_a_title(tmp_path):
    with pytest.raises(InputError, match="line 1 has 3 columns, but the rows have 5"):
        read(tmp_path, "FID IID visit\n" + "".join(f"f {iid} 1 March 2006\n" for iid in IDS))


def test_a_spreadsheets_error_in_the_first_row_is_no_header(tmp_path):
    found = read(tmp_path, "#N/A 1 2\n" + table("", lead="{id}"))
    assert [column.name for column in found.columns] == ["PHENO1", "PHENO2"]


@pytest.mark.parametrize(
    ("header", "lead", "named"),
    [
        ("id eid a b", "{number} {id}", "column 'eid'"),
        ("id eid a b", "{id} {number}", "column 'id'"),
        ("v w x eid a b", "0.5 1 2 {id}", "column 'eid'"),
        ("eid FID IID a b", "{number} f {id}", "columns 'FID' and 'IID'"),
        ("", "f {id}", "columns 1 and 2"),
    ],
)
def test_the_column_that_holds_the_samples_gives_the_ids(tmp_path, header, lead, named):
    found = read(tmp_path, table(header, lead=lead))
    assert (found.iids, found.id_columns) == (IDS, named)


def test_two_named_columns_that_both_match_need_a_decision(tmp_path):
    rows = "".join(f"{a} {b} 1\n" for a, b in zip(IDS, IDS[::-1], strict=True))
    with pytest.raises(InputError, match=r"'id' and 'eid' both.*Rename the right one to IID"):
        read(tmp_path, "id eid y\n" + rows)
    assert read(tmp_path, "id IID y\n" + rows).iids == IDS[::-1]


@pytest.mark.parametrize("content", ["007 b", "x,007,b,Zoë", "f b\n007\nNA\n1e5\n"])
def test_a_list_never_loses_a_sample_to_its_layout(tmp_path, content):
    (tmp_path / "t").write_text(content)
    with pytest.raises(InputError, match=r"one sample a line|line 1 has 2 columns"):
        read_table(str(tmp_path / "t"), KNOWN)


def test_a_reason_may_follow_a_lists_ids_but_not_another_sample(tmp_path):
    (tmp_path / "t").write_text("f 007 sex mismatch\nf NA\nf 1e5 withdrew\nf b\n")
    assert read_table(str(tmp_path / "t"), KNOWN).iids == IDS[:4]
    (tmp_path / "t").write_text("f 007\nf NAf 1e5\nf b\nf Zoë\n")
    with pytest.raises(InputError, match="line 2 has 3 columns"):
        read_table(str(tmp_path / "t"), KNOWN)


def test_a_frames_index_names_samples_only_if_it_is_more_than_a_count():
    frame = pytest.importorskip("pandas").DataFrame({"a": range(5)})
    assert table_from_memory(frame, KNOWN, "pheno", EVERY_COLUMN).iids == IDS
    assert (
        table_from_memory(frame.set_axis(IDS[::-1]), KNOWN, "pheno", EVERY_COLUMN).iids == IDS[::-1]
    )
