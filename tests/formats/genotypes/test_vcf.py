"""VCF and BCF, against values worked out by hand."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from tests.genotype_files import assert_values, read_back, run, vcf_of, write_vcf
from zeroest_cli import InputError
from zeroest_cli.formats.genotypes import inflating
from zeroest_cli.genotypes import store

NAN = np.nan
RECORDS = {
    "GT 0/0 0|1 1|0 1/1": [0, 1, 1, 2],
    "GT ./. ./1 0/. .": [NAN, NAN, NAN, NAN],
    "GT 0 1 . 0/1": [0, 2, NAN, 1],
    "GT 0 1 1 .": [0, 2, 2, NAN],
    "DS 0 0.25 1.999 .": [0, 0.25, 2, NAN],
    "DS -0.001 2.001 1 1": [0, 2, 1, 1],
    "GT:DS 0/0:0.3 1/1 ./.:1.5 0/1:.": [0.3, 2, 1.5, 1],
    "GT:DS 1:0.9 0:0.1 .:0.5 0/1:0.9": [1.8, 0.2, 1, 0.9],
    "GT:DS 1:1.8 0:0.2 0/0:0.1 1/1:2": [1.8, 0.2, 0.1, 2],
    "GT:DS 0/0:0.1 .:0.5 0/1:0.9 1/1:2": [0.1, 0.5, 0.9, 2],
    "GP 0.7,0.2,0.1 0,0,0 . 0.25,0.75": [0.4, NAN, NAN, 1.5],
    "GP 0.2,0.8 1,0 0,1 0.6,0.4": [1.6, 0, 2, 0.8],
    "GT:GP 0/0:0,30,60 0/1:3.01,3.01,99 1/1:99,10,0.46 0/1:.": [0, 0.5, 1.9, 1],
    "GT:GP:DS 0/0:1,0,0:0.2 0/0:1,0,0:0 0/0:1,0,0:0 0/0:1,0,0:0": [0.2, 0, 0, 0],
}


@pytest.mark.slow
@pytest.mark.parametrize("form", ["v", "z", "b", "u", "gzip", "windows"])
def test_each_way_to_write_a_genotype(tmp_path, form):
    plain, path = Path(write_vcf(tmp_path / "plain", RECORDS, "abcd")), tmp_path / "x"
    if form == "gzip":
        path.write_bytes(gzip.compress(plain.read_bytes()))
    elif form == "windows":
        path.write_bytes(b"\xef\xbb\xbf" + plain.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    else:
        run("bcftools", "view", plain, f"-O{form}", "-o", path)
    cohort, values, notes = read_back(vcf=path)
    assert_values(values, list(RECORDS.values()), 0.005)
    assert list(cohort.samples.iids) == list("abcd")
    assert cohort.variants.position.tolist() == list(range(1, len(RECORDS) + 1))
    assert notes == {"DS": 7, "GP": 3, "half-missing calls": 2}


def test_hard_calls_are_gt_or_else_plinks(tmp_path):
    records = ["GT:DS 0/0:0.45 1/1:1.6 ./.:1 0/1:1", "DS 0.1 0.11 0.9 1.5"]
    _, values, notes = read_back(True, vcf=write_vcf(tmp_path / "x", records, "abcd"))
    assert_values(values, [[0, 2, NAN, 1], [0, NAN, 1, NAN]], 0)
    assert notes["dosages too uncertain to call"] == 2


def test_fields_that_the_header_lacks_and_haploid_dosages(tmp_path):
    records = ["GT:AD:DS 0/0:5,0:0.3 0/1:2,2:1.1", "GT:HDS 0|1:0.1,0.7 1:0.9", "AD 1,2 3,4"]
    records.append("GT:DP 0/0:NA 0/1:NA")
    _, values, _ = read_back(vcf=write_vcf(tmp_path / "x", records, "ab", fields=()))
    assert_values(values, [[0.3, 1.1], [0.8, 1.8], [NAN, NAN], [0, 1]])


@pytest.mark.slow
@pytest.mark.parametrize("form", ["v", "z", "b", "gzip"])
def test_parts_of_one_file_are_decoded_apart(small, tmp_path, monkeypatch, form):
    monkeypatch.setattr(store, "SMALLEST_PART", 1)
    monkeypatch.setattr(inflating, "_MARK_BYTES", 100_000)
    study = small.study().with_missing(0.05)
    plain, path = Path(vcf_of(tmp_path / "plain", study)), tmp_path / "x"
    if form == "gzip":
        path.write_bytes(gzip.compress(plain.read_bytes()))
    else:
        run("bcftools", "view", plain, f"-O{form}", "-o", path)
    cohort, values, _ = read_back(threads=3, vcf=path)
    assert_values(values, study.calls, 0)
    assert (len(cohort.source.readers[0].file.marks.content) > 2) == (form in "zb")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("GT 0/0/1 0/1", "variant 2 has more than two copies"),
        ("GT 0/2 0/1", "variant 2 cannot be decoded .*does not list"),
        ("GT 0/x 0/1", "variant 2 cannot be decoded"),
        ("GT 0/0", "variant 2 has 1 samples, and the header 2"),
        ("GT 0/0 0/0 0/0", "variant 2 has 3 samples"),
        ("GT", "variant 2 lacks columns"),
        ("DS 0.5 -1", "variant 2 has the dosage -1,"),
        ("DS 0.5 inf", "variant 2 has the dosage inf"),
        ("DS 0.5 1,5", "variant 2 has several values of DS"),
        ("DS 0.5 high", "variant 2 cannot be decoded"),
        ("GP -0.1,-2,-9 1,0,0", "variant 2 has a GP below zero"),
    ],
)
def test_a_bad_record_is_named(tmp_path, record, message):
    path = write_vcf(tmp_path / "x", ["GT 0/0 0/1", record, "GT 0/0 0/1"], "ab")
    with pytest.raises(InputError, match=f"x: {message}"):
        read_back(vcf=path)


@pytest.mark.parametrize(
    ("records", "names", "message"),
    [
        ([], "ab", "holds no variants"),
        (["GT 0/0 0/1"], "aa", "sample 'a' appears twice"),
        (["GT"], "", "names no samples"),
        (["ES:SE 1:2"], "a", "no GT, DS, HDS or GP"),
    ],
)
def test_a_vcf_without_genotypes_to_use(tmp_path, records, names, message):
    with pytest.raises(InputError, match=message):
        read_back(vcf=write_vcf(tmp_path / "x", records, names))


def test_a_header_or_a_line_past_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("zeroest_cli.formats.genotypes.vcf.MAX_HEADER_BYTES", 1 << 20)
    (tmp_path / "x").write_bytes(gzip.compress(b"##" + b"a" * (3 << 20)))
    with pytest.raises(InputError, match="within 1 MB"):
        read_back(vcf=tmp_path / "x")
    with pytest.raises(InputError, match="variant 1 is longer than"):
        read_back(vcf=write_vcf(tmp_path / "x", ["GT " + "0" * (17 << 20)], "a"))
