"""Every format as plink2 and bcftools write it, through the commands."""

import logging

import numpy as np
import pytest

from benchmarks.scenarios import standardised
from benchmarks.validate_formats import H2, UNLINKED_R2, unlinked_imputation
from tests.genotype_files import (
    EXPORTS,
    bgen_block,
    blurred,
    exported,
    run,
    vcf_of,
    write_bgen,
    write_pgen,
)
from tests.support import (
    Data,
    assert_calibrated,
    assert_same,
    codes,
    read_rows,
    write_rows,
    zeroest,
)
from zeroest_cli import InputError, estimate_correlation, estimate_local
from zeroest_cli.formats.genotypes import encoded
from zeroest_cli.report.methods import methods_paragraph

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def gappy(small, tmp_path_factory):
    prefix = small.study().with_missing(0.02).write(tmp_path_factory.mktemp("gappy") / "x")
    return prefix, small.estimate(bfile=prefix)


@pytest.fixture(scope="module")
def imputed(small, tmp_path_factory):
    study = small.study().with_missing(0.01)
    prefix = write_pgen(tmp_path_factory.mktemp("imputed") / "x", study, blurred(study.calls))
    return prefix, small.estimate(bfile=None, pfile=prefix)


@pytest.mark.parametrize("form", EXPORTS)
def test_hard_calls_give_the_beds_result(small, gappy, tmp_path, form):
    files = exported(["--bfile", gappy[0]], tmp_path / "study", form)
    files |= exported(["--bfile", f"{small.prefix}.ref"], tmp_path / "panel", form, "ref_")
    result = small.estimate(**files)
    assert_same(result, gappy[1])
    assert result.counts == gappy[1].counts and codes(result) == codes(gappy[1])
    assert result.diagnostics["genotypes"]["read_as"] == "hard calls"


@pytest.mark.parametrize("form", ["bgen-1.2", "bgen-1.3", "vcf.gz", "gp", "bcf"])
def test_dosages_give_one_result_in_every_format(small, imputed, tmp_path, form, caplog):
    caplog.set_level(logging.INFO)
    result = small.estimate(**exported(["--pfile", imputed[0]], tmp_path / "x", form))
    assert_same(result, imputed[1], 0.002)  # A BGEN of 8 bits is rounded twice.
    assert "read dosages" in caplog.text and "were dosages" in methods_paragraph(result)[0]


@pytest.mark.parametrize("form", ["pgen", "bgen-1.3", "bcf"])
def test_hard_calls_on_request_are_plinks(small, imputed, tmp_path, form):
    run("plink2", "--pfile", imputed[0], "--make-bed", "--out", tmp_path / "calls")
    files = exported(["--pfile", imputed[0]], tmp_path / "x", form)
    result = small.estimate(**files, hard_calls=True)
    assert_same(result, small.estimate(bfile=tmp_path / "calls"))
    assert "uncertain_calls" in result.row().caution


def test_a_panel_of_dosages_may_count_the_other_allele(small, tmp_path):
    panel = small.panel().with_missing(0.01)
    dosages, files = blurred(panel.calls), {"ref_bfile": None, "ld": "banded"}
    expected = small.estimate(**files, ref_pfile=write_pgen(tmp_path / "a", panel, dosages))
    panel.bim = [[*row[:4], row[5], row[4]] for row in panel.bim]
    found = small.estimate(**files, ref_pfile=write_pgen(tmp_path / "b", panel, 2 - dosages))
    assert found.diagnostics["alignment"]["swapped"] > 600
    assert found.diagnostics["panel_genotypes"]["read_as"] == "dosages"
    assert_same(found, expected)


def test_dosages_equal_exact_reml_on_the_same_numbers(small, tmp_path):
    study, y = small.study(), small.traits()[:, 0]
    dosages = blurred(study.calls)
    files = {"bfile": None, "ref_bfile": None, "covar": None, "pheno": y, "ld": "none"}
    found = small.estimate(**files, vcf=vcf_of(tmp_path / "x", study, dosages)).row().h2
    x = standardised(dosages)
    values, vectors = np.linalg.eigh(x.T @ x / len(x))
    values, squares = values[1:], (vectors.T @ (y - y.mean()))[1:] ** 2
    grid = np.linspace(0.01, 0.99, 2000)[:, None]
    variances = grid * values + 1 - grid
    deviance = np.log(variances).mean(axis=1) + np.log((squares / variances).mean(axis=1))
    assert found == pytest.approx(grid[np.argmin(deviance), 0], abs=0.002)


