"""The .pgen and its two tables."""

import struct
from pathlib import Path

import numpy as np
import pytest
import zstandard

from tests.genotype_files import assert_values, blurred, read_back, write_pgen
from tests.support import Plink
from zeroest_cli import InputError
from zeroest_cli.formats.genotypes.bim import VariantsBuilder
from zeroest_cli.formats.genotypes.psam import read_psam
from zeroest_cli.formats.genotypes.pvar import read_pvar

PVAR = """##INFO=<ID=R2,Number=1,Type=Float,Description="A quality">
#CHROM ID POS REF ALT INFO CM
1 a 10 A G AF=0.1;ER2=0.2;R2=0.75 0
chr2 b 20 C T,G . 0
"""


def variants_of(path):
    read_pvar(str(path), builder := VariantsBuilder())
    return builder.build()


@pytest.mark.parametrize("frames", [0, 1, 2])
def test_a_pvar_is_read_by_its_header(tmp_path, frames):
    text, path = PVAR.encode(), tmp_path / "x"
    parts = [text] if frames == 1 else [text[:90], text[90:]]
    path.write_bytes(b"".join(map(zstandard.compress, parts)) if frames else text)
    found = variants_of(path)
    assert (found.ids.tolist(), found.position.tolist()) == (["a", "b"], [10, 20])
    assert np.take(found.allele_names, found.alleles).tolist() == [["G", "A"], ["T,G", "C"]]
    np.testing.assert_array_equal(found.quality, [0.75, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PVAR.replace(" REF", " A1"), "no REF column"),
        (PVAR.replace(" . 0", ""), "line 4 has 5 columns"),
        (PVAR.replace(" 20 ", " 2e "), "'b' has the position '2e'"),
        (PVAR.split("1 a")[0], "lists no variants"),
    ],
)
def test_a_bad_pvar(tmp_path, text, message):
    (tmp_path / "x").write_text(text)
    with pytest.raises(InputError, match=message):
        variants_of(tmp_path / "x")


@pytest.mark.parametrize(
    ("text", "fid"),
    [
        ("#IID\tSEX\ty\na\t1\t3\nb\tF\t4\n", "0"),
        ("## A remark\n#FID IID SID SEX\nf a 0 M\nf b 0 2\n", "f"),
        ("f a 0 0 1 3\nf b 0 0 2 4\n", "f"),
    ],
)
def test_a_psam(tmp_path, text, fid):
    (tmp_path / "x").write_text(text)
    found = read_psam(str(tmp_path / "x"))
    assert (found.pairs, found.males, found.females) == ([(fid, "a"), (fid, "b")], [0], [1])


def test_dosages_and_the_calls_beside_them(small, tmp_path):
    study = small.study().with_missing(0.05)
    dosages = np.vstack([study.calls[:400], blurred(study.calls[400:])])
    prefix = write_pgen(tmp_path / "x", study, dosages)
    assert_values(read_back(pfile=prefix)[1], dosages, 0.004)
    calls = np.where(np.abs(dosages - dosages.round()) < 0.1001, dosages.round(), np.nan)
    assert_values(read_back(True, pfile=prefix)[1], calls, 0)


def test_a_dosage_in_a_later_block_of_the_index_is_found(tmp_path):
    dosages = np.ones((70_000, 2))
    dosages[-1] = 0.25
    plink = Plink(None, [[1, j, 0, j, "A", "C"] for j in range(70_000)], [[*"fa001"], [*"fb001"]])
    assert_values(read_back(pfile=write_pgen(tmp_path / "x", plink, dosages))[1], dosages)


def test_a_bed_is_a_pgen_too(small):
    pgen, pvar, psam = (f"{small.prefix}.{part}" for part in ("bed", "bim", "fam"))
    assert_values(read_back(pgen=pgen, pvar=pvar, psam=psam)[1], small.study().calls, 0)


def test_the_fixed_width_mode(tmp_path):
    """Two bits a call, for 0, 1, 2 and missing."""
    Path(tmp_path / "x.pgen").write_bytes(
        struct.pack("<3sIIBB", b"l\x1b\2", 1, 4, 0x40, 0b11100100)
    )
    Path(tmp_path / "x.pvar").write_text("1 a 0 5 A G\n")
    Path(tmp_path / "x.psam").write_text("#IID\na\nb\nc\nd\n")
    assert_values(read_back(pfile=tmp_path / "x")[1], [[0, 1, 2, np.nan]], 0)
    Path(tmp_path / "x.psam").write_text("#IID\na\nb\nc\n")
    with pytest.raises(InputError, match=r"has 4 samples, but .*x\.psam lists 3"):
        read_back(pfile=tmp_path / "x")


@pytest.mark.parametrize("kind", ["random", "rare", "dosages"])
def test_a_tail_of_zeros_is_not_read_as_genotypes(small, tmp_path, kind):
    """Each has records of its own type."""
    rng, study = np.random.default_rng(0), small.study()
    calls = rng.binomial(2, 0.005 if kind == "rare" else 0.5, study.calls.shape)
    prefix = write_pgen(tmp_path / "x", study, blurred(calls) if kind == "dosages" else calls)
    data = Path(f"{prefix}.pgen").read_bytes()
    Path(f"{prefix}.pgen").write_bytes(data[:-1000] + bytes(1000))
    with pytest.raises(InputError, match=r"variant \d+ is blank"):
        read_back(pfile=prefix)
