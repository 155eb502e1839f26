"""Chromosome X, on request. Here it is the second of two chromosomes."""

import numpy as np
import pytest

from benchmarks.validate_formats import H2, traits_with_x
from tests.genotype_files import blurred, exported, vcf_of, write_pgen
from tests.support import (
    Data,
    Plink,
    assert_calibrated,
    assert_same,
    codes,
    message,
    plan_with,
    write_rows,
)
from zeroest_cli import InputError, estimate_local, predict_values
from zeroest_cli.report.methods import methods_paragraph

ON_X, PAR = 348, 30


def with_x(plink, name="X", par=0):
    """Every third sample is male, and loses one copy past the first `par` variants of X."""
    rng, males = np.random.default_rng(0), np.arange(len(plink.fam)) % 3 == 0
    on_x = np.flatnonzero([row[0] == "2" for row in plink.bim])
    own = np.ix_(on_x[par:], males)
    plink.calls[own] = 2 * (rng.random(plink.calls[own].shape) < plink.calls[own] / 2)
    for j in on_x:
        plink.bim[j][0] = name
    for row, male in zip(plink.fam, males, strict=True):
        row[4] = 2 - male
    return plink


@pytest.fixture(scope="module")
def files(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("x")
    study, panel = (with_x(own, par=PAR) for own in (small.study(), small.panel()))
    return {"bfile": study.write(folder / "study"), "ref_bfile": panel.write(folder / "panel")}


@pytest.fixture(scope="module")
def expected(small, files):
    return small.estimate(**files, include_x=True)


def test_the_default_stays_the_autosomes(small, files, expected):
    result = small.estimate(**files)
    assert result.counts["variants"].dropped["not on an autosome"] == ON_X
    assert "autosomal variants" in methods_paragraph(result)[0]
    assert "as much variance in males" in methods_paragraph(expected)[0]
    assert "sex (for X)" in expected.diagnostics["covariates"]
    assert codes(expected) <= codes(result)
    assert expected.diagnostics["chromosome_x"]["males"] == 101
    assert abs(expected.diagnostics["chromosome_x"]["variants"] - (ON_X - PAR)) <= 10


@pytest.mark.parametrize(
    ("x", "par", "options"),
    [
        ("chrX", "PAR1", {"chr": "1,X"}),
        ("23", "25", {"include_x": True}),
        ("23", "XY", {"chr": "1,23", "autosome_num": 22}),
        ("20", "22", {"chr": "1", "include_x": True, "autosome_num": 19}),
    ],
)
def test_every_name_of_x_and_of_its_ends(small, files, expected, tmp_path, x, par, options):
    study = with_x(small.study(), x, PAR)
    for row in study.bim[-ON_X:][:PAR]:
        row[0] = par
    result = small.estimate(**files | {"bfile": study.write(tmp_path / "x")}, **options)
    assert_same(result, expected)
    assert codes(result) == codes(expected)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["pgen", "bgen-1.2", "vcf", "bcf"])
def test_every_format_gives_the_beds_result(small, tmp_path, form):
    prefix = with_x(small.study()).write(tmp_path / "bed")
    options = {"ref_bfile": None, "include_x": True}
    result = small.estimate(**exported(["--bfile", prefix], tmp_path / "x", form), **options)
    assert_same(result, small.estimate(bfile=prefix, **options))
    assert ("unknown_sex" in codes(result)) == (form in ("vcf", "bcf"))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["bgen-1.3", "vcf.gz", "gp"])
def test_haploid_dosages_are_doubled(small, tmp_path, form):
    study = with_x(small.study())
    prefix = write_pgen(tmp_path / "pgen", study, blurred(study.calls))
    options = {"ref_bfile": None, "include_x": True, "min_info": 0.7, "maf": 0.1}
    result = small.estimate(
        **exported(["--pfile", prefix], tmp_path / "x", form),
        **options,
        update_sex=write_rows(tmp_path / "sex", [[*row[:2], row[4]] for row in study.fam]),
    )
    own = small.estimate(bfile=None, pfile=prefix, **options)
    assert_same(result, own, 2e-3)
    assert not {"unknown_sex", "heterozygous_males"} & (codes(own) | codes(result))