def test_dosages_keep_the_share_of_h2_that_they_explain_and_best_guesses_less(tmp_path):
    """With no LD, a calibrated dosage of quality r2 explains r2 of its variant's share."""
    data = Data.simulate(tmp_path, samples=1500, variants=400)
    dosages, traits = unlinked_imputation(400, 1500, 60, np.random.default_rng(0))
    found = []
    for values in dosages, dosages.round():
        files = {"bfile": None, "pfile": write_pgen(tmp_path / "x", data.study(), values)}
        result = data.estimate(**files, pheno=traits, covar=None, estimator="spectral")
        found.append(np.array([[[row.h2, row.h2_se] for row in result.rows]]))
    assert_calibrated(found[0], H2 * UNLINKED_R2)
    lost = found[0][0, :, 0] - found[1][0, :, 0]
    assert lost.mean() > 3 * lost.std() / np.sqrt(len(lost))


@pytest.mark.parametrize("function", [estimate_local, estimate_correlation])
def test_a_list_may_mix_formats_calls_dosages_and_orders(small, tmp_path, function):
    study, order = small.study(), np.random.default_rng(0).permutation(301)
    first = np.array([row[0] == "1" for row in study.bim])
    dosages = np.where(first[:, None], study.calls, blurred(study.calls))
    study.variants(np.flatnonzero(first)).write(tmp_path / "one")
    rest = study.variants(np.flatnonzero(~first)[::-1]).samples(order)
    vcf_of(tmp_path / "two.vcf", rest, dosages[~first][::-1, order])
    keep = write_rows(tmp_path / "keep", [row[:2] for row in study.fam[5:]])
    options = {"bfile": None, "keep": keep, "by_chr": function is estimate_local}
    listed = write_rows(tmp_path / "list", [["one"], ["two.vcf"]])
    found = small.estimate(function, mbfile=listed, **options)
    expected = small.estimate(function, vcf=vcf_of(tmp_path / "all", study, dosages), **options)
    values = [
        [entry.row.h2 for entry in own.regions] + [pair.rg for pair in own.correlations]
        for own in (found, expected)
    ]
    assert values[0] and values[0] == pytest.approx(values[1], abs=1e-4)


def test_files_with_other_samples_need_a_list_of_the_common_ones(small, tmp_path):
    study = small.study()
    study.variants(range(300)).write(tmp_path / "a")
    vcf_of(tmp_path / "b.vcf", study.variants(range(300, 700)).samples(range(3, 301)))
    files = {"bfile": None, "mbfile": write_rows(tmp_path / "list", ["a", "b"])}
    most, all_have = (
        write_rows(tmp_path / f"keep{k}", [row[:2] for row in study.fam[k:]]) for k in (2, 3)
    )
    with pytest.raises(InputError, match="'S3 S3' and 0 more samples are not in every file"):
        small.estimate(**files, keep=most)
    assert_same(small.estimate(**files, keep=all_have), small.estimate(keep=all_have))


@pytest.mark.parametrize("form", ["pgen", "bcftools", "bgen"])
def test_sites_with_more_alleles_are_counted_and_left_out(small, tmp_path, form):
    study, path = small.study(), tmp_path / "x.vcf"
    rows = read_rows(vcf_of(path, study))
    for row in rows[-700::100]:
        row[4] += ",TT"
        row[9:20] = ["1|2"] * 11
    write_rows(path, rows)
    files = {"vcf": tmp_path / "x.bcf"}
    if form == "pgen":
        files = exported(["--vcf", path], tmp_path / "x", form)
    elif form == "bgen":
        sites = [("", r[2], r[0], int(r[1]), [r[3], *r[4].split(",")]) for r in rows[-700:]]
        blocks = [bgen_block([(c == 0, c == 1) for c in own]) for own in study.calls.tolist()]
        files = {"bgen": write_bgen(tmp_path / "x.bgen", blocks, rows[-701][9:], sites)}
    else:
        run("bcftools", "view", path, "-Ob", "-o", files["vcf"])
    result = small.estimate(**files | {"bfile": None})
    assert result.counts["variants"].dropped["more than two alleles"] == 7
    left_out = write_rows(tmp_path / "list", [row[2:3] for row in rows[-700::100]])
    assert_same(result, small.estimate(exclude=left_out))


def kept_ids(data, **options):
    return set(data.load(bfile=None, mac=0, **options)[0].variants.ids)


