"""What `zeroest sumstats` does about confounding and genomic control."""

import gzip

import numpy as np
import pytest
from scipy import stats

from tests.gwas import EXAMPLE_FILES, write
from tests.support import EXAMPLE, message
from zeroest_cli import estimate_from_sumstats
from zeroest_cli.report.display import displays
from zeroest_cli.report.gwas_methods import gwas_sentences

BARE = "SNP=id A1=a1 A2=a2 N=n Z=z"


@pytest.fixture(scope="module")
def files(gwas, tmp_path_factory):
    """The first trait in five states, and the second as it is."""
    folder, rng = tmp_path_factory.mktemp("intercept"), np.random.default_rng(0)
    first, second = gwas.tables
    x = gwas.study.calls - gwas.study.calls.mean(axis=1, keepdims=True)
    drift = x @ rng.normal(size=2000) / np.linalg.norm(x, axis=1)
    states = {
        "clean": first["z"],
        "confounded": first["z"] + np.sqrt(2) * drift,
        "controlled": first["z"] / np.sqrt(2.5),
        "noisy": np.sqrt(0.95) * first["z"] + rng.normal(0, np.sqrt(0.05), 2000),
        "other": second["z"],
    }
    return {name: write(folder / name, first | {"z": z}, BARE) for name, z in states.items()}


@pytest.fixture(scope="module")
def by_default(gwas, files):
    return gwas.analyse(list(files.values()), rg=True)


def rows_by_name(result):
    return {row.trait: row for row in result.rows}


def warned(result, code):
    return {warning.trait: warning for warning in result.warnings if warning.code == code}


def test_a_clean_gwas_keeps_an_intercept_of_one(gwas, by_default):
    row, z = by_default.rows[0], gwas.tables[0]["z"]
    assert (row.intercept_used, row.h2, row.h2_se) == (1, row.h2_fixed, row.h2_fixed_se)
    assert abs(row.h2_free - 0.5) < 2.5 * row.h2_free_se and row.h2_free_se > row.h2_se
    assert row.mean_chi_square == pytest.approx(np.mean(z**2))
    assert row.lambda_gc == pytest.approx(np.median(z**2) / stats.chi2.median(1))
    assert row.ratio == pytest.approx((row.intercept - 1) / (row.mean_chi_square - 1))


@pytest.mark.parametrize(
    ("name", "intercept", "cause"),
    [("confounded", 3, "was subtracted"), ("controlled", 0.4, "was divided out")],
)
def test_another_intercept_is_allowed_for_and_keeps_the_star(by_default, name, intercept, cause):
    row = rows_by_name(by_default)[name]
    assert abs(row.intercept - intercept) < 2.5 * row.intercept_se
    assert (row.intercept_used, row.h2, row.h2_se) == (row.intercept, row.h2_free, row.h2_free_se)
    assert abs(row.h2 - 0.5) < 2 * row.h2_se < abs(row.h2_fixed - 0.5) and not row.caution
    assert cause in warned(by_default, "intercept")[name].message
    assert f"{name} *" in [cells[0] for cells in displays(by_default, 10)[0].rows]


def test_genomic_control_moves_neither_the_free_h2_nor_rg(by_default):
    rows = rows_by_name(by_default)
    assert rows["controlled"].h2 == pytest.approx(rows["clean"].h2_free, rel=0.15)
    with_other = {row.trait1: row for row in by_default.correlations if row.trait2 == "other"}
    clean, controlled = with_other["clean"], with_other["controlled"]
    assert controlled.rg == pytest.approx(clean.rg, abs=0.05)
    assert controlled.gcov / clean.gcov == pytest.approx(
        np.sqrt(rows["controlled"].h2 / rows["clean"].h2), rel=0.15
    )


def test_the_noise_of_a_meta_analysis_is_not_taken_for_confounding(by_default):
    row = rows_by_name(by_default)["noisy"]
    assert set(warned(by_default, "neighbours_differ")) == {"noisy"} and not row.caution
    assert abs(row.intercept - 1) < 2 * row.intercept_se and row.intercept_used == 1


