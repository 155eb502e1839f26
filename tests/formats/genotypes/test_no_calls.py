"""A no-call is missing, however it is written."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.genotype_files import (
    assert_values,
    bgen_block,
    read_back,
    run,
    vcf_of,
    write_bgen,
    write_vcf,
)
from tests.support import codes, message, write_rows
from zeroest_cli.formats.genotypes.bgen_no_calls import without_flat_probabilities

NAN = np.nan
FIELDS = ("GT", "DS", "GP", "DP", "GQ", "AD", "PL")
THIRDS = "0.333,0.333,0.333"
LOST = {
    f"GT:GP ./.:{THIRDS} 0/0:0.33,0.33,0.34 0/1:0,1,0 1/1:0,0,1 0/0:1,0,0": [NAN, NAN, 1, 2, 0],
    f"GP {THIRDS} 0.25,0.5,0.25 0.5,0.5,0 0.5,0.5 0.4,0.6": [NAN, 1, 0.5, NAN, 1.2],
    "GP 4.77,4.77,4.77 0,30,60 3.01,3.01,99 99,99,0 0,99,99": [NAN, 0, 0.5, 2, 0],
    f"GT:DS:GP 0/1:1:{THIRDS} 0/1:1:0,1,0 0/0:0:1,0,0 0/0:0:1,0,0 0/0:0:1,0,0": [NAN, 1, 0, 0, 0],
    "GT:DS ./.:0 ./.:1 ./.:-9 ./.:0.6 0/1:0.95": [NAN, NAN, NAN, 0.6, 0.95],
    "GT:DS ./.:0.4 ./.:0.4 ./.:0.4 0/0:0 1/1:2": [NAN, NAN, NAN, 0, 2],
    "GT:DP:GQ 0/0:0:0 0/0:9:0 0/1:9:0 0/0:9:40 0/0:.:.": [NAN, NAN, 1, 0, 0],
    "GT:AD 0/0:0,0 0/0:7,0 1/1:0,7 0/1:3,4 0/0:.": [NAN, 0, 2, 1, 0],
    "GT:PL 0/0:0,0,0 0/0:0,30,99 1/1:99,30,0 0/1:50,0,50 0/0:.": [NAN, 0, 2, 1, 0],
    "GT:DS:DP 0/0:0:0 0/1:1:5 0/0:0:5 1/1:2:5 0/0:0:5": [NAN, 1, 0, 2, 0],
}
KEPT = {
    "GT:DS ./.:0 ./.:1 ./.:2 ./.:0 ./.:0": [0, 1, 2, 0, 0],
    "GT:DS ./.:0.5 ./.:0.5 ./.:0.5 0/0:0.02 0/0:0": [0.5, 0.5, 0.5, 0.02, 0],
    "GT:DS:DP 0/0:0:0 0/1:0.9:0 0/0:0:5 1/1:2:5 0/0:0:5": [0, 0.9, 0, 2, 0],
    "GT:DP:GQ 0/0:0:0 0/1:0:0 1/1:0:0 0/0:0:0 0/0:0:0": [0, 1, 2, 0, 0],
    "GT:DP:AD 0/0:9:0,0 0/1:9:4,5 0/0:9:9,0 0/0:9:9,0 0/0:9:9,0": [0, 1, 0, 0, 0],
}


@pytest.mark.parametrize("form", ["v", pytest.param("b", marks=pytest.mark.slow)])
def test_a_vcfs_no_calls(tmp_path, form):
    path = write_vcf(tmp_path / "plain", LOST | KEPT, "abcde", FIELDS)
    if form == "b":
        run("bcftools", "view", path, "-Ob", "-o", path := tmp_path / "x")
    _, values, notes = read_back(vcf=path)
    assert_values(values, list((LOST | KEPT).values()), 0.005)
    assert (
        notes["calls with flat probabilities"]
        == notes["no-calls with a placeholder for a dosage"]
        == 6
    )
    assert notes["calls with no reads"] == 5


def test_hard_calls_lose_them_too_unless_they_were_imputed(tmp_path):
    records = [
        f"GT:GP 0/0:{THIRDS} 0/1:0,1,0",
        "GT:DS:DP 0/0:0:0 0/1:1:5",
        "GT:DS:DP 0/0:0.1:0 0/1:1:5",
    ]
    _, values, _ = read_back(True, vcf=write_vcf(tmp_path / "x", records, "ab", FIELDS))
    assert_values(values, [[NAN, 1], [NAN, 1], [0, 1]], 0)


def study_as_vcf(path, study, format, cell):
    records = [
        [chromosome, position, name, ref, alt, ".", ".", ".", format]
        + [cell(j, k, call) for k, call in enumerate(calls)]
        for j, ((chromosome, name, _, position, alt, ref), calls) in enumerate(
            zip(study.bim, study.calls.astype(int).tolist(), strict=True)
        )
    ]
    return write_vcf(path, records, [row[1] for row in study.fam])


GT = ("0/0", "0/1", "1/1")


@pytest.mark.parametrize("filling", ["0", "drawn"])
def test_a_dosage_beside_no_call_is_missing_or_counted(small, tmp_path, filling):
    study = small.study().variants(range(60))
    lost = np.random.default_rng(0).random(study.calls.shape) < 0.15

    def cell(j, k, call):
        dosage = f"0.{k % 8 + 1}" if filling == "drawn" else filling
        return f"./.:{dosage}" if lost[j, k] else f"{GT[call]}:{call}"

    loaded, ledger = small.load(bfile=None, vcf=study_as_vcf(tmp_path / "x", study, "GT:DS", cell))
    if filling == "drawn":
        assert f"{lost.sum():,} no-calls have a dosage" in message(ledger, "dosages_without_calls")
    else:
        assert list(ledger.diagnostics["genotypes"]["set_to_missing"].values()) == [lost.sum()]
        assert loaded.missing_rate.mean() == pytest.approx(0.15, abs=0.01) and not codes(ledger)


@pytest.mark.parametrize("sexes_given", [True, False])
def test_a_males_half_call_on_x_is_his_call(small, tmp_path, sexes_given):
    """Sample 0 has half calls on the autosome too, and sample 1 is a female with some on X."""
    study = small.study().variants(range(252, 452))
    study.bim = [["X" if row[0] == "2" else row[0], *row[1:]] for row in study.bim]
    sexes = [["IID", "SEX"], *([row[1], 1 + k % 2] for k, row in enumerate(study.fam))]

    def cell(j, k, call):
        is_half = (j >= 100 and k % 2 == 0) or k == 0 or (k == 1 and j >= 180)
        return (f"{call // 2}/.", f"./{call // 2}")[j % 2] if is_half else GT[call]

    files = {"bfile": None, "vcf": study_as_vcf(tmp_path / "x", study, "GT", cell)}
    files["update_sex"] = write_rows(tmp_path / "sex", sexes) if sexes_given else None
    loaded, ledger = small.load(**files, include_x=True, mac=0)
    assert loaded.groups.study.source.males[::2].all()
    lost = ledger.diagnostics["genotypes"]["set_to_missing"]
    assert lost == {"half-missing calls": 100 + 20 * sexes_given}
    assert not loaded.missing_rate[2:].any()
    if not sexes_given:
        as_panel = vcf_of(tmp_path / "study", study, names=[f"n{k}" for k in range(301)])
        options = {"vcf": as_panel, "ref_vcf": files["vcf"], "pheno": small.traits(), "covar": None}
        _, ledger = small.load(bfile=None, **options, include_x=True, mac=0)
        assert ledger.diagnostics["panel_genotypes"]["set_to_missing"] == lost


@pytest.mark.parametrize("bits", [8, 16])
def test_a_bgens_flat_probabilities(tmp_path, bits):
    rows = [(1 / 3, 1 / 3), (0, 1), (0.33,), (0.33, 0.33), (0.25, 0.5), (1 / 3, 0)]
    block = bgen_block(rows, [2, 2, 1, 2, 2, 2], bits)
    _, values, notes = read_back(bgen=write_bgen(tmp_path / "x.bgen", [block], "abcdef"))
    assert_values(values, [[NAN, 1, 1.34, NAN, 1, 4 / 3]], 0.012)
    assert notes == {"calls with flat probabilities": 2}


def test_flat_probabilities_in_bgen_1_1():
    stored = np.array([[10923] * 3, [0, 32768, 0], [10923, 0, 21845]], "<u2")
    data, count = without_flat_probabilities(stored.tobytes(), 3, 1)
    assert (count, data) == (1, bytes(6) + stored[1:].tobytes())


@given(
    samples=st.lists(
        st.lists(st.sampled_from([0, 1 / 3, 0.5]), min_size=1, max_size=2), min_size=1
    ),
    bits=st.sampled_from([8, 16, 24, 32]),
)
def test_just_the_flat_samples_of_any_block_are_marked(samples, bits):
    ploidy = list(map(len, samples))
    flat = [k for k, stored in enumerate(samples) if stored == [1 / 3, 1 / 3]]
    marked = without_flat_probabilities(bgen_block(samples, ploidy, bits), len(samples), 2)
    assert marked == (bgen_block(samples, ploidy, bits, missing=flat), len(flat))
