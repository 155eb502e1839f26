"""Samples, traits and covariates as users bring them."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.genotype_files import write_pgen
from tests.support import assert_same, codes, columns, read_rows, write_rows
from zeroest_cli import InputError
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.tables.table import SampleTable
from zeroest_cli.study.phenotypes.factors import MAX_LEVELS
from zeroest_cli.study.phenotypes.traits import inverse_normal
from zeroest_cli.study.samples.matching import UNMATCHED, match_rows

N = 301
NOISE = np.random.default_rng(5).normal(size=N)


def changed(values, place, value):
    return [value if k == place else old for k, old in enumerate(values)]


def test_row_order_and_extra_rows_do_not_matter(small, baseline, tmp_path):
    header, *rows = read_rows(small.files["pheno"])
    result = small.estimate(
        pheno=write_rows(tmp_path / "p", [header, ["x", "x", 1, 2], *rows[::-1]])
    )
    assert_same(result, baseline, 0)
    assert result.diagnostics["tables"][0] == {
        "path": str(tmp_path / "p"),
        "rows": N + 1,
        "matched": N,
    }


def test_iids_match_when_the_fam_has_no_fids(small, baseline, tmp_path, caplog):
    study = small.study()
    study.fam = [["0", *row[1:]] for row in study.fam]
    with caplog.at_level("INFO"):
        assert_same(small.estimate(bfile=study.write(tmp_path / "s")), baseline, 0)
    assert "by IID alone" in caplog.text


def test_different_families_are_different_people(small, tmp_path):
    study = small.study()
    study.fam = [["smith", *row[1:]] for row in study.fam]
    pheno = write_rows(tmp_path / "p", [["jones", f"S{k + 1}", y] for k, y in enumerate(NOISE)])
    with pytest.raises(InputError, match=r"no row matches.*'jones S1'.*'smith S1'"):
        small.estimate(bfile=study.write(tmp_path / "s"), pheno=pheno)


def test_a_repeated_sample_is_named_with_both_lines(small, tmp_path):
    rows = read_rows(small.files["pheno"])
    with pytest.raises(InputError, match=f"'S2 S2' appears twice, on lines 3 and {N + 2}"):
        small.estimate(pheno=write_rows(tmp_path / "p", [*rows, rows[2]]))


def test_ids_that_nearly_match_are_pointed_out(small, tmp_path):
    rows = read_rows(small.files["pheno"])
    rows[1][:2] = ["s1", "s1"]
    assert "ids_nearly_match" in codes(small.estimate(pheno=write_rows(tmp_path / "p", rows)))


def test_lists_that_match_nobody(small, baseline, tmp_path):
    nobody = write_rows(tmp_path / "list", [["x", "y"]])
    with pytest.raises(InputError, match=r"'x y'.*'S1 S1'"):
        small.estimate(keep=nobody)
    for path in (nobody, write_rows(tmp_path / "empty", [])):
        result = small.estimate(remove=path)
        assert "list_matches_nothing" in codes(result)
        assert_same(result, baseline, 0)


@pytest.mark.parametrize("code", ["-9", "-9.0", "NA", "."])
def test_missing_codes(small, tmp_path, code):
    assert small.estimate(pheno=columns(tmp_path, y=changed(NOISE, 4, code))).row().n == N - 1


def test_minus_nine_among_real_values_needs_a_decision(small, tmp_path):
    pheno = columns(tmp_path, y=changed(10 * NOISE, 4, -9))
    with pytest.raises(InputError, match="--missing-phenotype"):
        small.estimate(pheno=pheno)
    assert [
        small.estimate(pheno=pheno, missing_phenotype=code).row().n for code in ("NA", "-9")
    ] == [N, N - 1]


def test_unusable_traits_are_named_and_the_rest_run(small, tmp_path):
    few = [*NOISE[:5], *["NA"] * (N - 5)]
    pheno = columns(
        tmp_path, good=NOISE, typo=changed(NOISE, 4, "1.2x"), flat=[3] * N, none=["NA"] * N, few=few
    )
    result = small.estimate(pheno=pheno)
    assert {row.trait for row in result.rows} == {"good"}
    assert {w.trait for w in result.warnings if w.code == "trait_skipped"} == {
        "typo",
        "flat",
        "none",
        "few",
    }
    with pytest.raises(InputError, match=r"'1\.2x' on line 6"):
        small.estimate(pheno=pheno, pheno_name="typo")
    with pytest.raises(InputError, match="'flat' is constant"):
        small.estimate(pheno=pheno, mpheno=3)
    with pytest.raises(InputError, match=r"no column called 'goad'.*'good'"):
        small.estimate(pheno=pheno, pheno_name="goad")


def test_each_trait_uses_its_own_samples(small, tmp_path):
    y = small.traits()
    y[:60, 0], y[200:, 1] = np.nan, np.nan
    together = small.estimate(pheno=y, estimator="spectral,naive", probes=400, mac=0)
    alone = small.estimate(pheno=y[:, 1], estimator="spectral,naive", probes=400, mac=0)
    assert [together.row(name).n for name in ("PHENO1", "PHENO2")] == [241, 200]
    # Only the noise probes and the samples that show the LD differ.
    assert together.row("PHENO2").h2 == pytest.approx(alone.row().h2, abs=0.1 * alone.row().h2_se)


def test_binary_codings_agree(small, tmp_path):
    status = (small.traits()[:, 0] > 0.4).astype(int)
    pheno = columns(tmp_path, a=status, b=status + 1, c=np.where(status, "TRUE", "FALSE"))
    result = small.estimate(pheno=pheno)
    assert [trait.cases for trait in result.traits] == [status.sum()] * 3
    assert [result.row(name).h2 for name in "bc"] == pytest.approx(
        [result.row("a").h2] * 2, abs=1e-5
    )


def test_zero_one_two_is_ambiguous_until_settled(small, tmp_path):
    pheno = columns(tmp_path, y=np.arange(N) % 3)
    assert "ambiguous_coding" in codes(small.estimate(pheno=pheno))
    binary, score = (
        small.estimate(pheno=pheno, trait_type=kind) for kind in ("binary", "quantitative")
    )
    assert (binary.row().n, binary.traits[0].cases, score.row().n) == (200, 100, N)
    assert "ambiguous_coding" not in codes(binary) | codes(score)
    with pytest.raises(InputError, match="more than two values"):
        small.estimate(trait_type="binary")


def test_the_fam_holds_the_default_trait(small, baseline, tmp_path):
    study = small.study()
    study.fam = [[*row[:5], *values] for row, values in zip(study.fam, small.traits(), strict=True)]
    for number, name in ((None, "trait1"), (2, "trait2")):
        result = small.estimate(bfile=study.write(tmp_path / "s"), pheno=None, mpheno=number)
        assert result.row().h2 == pytest.approx(baseline.row(name).h2, abs=1e-5)


def test_categories_equal_their_dummies_and_redundant_columns_are_named(small, baseline, tmp_path):
    _, _, age, sex, centre = np.transpose(read_rows(small.files["covar"])[1:])
    dummies = {name: 1 * (centre == name) for name in ("north", "south", "west")}
    result = small.estimate(
        covar=columns(tmp_path, age=1.7e9 + age.astype(int), sex=sex, one=[1] * N, **dummies)
    )
    assert_same(result, baseline)
    assert result.diagnostics["redundant_covariates"] == ["one", "west"]

    coded = columns(tmp_path, "codes", batch=np.unique(centre, return_inverse=True)[1])
    assert_same(
        small.estimate(covar=None, qcovar=columns(tmp_path, age=age, sex=sex), catcovar=coded),
        baseline,
    )
    assert "integer_covariate" in codes(small.estimate(covar=coded))


def test_samples_lost_to_each_covariate_are_counted(small, tmp_path):
    covar = columns(
        tmp_path, a=changed(NOISE, 0, "NA"), b=["NONE", "NA", "-9", *["x", "none"] * 149]
    )
    assert small.estimate(covar=covar).counts["samples"].dropped == {
        "missing covariate a": 1,
        "missing covariate b": 2,
    }


def test_categories_that_differ_only_in_case_are_pointed_out(small):
    assert "similar_levels" in codes(
        small.estimate(covar={"site": np.resize(["Oslo", "oslo", "Rome"], N)})
    )


def test_bad_covariates(small, tmp_path):
    for options, message in [
        ({"covar": small.files["pheno"]}, "'trait1' is also a covariate"),
        ({"covar": 2 * small.traits()[:, 1] + 1}, "'trait2' is a covariate, or a sum"),
        ({"covar": columns(tmp_path, age=changed(NOISE, 9, "n.d."))}, "'n.d.' on line 11"),
        (
            {
                "covar": columns(
                    tmp_path,
                    "many",
                    tube=[f"x{k}" for k in range(MAX_LEVELS + 1)],
                    z=range(MAX_LEVELS + 1),
                )
            },
            "past the limit",
        ),
        ({"covar_name": "age,height"}, "no column called 'height'"),
    ]:
        with pytest.raises(InputError, match=message):
            small.estimate(**options)


@pytest.mark.parametrize("others", [[-8.5, 3, 5], [-30, 3, 5]], ids=["near", "on both sides"])
def test_either_sign_that_minus_nine_is_real_is_enough(small, tmp_path, others):
    with pytest.raises(InputError, match="--missing-phenotype"):
        small.estimate(pheno=columns(tmp_path, y=np.resize([-9, *others], N)))


def test_a_psams_sex_is_a_trait_only_if_it_is_alone(small, tmp_path):
    for more, names in (({"y": NOISE}, ["y"]), ({}, ["SEX"])):
        result = small.estimate(pheno=columns(tmp_path, SEX=1 + np.arange(N) % 2, **more))
        assert [trait.name for trait in result.traits] == names


def test_an_iid_alone_matches_only_if_both_sides_have_it_once():
    samples = Samples("fam", ["0", "0", "f", "g"], ["a", "b", "c", "c"], range(4), [""] * 4)
    table = SampleTable("t", ["x", "y", "z", "0", "0"], ["a", "b", "b", "c", "d"], range(5), [])
    assert match_rows(table, samples).tolist() == [0, *[UNMATCHED] * 4]
    with pytest.raises(InputError, match="several families"):
        match_rows(SampleTable("t", None, ["c"], [1], []), samples)


def test_normal_scores_share_ties():
    expected = norm.ppf((np.r_[4, 1, 2.5, 2.5] - 3 / 8) / (4 + 1 / 4))
    np.testing.assert_allclose(inverse_normal(np.r_[70, -5, 2, 2]), expected)


def test_redundant_columns_are_named_once_after_relatives_are_dropped(small):
    warnings = small.estimate(covar={"one": np.ones(N)}, rel_cutoff=0.5).warnings
    assert [notice.code for notice in warnings].count("redundant_covariate") == 1


def test_where_every_trait_has_text_the_least_of_it_is_named(small):
    pheno = {"site": ["north"] * 301, "height": [*range(4), "(1.5)", *range(296)]}
    with pytest.raises(InputError, match=r"column 'height' has '\(1.5\)' on line 5"):
        small.load(pheno=pheno)


def test_a_psam_in_lower_case(small, tmp_path):
    study, values = small.study(), small.traits()[:, 0]
    prefix = write_pgen(tmp_path / "s", study, study.calls)
    rows = ([*row[:2], 1 + k % 2, values[k]] for k, row in enumerate(study.fam))
    write_rows(f"{prefix}.psam", [["#fid", "iid", "sex", "height"], *rows])
    loaded, _ = small.load(bfile=None, pfile=prefix, pheno=None)
    assert [trait.name for trait in loaded.traits] == ["height"]
    np.testing.assert_allclose(loaded.traits[0].values, values)


def test_a_covariate_in_a_range_cannot_have_two_kinds(small):
    covar = {f"PC{k}": np.arange(301) % (k + 1) for k in (1, 2, 3)}
    with pytest.raises(InputError, match="'PC2' is in --as-categories and in --as-numbers"):
        small.load(covar=covar, as_categories="PC1-PC3", as_numbers="PC2")