@pytest.mark.parametrize("hard_calls", [False, True])
def test_min_info_computed_is_plinks(small, imputed, tmp_path, hard_calls):
    flags = "--mach-r2-filter", 0.8, "--write-snplist", "--out", tmp_path / "x"
    run("plink2", "--pfile", imputed[0], *flags)
    theirs = set((tmp_path / "x.snplist").read_text().split())
    assert 100 < len(theirs) < 600
    assert kept_ids(small, pfile=imputed[0], min_info=0.8, hard_calls=hard_calls) == theirs


def test_one_carrier_among_small_dosages_is_still_too_rare(small, tmp_path):
    study = small.study().variants(range(100, 103))
    dosages = np.random.default_rng(0).exponential(0.03, study.calls.shape)
    dosages[0, :1], dosages[1, :7] = 1, 1
    dosages[2] = np.arange(301) < 5
    assert dosages.sum(axis=1).min() >= 5
    kept = small.load(bfile=None, vcf=vcf_of(tmp_path / "x", study, dosages))[0].variants.ids
    assert kept.tolist() == [row[1] for row in study.bim[1:]]


def test_a_stated_quality_goes_before_a_computed_one(small, tmp_path):
    study = small.study().variants(range(100, 105))
    dosages = study.calls / 2 + 0.5  # Of quality a quarter or less.
    dosages[4] = study.calls[4]
    info = ["R2=0.8", "AF=0.5;DR2=0.79", "INFO=0.9", "ER2=0.99", "."]
    path = vcf_of(tmp_path / "x", study, dosages, info=info)
    assert kept_ids(small, vcf=path, min_info=0.8) == {study.bim[j][1] for j in (0, 2, 4)}
    assert "no_imputation_quality" in codes(small.load(min_info=0.8)[1])


def test_joined_ids_keep_families_apart(small, tmp_path):
    study = small.study()
    names = [f"fam_{k // 2}_kid_{k % 2}" for k in range(300)] + ["solo_only"]
    files = {"vcf": vcf_of(tmp_path / "x", study, names=names), "bfile": None, "covar": None}
    rows = [[f"fam_{k // 2}", f"kid_{k % 2}", k] for k in range(300)]
    for last, count in (["solo", "only", 300], 301), (["other", "only", 300], 300):
        for header in [["FID", "IID", "y"]], []:
            pheno = write_rows(tmp_path / "y", [*header, last, *rows[::-1]])
            [trait] = small.load(**files, pheno=pheno)[0].traits
            assert trait.values.tolist() == list(range(count))


def test_a_panel_with_joined_ids_is_seen_to_overlap(small, tmp_path):
    ledger = small.load(ref_vcf=vcf_of(tmp_path / "x", small.study()))[1]
    assert ledger.flow("panel samples").dropped == {"also analysed": 301}


@pytest.mark.parametrize("form", ["pgen", "bgen-1.2"])
def test_traits_come_from_the_file_of_samples(small, baseline, tmp_path, form):
    source = ["--bfile", small.prefix, "--pheno", small.files["pheno"]]
    assert_same(small.estimate(**exported(source, tmp_path / "x", form), pheno=None), baseline)


@pytest.mark.parametrize(
    ("form", "package"), [("pgen", "Pgenlib"), ("bgen-1.2", "bgen"), ("vcf", "cyvcf2")]
)
def test_a_missing_package_is_named(small, tmp_path, monkeypatch, form, package):
    monkeypatch.setattr(encoded, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=rf"needs the {package} package.*'\.\[formats\]'"):
        small.estimate(**exported(["--bfile", small.prefix], tmp_path / "x", form))


@pytest.mark.parametrize("flag", ["pfile", "bgen", "vcf"])
def test_only_local_paths_are_opened(small, flag):
    with pytest.raises(InputError, match="only local paths"):
        small.estimate(bfile=None, **{flag: "file:///x"})


def test_the_command_line_takes_a_dash_for_a_name(small, tmp_path):
    vcf_of(tmp_path / "-", small.study())
    flags = "--vcf=-", "--pheno", small.files["pheno"]
    done = zeroest("estimate", *flags, "--format", "tsv", cwd=tmp_path)
    assert "-: read hard calls." in done.stderr and done.stdout.startswith("trait\t")
    assert "--pheno" in zeroest("estimate", "--vcf=-", cwd=tmp_path).stderr
    assert zeroest("estimate", *flags, "--bgen", "x").returncode == 2
