"""Regions as LDAK, MAGMA, LDSC and GFF3 have them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import codes, message
from zeroest_cli import InputError
from zeroest_cli.formats.regions import reading
from zeroest_cli.formats.room import Room
from zeroest_cli.ledger import Ledger

# A header, and the line for a gene whose bases are `first` to `end`, counted from 1.
FORMATS = {
    "BED": ("", "{chrom} {start} {end} {name} 0 +"),
    "LDAK": ("", "{name} {chrom} {start} {end}"),
    "LDAK, with strands": ("", "{name} {chrom} {start} {end} -"),
    "LDAK's results": (
        "Gene_Name Gene_Chr Gene_Start Gene_End Length\n",
        "{name} {chrom} {start} {end} 5",
    ),
    "MAGMA": ("", "{number} {chrom} {first} {end} + {name}"),
    "MAGMA's annotation": ("# window_up = 0\n", "{name} {chrom}:{first}:{end} rs1 rs2"),
    "MAGMA's results": ("GENE CHR START STOP NSNPS\n", "{name} {chrom} {first} {end} 9"),
    "LDSC": ("GENE CHR START END\n", "{name} {chrom} {first} {end}"),
    "GFF3": (
        "##gff-version_3\n",
        "{chrom} x gene {first} {end} . + . ID=gene:{number};Name={name}",
    ),
    "GTF": (
        "#!genome-build\n",
        '{chrom} x gene {first} {end} . + . gene_id_"{number}";_gene_name_"{name}";',
    ),
}


def read(tmp_path, text, room=reading.AMPLE):
    (tmp_path / "file").write_text(text)
    return reading.read_regions(str(tmp_path / "file"), ledger := Ledger(), room), ledger


@given(
    format=st.sampled_from(list(FORMATS)),
    genes=st.lists(
        st.tuples(
            st.sampled_from(["1", "22", "X", "chr2"]), st.integers(0, 10**8), st.integers(1, 10**5)
        ),
        min_size=1,
        max_size=6,
    ),
    separator=st.sampled_from(["\t", " ", ","]),
    piece=st.sampled_from([1, 50, 1000]),
)
def test_every_format_gives_the_same_regions(
    tmp_path, monkeypatch, format, genes, separator, piece
):
    monkeypatch.setattr(reading, "_PIECE_CHARACTERS", piece)
    text, line = FORMATS[format]
    for k, (chrom, start, length) in enumerate(genes):
        places = {"chrom": chrom, "start": start, "first": start + 1, "end": start + length}
        text += line.format(name=f"G{k}", number=79501 + k, **places) + "\n"
    text = text.replace(" ", "\t" if format.startswith(("G", "MAGMA's a")) else separator)
    for joined in ('_"', ";_", "_3"):
        text = text.replace(joined, joined.replace("_", " "))
    regions, ledger = read(tmp_path, text)
    assert [(r.chromosome, r.start, r.end - r.start) for r in regions] == genes
    assert all(f"G{k}" in (r.name, *r.other_names) for k, r in enumerate(regions))
    assert not codes(ledger)


def gff(*rows):
    lines = (f"1\tx\t{kind}\t{first}\t{end}\t.\t+\t.\t{more}\n" for kind, first, end, more in rows)
    return "##gff-version 3\n" + "".join(lines)


def test_of_a_whole_gff3_only_the_genes_count(tmp_path):
    text = gff(
        ("chromosome", 1, 9000, "ID=chromosome:1"),
        ("gene", 11, 90, "ID=gene-A;Name=A%2C1"),
        ("mRNA", 11, 90, "ID=t;Parent=gene-A"),
        ("enhancer", 200, 300, "ID=e"),
        ("ncRNA_gene", 501, 600, "ID=B"),
    )
    regions, ledger = read(tmp_path, text + "###\n##FASTA\n>1\nACGT\n")
    assert [(r.name, r.other_names, r.start, r.end) for r in regions] == [
        ("A,1", ("A",), 10, 90),
        ("B", (), 500, 600),
    ]
    assert "not its 1 other features, of the types 'enhancer'" in message(ledger, "annotation_rows")


def test_a_gff3_with_no_genes_gives_its_features(tmp_path):
    regions, ledger = read(tmp_path, gff(("region", 1, 9000, "."), ("enhancer", 200, 300, ".")))
    assert [(r.name, r.start, r.end) for r in regions] == [("1:199-300", 199, 300)]
    assert not codes(ledger)


@pytest.mark.parametrize(
    "text",
    [
        gff(("gene", 1, 9, "."), ("gene", 1, 9, "."), ("gene", 9, 1, ".")),
        gff(("gene", 1, 9, "."), ("gene", 1, 9, ".")) + "1\tx\tgene\t5",
        "A 1 5 9 +\n" * 3 + "B 1 9 5 +\n" + "A 1 5 9 +\n" * 20,
        "A 1 5 9\n" * 3 + "```\n" + "A 1 5 9\n" * 20,
        "A 1:5:9 rs1\n" * 3 + "B 1:5\n",
    ],
)
def test_a_bad_line_is_named(tmp_path, text):
    with pytest.raises(InputError, match="line 4 is"):
        read(tmp_path, text)


def test_regions_past_the_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="regions or more, and so many do not fit in the 200 MB"):
        read(tmp_path, "1 5 9\n" * 100_000, Room(200 << 20, 0))
    monkeypatch.setattr(reading, "MAX_HELD_REGIONS", 9)
    with pytest.raises(InputError, match="the limit of 9 regions"):
        read(tmp_path, "1 5 9\n" * 10)
