from pathlib import Path

import pytest

from zeroest_cli import InputError
from zeroest_cli.formats.genotypes.bim import VariantsBuilder, read_bim
from zeroest_cli.formats.genotypes.fam import read_fam
from zeroest_cli.formats.genotypes.fileset import from_prefix, read_fileset_lists
from zeroest_cli.study.opening import Opening, open_filesets


def saved(tmp_path, content, name="file"):
    (tmp_path / name).write_text(content)
    return str(tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        "1\ta\t0\t100000\tA\tG\nchrX\tb\t0.5\t-9\t0\tTTA\n",
        "1 a 0 1e+05 A G\r\n\r\n  chrX b 0 -9 0 TTA",
        "1 a 100000 A G\nchrX b -9 0 TTA\n",
    ],
)
def test_bim(tmp_path, content):
    builder = VariantsBuilder()
    assert read_bim(saved(tmp_path, content), builder) == 2
    found = builder.build()
    assert [found.chromosome_names[k] for k in found.chromosome] == ["1", "chrX"]
    assert (found.ids.tolist(), found.position.tolist()) == (["a", "b"], [100000, -9])
    assert [found.allele_names[k] for k in found.alleles.ravel()] == ["A", "G", "0", "TTA"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 a 0 5 A G x\n1 b 0 6 A\n", "line 1 has 7 columns"),
        ("CHR SNP CM BP A1 A2\n", "line 1 has the position 'BP'"),
        ("1 a 0 5 A G\n1 b 0 99999999999999999999999 A G\n", "line 2"),
        ("", "no variants"),
    ],
)
def test_bad_bim(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_bim(saved(tmp_path, content), VariantsBuilder())


def test_fam_keeps_ids_as_text_and_refuses_repeats(tmp_path):
    found = read_fam(saved(tmp_path, "0 007 0 0 1 2.5 extra\n0 7 0 0 1 NA\n"))
    assert (found.iids, found.traits) == (["007", "7"], ["2.5 extra", "NA"])
    with pytest.raises(InputError, match="'a b' appears twice, on lines 1 and 3"):
        read_fam(saved(tmp_path, "a b 0 0 1 1\nc b 0 0 1 1\na b 0 0 1 1\n"))


def test_a_no_break_space_shifts_no_column(tmp_path):
    found = read_fam(saved(tmp_path, "van\xa0Dijk a 0 0 1 2.5\nf\u2003g b 0 0 2 3.5\n"))
    assert (found.fids[0], found.traits, found.males) == ("van\xa0Dijk", ["2.5", "3.5"], [0])
    read_bim(saved(tmp_path, "1 a\xa0b 7 A G\n"), builder := VariantsBuilder())
    assert builder.build().ids.tolist() == ["a\xa0b"]


@pytest.mark.parametrize(
    ("bed", "message"),
    [
        (b"\x6c\x1b\x01\xff\xff", "size is 5 bytes.* need 4"),
        (b"\x6c\x1b\x00\xff", "sample-major"),
        (b"\x6c\x1b\x10\xff", "Give it with --pfile"),
        (b"##fileformat=VCFv4.2", "Give a VCF with --vcf"),
        (b"abcd", "magic bytes are 61 62 63"),
        (b"", "magic bytes are missing"),
    ],
)
def test_each_kind_of_bad_bed_has_its_own_message(tmp_path, bed, message):
    saved(tmp_path, "1 a 0 5 A G\n", "x.bim")
    saved(tmp_path, "a b 0 0 1 1\n", "x.fam")
    (tmp_path / "x.bed").write_bytes(bed)
    with pytest.raises(InputError, match=message):
        open_filesets([from_prefix(f"{tmp_path}/x.bed")], Opening())


@pytest.mark.parametrize(
    ("name", "given", "format", "flag"),
    [
        ("x.pgen", "x", "bed", "pfile"),
        ("x.vcf.gz", "x.vcf.gz", "bed", "vcf"),
        ("x.bed", "x", "pgen", "bfile"),
        ("x.bgen", "x.bgen", "vcf", "bgen"),
    ],
)
def test_another_format_gets_the_name_of_its_flag(tmp_path, name, given, format, flag):
    saved(tmp_path, "", name)
    with pytest.raises(InputError, match=f"Give it with --ref-{flag}"):
        from_prefix(f"{tmp_path}/{given}", format, side="ref-")


def test_a_prefix_finds_its_own_format_among_others(tmp_path):
    for name in "x.bed", "x.bgen", "x.pgen", "x.pvar.zst", "x.bcf":
        saved(tmp_path, "", name)
    found = [from_prefix(f"{tmp_path}/x", format) for format in ("bed", "bgen", "vcf", "pgen")]
    assert [Path(own.genotypes).suffix for own in found] == [".bed", ".bgen", ".bcf", ".pgen"]
    assert found[-1].variants.endswith("x.pvar.zst")


def test_fileset_lists(tmp_path):
    saved(tmp_path, "", "a.bed")
    assert Path(read_fileset_lists([saved(tmp_path, "a\n")])[0].variants) == tmp_path / "a.bim"
    with pytest.raises(InputError, match="line 2 repeats"):
        read_fileset_lists([saved(tmp_path, "a\na.bed\n")])
    with pytest.raises(InputError, match="line 2 names"):
        read_fileset_lists([saved(tmp_path, "a\nb\n")])