def test_a_panel_that_may_be_foreign_takes_the_star_from_a_large_correction(gwas, tmp_path):
    """Noise whose LD is not the panel's makes up most of these chi-squares."""
    table, rng = gwas.tables[0], np.random.default_rng(1)
    x = gwas.study.calls - gwas.study.calls.mean(axis=1, keepdims=True)
    drift = x @ rng.normal(size=2000) / np.linalg.norm(x, axis=1)
    table = table | {"z": 0.4 * table["z"] + 1.5 * drift + rng.normal(0, 0.3, 2000)}
    paths = [write(tmp_path / "z", table, BARE), write(tmp_path / "f", table, f"{BARE} EAF=freq")]
    unchecked, checked = gwas.analyse(paths).rows
    assert checked.h2 < checked.h2_fixed / 2 and "neighbours_differ" not in checked.caution
    assert "neighbours_differ" in unchecked.caution
    assert "neighbours_differ" not in gwas.analyse(paths[0], intercept="free").row().caution


def test_a_known_control_is_undone(gwas, files, by_default):
    clean = by_default.rows[0]
    paths = [files["controlled"], files["other"]]
    undone = gwas.analyse(paths, lambda_gc={"controlled": 2.5}, intercept="auto")
    np.testing.assert_allclose(
        [undone.rows[0].h2, undone.rows[0].h2_se], [clean.h2, clean.h2_se], 1e-3
    )
    assert (
        undone.rows[1].h2 == pytest.approx(by_default.rows[-1].h2, abs=1e-4) and not undone.warnings
    )
    assert "Genomic control by 2.5 was undone for controlled." in gwas_sentences(undone)


def test_a_control_is_not_undone_twice(gwas, tmp_path):
    table = gwas.tables[0]
    only_p = table | {"p": stats.chi2.sf(table["z"] ** 2 / 1.3, 1)}
    paths = write(tmp_path / "both", only_p), write(tmp_path / "p", only_p, "SNP=id P=p N=n")
    for trait in gwas.load(list(paths), lambda_gc=1.3)[0].traits:
        assert np.mean(trait.z**2) == pytest.approx(np.mean(table["z"] ** 2), rel=0.02)


def test_a_given_intercept_is_used_and_checked(gwas, files, by_default):
    told = gwas.analyse([files["controlled"], files["clean"]], intercept=0.4, by="chr")
    assert told.rows[0].h2 == pytest.approx(by_default.rows[0].h2, rel=0.03)
    assert told.rows[0].h2_se == pytest.approx(by_default.rows[0].h2_se, rel=0.05)
    assert sum(row.h2 for row in told.partition if row.trait == "controlled") == pytest.approx(
        told.rows[0].h2
    )
    assert not told.rows[0].caution and "intercept" in told.rows[1].caution
    assert "Leave out --intercept" in message(told, "intercept")


def test_a_free_intercept_keeps_the_star(gwas, files, by_default):
    free = gwas.analyse(files["clean"], intercept="free")
    assert (
        free.row().h2 == pytest.approx(by_default.rows[0].h2_free, abs=1e-4)
        and not free.row().caution
    )
    assert "The estimate was used, with its error." in " ".join(gwas_sentences(free))


def test_the_methods_say_whose_intercept_was_estimated(by_default):
    text = " ".join(gwas_sentences(by_default))
    assert "used for 'confounded' and 'controlled', with" in text
    assert "agreed with an intercept of 1 for 'clean'" in text


def test_effects_in_low_ld_need_signs_to_be_told_from_confounding(tmp_path):
    with gzip.open(EXAMPLE_FILES[0], "rt") as lines:
        rows = [line.split() for line in lines]
    (unsigned := tmp_path / "unsigned").write_text(
        "".join(f"{r[2]} {r[8]} {r[12]}\n" for r in rows)
    )
    result = estimate_from_sumstats([EXAMPLE_FILES[0], unsigned], f"{EXAMPLE}.ref", threads=1)
    signed, unsigned = result.rows
    one_slope = result.diagnostics["sumstats"]["trait1"]["ld_score_intercept"][0]
    assert one_slope > 2.5 and abs(signed.intercept - 1) < 2 * signed.intercept_se < 0.25
    assert [row.h2 for row in result.rows] == pytest.approx([0.49, 0.49], abs=0.02)
    assert (signed.caution, unsigned.caution) == ("", "intercept")
    text = " ".join(gwas_sentences(result))
    assert "could not be measured for 'unsigned'" in text and "of 1 for 'trait1'," in text