def test_sexes_from_a_table(small, tmp_path):
    study = with_x(small.study())
    files = {"bfile": None, "vcf": vcf_of(tmp_path / "x", study), "include_x": True}
    assert "301 of 301 samples have no sex" in message(small.load(**files)[1], "unknown_sex")
    rows = [["IID", "age", "Sex"], *([row[1], 50, "MF"[row[4] - 1]] for row in study.fam[1:])]
    rows[1][2], rows[2][2], rows[3][2] = "n/a", "2.0", "male"
    ledger = small.load(**files, update_sex=write_rows(tmp_path / "sex", rows))[1]
    assert "2 of 301 samples have no sex, so X was used to tell it: 1 " in message(
        ledger, "unknown_sex"
    )
    rows = [["IID", "sex"], *([row[1], row[4] - 1] for row in study.fam)]
    with pytest.raises(InputError, match=r"has '0'\. Write 1 or M"):
        small.load(**files, update_sex=write_rows(tmp_path / "sex", rows))


def test_heterozygous_males(small, tmp_path):
    study = with_x(small.study())
    study.calls[500, 0] = 1
    ledger = small.load(bfile=study.write(tmp_path / "x"), include_x=True)[1]
    assert "errors of calling" in message(ledger, "heterozygous_males")
    for row in study.fam:
        row[4] = 3 - row[4]
    ledger = small.load(bfile=study.write(tmp_path / "x"), include_x=True)[1]
    assert "such as 'S2 S2', look female" in message(ledger, "heterozygous_males")
    assert ledger.diagnostics["chromosome_x"]["variants"] > 300


def test_sex_is_added_once_and_only_if_it_varies(small, files, tmp_path):
    sex = {"gender": np.where(np.arange(301) % 3, "woman", "man")}
    study = small.load(bfile=files["bfile"], include_x=True, covar=sex)[0]
    assert [covariate.name for covariate in study.covariates] == ["gender"]
    males = write_rows(tmp_path / "keep", [[f"S{k}"] * 2 for k in range(1, 302, 3)])
    result = small.estimate(**files, chr="X", keep=males, covar=None)
    assert not result.diagnostics["covariates"] and result.diagnostics["sample_kind"] != "lines"


def test_a_study_without_x_says_so(small):
    assert "no_x" in codes(small.load(include_x=True)[1])


def test_an_x_that_only_its_males_give_away(small, tmp_path):
    prefix = with_x(small.study(), "2").write(tmp_path / "x")
    assert "analysed as X" in message(
        small.load(bfile=prefix, include_x=True)[1], "chromosome_numbers"
    )
    ledger = small.load(**exported(["--bfile", prefix], tmp_path / "x", "bgen-1.2"))[1]
    assert ledger.flow("variants").dropped["not on an autosome"] == ON_X


def test_a_region_on_x_by_its_number(small, files, tmp_path):
    regions = write_rows(tmp_path / "regions", [["23", 0, 10**9, "a"], ["chrX", 0, 10**9, "b"]])
    first, second, *_ = small.estimate(
        estimate_local, **files, include_x=True, regions=regions, estimator="naive", mpheno=1
    ).regions
    assert first.row.variants > 300 and first.row.h2 == second.row.h2


@pytest.mark.slow
@pytest.mark.parametrize("male_variance", [1, 2])
def test_h2_with_x_is_unbiased_with_or_without_full_compensation(tmp_path, male_variance):
    data, rng = Data.simulate(tmp_path, samples=1200, variants=800), np.random.default_rng(1)
    study, males = with_x(data.study()), np.arange(1200) % 3 == 0
    traits = traits_with_x(
        study.calls, np.array(study.bim)[:, 0] == "X", males, male_variance, 150, rng
    )
    options = {"pheno": traits, "covar": None, "estimator": "spectral", "include_x": True}
    result = data.estimate(bfile=study.write(tmp_path / "x"), **options)
    assert_calibrated(np.array([[[row.h2, row.h2_se] for row in result.rows]]), H2, 0.02)


@pytest.mark.parametrize("planner", [None, plan_with(exact_values=False)], ids=["exact", "swept"])
def test_a_target_is_valued_as_its_twin_and_the_effects_are_the_females(
    small, files, tmp_path, planner
):
    study = Plink.read(files["bfile"]).samples(np.r_[:6, :301])
    for k, row in enumerate(study.fam[:6]):
        row[:2] = f"twin{k}", f"twin{k}"
    options = {"bfile": study.write(tmp_path / "x"), "ref_bfile": None, "mpheno": 1}
    result = small.estimate(predict_values, **options, include_x=True, planner=planner)
    values, effects = np.array([row.value for row in result.values]), result.effects
    assert values[:6] == pytest.approx(values[6:12], abs=1e-3 * values.std())
    calls = study.calls[[[row[1] for row in study.bim].index(name) for name in effects.ids]]
    gaps, female = effects.by_trait["trait1"] @ calls - values, [row[4] == "2" for row in study.fam]
    assert np.ptp(gaps[female]) < 1e-3 * values.std() < 0.01 * np.ptp(gaps)
    assert "only for females" in message(result, "effects_on_x")
