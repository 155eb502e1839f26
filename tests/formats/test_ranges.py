"""A name with a range stands for all its files."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.genotype_files import write_pgen
from tests.support import write_rows
from zeroest_cli import InputError
from zeroest_cli.formats.ranges import spelled_out


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("c{9:11}.bgen", "c9.bgen c10.bgen c11.bgen"),
        ("c{09..10}", "c09 c10"),
        ("{1:2,X}/c{1:2,X}", "1/c1 2/c2 X/cX"),
        ("c{1}", "c{1}"),
    ],
)
def test_spellings(name, expected):
    assert spelled_out(name) == expected.split()


@given(st.text("{}:.,019X", max_size=12))
def test_any_name_gives_distinct_names_or_our_error(name):
    try:
        names = spelled_out(name)
    except InputError as error:
        assert "a range must rise" in str(error)
    else:
        assert 0 < len(set(names)) == len(names) <= 10_000


@pytest.fixture(scope="module")
def folder(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("chromosomes")
    for name, rows in {1: range(352), 2: range(352, 700)}.items():
        part = small.study().variants(rows)
        part.write(folder / f"c{name}")
        write_pgen(folder / f"c{name}", part, part.calls)
        write_rows(folder / f"in{name}", [row[1:2] for row in part.bim[:100]])
    write_rows(folder / "list", [["c{1:2}"]])
    return folder


@pytest.mark.parametrize(
    "files",
    [
        {"bfile": "c{1:2}"},
        {"pfile": "c{1:2}"},
        {"bed": "c{1..2}.bed", "bim": "c{1:2}.bim", "fam": "c1.fam"},
        {"mbfile": "list"},
    ],
)
def test_every_file_of_a_range_is_read(small, folder, files):
    files = {"extract": "in{1:2}", **files}
    options = {"bfile": None} | {flag: f"{folder}/{name}" for flag, name in files.items()}
    study, ledger = small.load(**options, mac=0)
    assert (ledger.flow("variants").read, len(study.variants)) == (700, 200)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"bfile": "c{1:3}"}, r"c3\.bed: no such file"),
        ({"bfile": "c{2:1}"}, "a range must rise"),
        ({"bfile": "c{1:99999999}"}, "at most 10,000"),
        ({"bed": "c{1:2}.bed", "bim": "c{1:3}.bim", "fam": "c1.fam"}, "Give both the same range"),
    ],
)
def test_bad_ranges(small, folder, files, cause):
    with pytest.raises(InputError, match=cause):
        small.load(**{"bfile": None} | {flag: f"{folder}/{name}" for flag, name in files.items()})


def test_a_name_that_really_has_braces(small, tmp_path):
    study, _ = small.load(bfile=small.study().write(tmp_path / "a{1:2}"), mac=0)
    assert len(study.variants) == 700
