"""Lists of variants, and regions."""

import pytest

from zeroest_cli import InputError
from zeroest_cli.formats.lists import read_variant_list
from zeroest_cli.formats.regions import reading
from zeroest_cli.formats.spans import Region
from zeroest_cli.ledger import Ledger


def read_regions(path):
    return reading.read_regions(path, Ledger())


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_text(content)
        return str(tmp_path / "file")

    return save


@pytest.mark.parametrize(
    "content",
    [
        '"rs1"\n7 1:5;rs3\n',
        "rs1,7,1:5;rs3",
        "rs1;7\n1:5;rs3;\n",
        '"x"\n"1" "rs1"\n"2" "7"\n"3" "1:5;rs3"\n',
        ",snp\n0,rs1\n1,7\n2,1:5;rs3\n",
    ],
)
def test_variant_lists(saved, content):
    listed = read_variant_list(saved(content))
    assert listed.ids({"1:5;rs3", "1", "2"}) == {"rs1", "7", "1:5;rs3"} <= listed.spellings


@pytest.mark.parametrize("separator", ["\t", " ", ",", ";"])
def test_regions(saved, separator):
    rows = "chrom start end name\nchr1 0 10 first\n2 1e+05 200000\n".replace(" ", separator)
    found = read_regions(saved('browser hide all\ntrack name="my set"\n# note\n' + rows))
    assert found == [Region("first", "chr1", 0, 10), Region("2:100000-200000", "2", 100000, 200000)]


@pytest.mark.parametrize(
    "content",
    [
        "gene chr start end\na 1 100 200\nb 2 300 400\n",
        '"chr" "start" "end" "gene"\n"1" 1 100 200 "a"\n"2" 2 300 400 "b"\n',
        ",chr,start,end,name\n0,1,100,200,a\n1,2,300,400,b\n",
        "#chr\tstart\tend\tid\n1\t100\t200\ta\t+\n#chr\tstart\tend\tid\n2\t300\t400\tb\t-\n",
        "Gene name,Gene start (bp),Gene end (bp),Chromosome\na,100,200,1\nb,300,400,2",
        "My regions\nwhere first last what\n1 100 200 a\n2 300 400 b\n",
    ],
)
def test_a_header_says_where_the_columns_are(saved, content):
    assert read_regions(saved(content)) == [Region("a", "1", 100, 200), Region("b", "2", 300, 400)]


@pytest.mark.parametrize(
    "line",
    [
        *("1 10 5", "1 -1 5", "1 a 5", "1 5", "1 2.5 9", "#N/A 1 9", "#N/A #N/A #N/A g"),
        *("NA 1 9", "NA NA NA g", "#REF!,1,9", "1 250.000 300.000", "1 1.23E+08 1.24E+08"),
    ],
)
def test_bad_regions(saved, line):
    with pytest.raises(InputError, match="line 1"):
        read_regions(saved(line + "\n1 0 5\n"))


def test_row_numbers_are_not_taken_for_chromosomes(saved):
    with pytest.raises(InputError, match="number the rows"):
        read_regions(saved("1 7 100 200\n2 7 300 400\n"))
