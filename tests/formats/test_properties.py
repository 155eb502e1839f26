"""Any bytes give a sound result or our own error."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import EVERY_COLUMN
from zeroest_cli import InputError
from zeroest_cli.formats.annotations.detection import open_annotations
from zeroest_cli.formats.genotypes.bim import VariantsBuilder, read_bim
from zeroest_cli.formats.genotypes.fam import Samples, read_fam
from zeroest_cli.formats.genotypes.fileset import read_fileset_lists
from zeroest_cli.formats.genotypes.psam import read_oxford_sample, read_psam
from zeroest_cli.formats.genotypes.pvar import read_pvar
from zeroest_cli.formats.lists import read_variant_list
from zeroest_cli.formats.pairs import read_pairs
from zeroest_cli.formats.regions.reading import read_regions, region_batches
from zeroest_cli.formats.tables.table import read_table
from zeroest_cli.ledger import Ledger

KNOWN = Samples("study.fam", ["a", "1", "0"], ["a", "1", "b"], [1, 2, 3], [""] * 3)
WORDS = [
    "FID",
    "IID",
    "#IID",
    "id",
    "a",
    "b",
    "0",
    "1",
    "2",
    "-9",
    "1,5",
    "1.234",
    "NA",
    "",
    '"',
    '"a b"',
    "#",
    "1e999",
    "²",
    *("#chr", "start", "end", "gene", "+", "1:1:2", "##gff-version", "track"),
]
TABLES = st.builds(
    lambda rows, separator, encoding: "\n".join(map(separator.join, rows)).encode(encoding),
    st.lists(st.lists(st.sampled_from(WORDS), max_size=9), max_size=7),
    st.sampled_from([" ", "\t", ",", ";", "|"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)


def table_is_sound(path):
    found = read_table(path, KNOWN, EVERY_COLUMN)
    return all(
        len(c.numbers) == len(found.iids) and not np.isinf(c.numbers).any() for c in found.columns
    )


def bim_is_sound(path):
    builder = VariantsBuilder()
    return read_bim(path, builder) == len(builder.build().ids)


def annotations_are_sound(path):
    file = open_annotations(path, {"a"}, {"b", "2"}, 9)
    if file.regions:
        batches = region_batches(path, file.blocks, file.regions, file.columns, Ledger())
        return all((batch.starts <= batch.ends).all() for batch in batches)
    return len(file.names) in (0, len(file.columns))


READERS = {
    "table": table_is_sound,
    "list": lambda path: all(read_table(path, KNOWN).iids),
    "bim": bim_is_sound,
    "fam": lambda path: len(read_fam(path)) == len(read_fam(path).by_pair),
    "psam": lambda path: len(read_psam(path)) > 0,
    "pvar": lambda path: read_pvar(path, VariantsBuilder()) > 0,
    "sample": lambda path: len(read_oxford_sample(path)) > 0,
    "regions": lambda path: all(0 <= r.start <= r.end for r in read_regions(path, Ledger())),
    "annotations": annotations_are_sound,
    "variants": lambda path: all(read_variant_list(path).ids(())),
    "pairs": lambda path: all(set(pair) == {"a", "b"} for pair in read_pairs(path, ["a", "b"])),
    "filesets": lambda path: read_fileset_lists([path]),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", READERS)
@settings(max_examples=300)
@given(content=st.one_of(TABLES, TABLES, st.binary(max_size=80), TABLES.map(gzip.compress)))
def test_any_bytes(tmp_path, kind, content):
    path = tmp_path / "file"
    path.write_bytes(content)
    try:
        assert READERS[kind](str(path))
    except InputError as error:
        assert str(path) in str(error)


@given(
    values=st.lists(st.floats(-1e50, 1e50), min_size=3, max_size=3),
    separator=st.sampled_from([" ", "\t", ",", ";"]),
    header=st.booleans(),
)
def test_numbers_survive_the_round_trip(tmp_path, values, separator, header):
    rows = [["FID", "IID", "y"]] * header + list(
        zip(KNOWN.fids, KNOWN.iids, map(repr, values), strict=True)
    )
    (tmp_path / "file").write_text("\n".join(map(separator.join, rows)))
    found = read_table(str(tmp_path / "file"), KNOWN, EVERY_COLUMN)
    assert [column.numbers.tolist() for column in found.columns] == [values]
