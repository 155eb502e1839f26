"""Whole runs on traits with large loci."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import classical, scenarios, validate_loci
from benchmarks.validate_partition import write_annotations
from tests.support import assert_calibrated, invoke, plan_with, read_rows
from zeroest_cli import estimate_correlation, estimate_heritability, estimate_partition

LEADS, SHARES = [100, 500], np.array([0.35, 0.15])
ROUTES = {
    "products": {"probes": 40, "planner": plan_with(form_grm=True, sweep=False)},
    "sweeps": {"probes": 40, "planner": plan_with(form_grm=False, sweep=True)},
    "no room": {"probes": 40, "planner": plan_with(form_grm=False, sweep=True, locus_columns=0)},
}


@pytest.fixture(scope="module")
def study(small, tmp_path_factory):
    """800 people, whose first trait has two large loci and an h2 of 0.6."""
    rng, plink = np.random.default_rng(0), small.panel().samples(range(800))
    prefix = plink.write(tmp_path_factory.mktemp("loci") / "study")
    large = SHARES**0.5 @ scenarios.standardised(plink.calls[LEADS])
    small_effects = scenarios.genetic_values(plink.calls, rng.normal(size=(700, 2)))
    noise = rng.normal(size=(800, 2))
    pheno = {
        "large": large + 0.1**0.5 * small_effects[:, 0] + 0.4**0.5 * noise[:, 0],
        "even": 0.5**0.5 * (small_effects[:, 1] + noise[:, 1]),
    }
    return {"bfile": prefix, "pheno": pheno, "threads": 1}, plink


@pytest.fixture(scope="module")
def exact(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("exact") / "out"
    return estimate_heritability(**study[0], out=out, report=True), out


def test_the_loci_are_named_and_only_their_trait_moves(study, exact):
    (options, plink), (result, _) = study, exact
    plain = estimate_heritability(**options, large_loci="none")
    leads = [(locus.trait, locus.variant, locus.chrom, locus.position) for locus in result.loci]
    bim = [plink.bim[j] for j in LEADS]
    assert leads == [("large", row[1], row[0], int(row[3])) for row in bim]
    np.testing.assert_allclose([locus.share for locus in result.loci], SHARES, atol=0.06)
    row = result.row("large")
    assert (row.large_loci, row.large_loci_share) == (2, pytest.approx(SHARES.sum(), abs=0.06))
    assert abs(row.h2 - 0.6) < 2.5 * row.h2_se and row.h2_se < 0.98 * plain.row("large").h2_se
    assert result.row("even").h2 == pytest.approx(plain.row("even").h2, abs=1e-6)
    assert not plain.loci and not any(row.large_loci for row in plain.rows)
    assert [t.reml_h2 for t in result.traits] == pytest.approx(
        [t.reml_h2 for t in plain.traits], abs=1e-6
    )


def test_they_are_printed_and_written(study, exact, tmp_path):
    result, out = exact
    header, *rows = read_rows(f"{out}.loci.tsv")
    assert header == ["trait", "variant", "chrom", "position", "share"]
    names = [locus.variant for locus in result.loci]
    document = json.loads(out.with_suffix(".json").read_text())
    assert [row[1] for row in rows] == [locus["variant"] for locus in document["loci"]] == names
    assert {"h2_bounded", "large_loci", "q"} <= set(read_rows(f"{out}.h2.tsv")[0])
    assert "generalised least squares" in out.with_suffix(".html").read_text()

    table = zip(study[1].fam, study[0]["pheno"]["large"], strict=True)
    (tmp_path / "y").write_text("".join(f"{row[0]} {row[1]} {value}\n" for row, value in table))
    flags = ["estimate", "--bfile", study[0]["bfile"], "--pheno", tmp_path / "y"]
    assert f"{names[0]} {result.loci[0].share:.3f}" in invoke(*flags).stdout
    assert "Large loci" not in invoke(*flags, "--large-loci", "none").stdout


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_agrees_with_exact_traces(study, exact, route):
    result = estimate_heritability(**study[0], estimator="spectral", **ROUTES[route])
    expected = exact[0]
    assert [locus.variant for locus in result.loci] == [locus.variant for locus in expected.loci]
    assert result.row().large_loci_share == pytest.approx(expected.row().large_loci_share, abs=0.01)
    assert abs(result.row().h2 - expected.row().h2) < expected.row().h2_se / 2
    assert result.row().h2_se == pytest.approx(expected.row().h2_se, rel=0.1)
    assert np.log(result.row("even").p) == pytest.approx(np.log(expected.row("even").p), rel=0.2)


def test_looking_for_loci_takes_no_pass_of_its_own(study):
    options = study[0] | ROUTES["sweeps"] | {"pheno": study[0]["pheno"]["even"]}
    options["planner"] = plan_with(form_grm=False, sweep=True, locus_candidates=7)
    auto, none = (estimate_heritability(**options, large_loci=mode) for mode in ("auto", "none"))
    assert auto.diagnostics["genotype_reads"] <= none.diagnostics["genotype_reads"] + 0.1


def test_what_missing_calls_hide_of_a_locus_is_not_taken_for_noise(study, exact, tmp_path):
    """That would lower h2 by 0.03."""
    (options, plink), rows = study, []
    for seed in range(1, 4):
        options = options | {"bfile": plink.with_missing(0.08, seed).write(tmp_path / "m")}
        rows.append(estimate_heritability(**options, estimator="spectral").row())
    assert [row.large_loci for row in rows] == [2, 2, 2]
    assert np.mean([row.h2 for row in rows]) == pytest.approx(exact[0].row().h2, abs=0.015)


def test_a_variant_that_only_marks_ancestry_is_no_locus(tmp_path):
    rng, n, p = np.random.default_rng(0), 400, 600
    group = np.arange(n) % 2
    calls = 2 * (rng.random((p, n)) < rng.beta(1, 1, (p, 2))[:, group]).astype(np.int8)
    prefix = scenarios.write_plink(
        tmp_path / "s", calls, np.ones(p, int), 1000 * np.arange(1, p + 1)
    )
    traits = 2 * group[:, None] + rng.normal(size=(n, 10))
    marginal = (
        scenarios.standardised(calls) @ (traits - traits.mean(axis=0)) / n / traits.std(axis=0)
    )
    assert (np.square(marginal).max(axis=0) > 0.3).all()
    assert not estimate_heritability(prefix, traits, estimator="spectral", threads=1).loci


def test_a_chromosome_gets_its_locus_with_a_tight_error(study):
    auto, none = (
        estimate_partition(**study[0], pheno_name="large", by="chr", large_loci=mode)
        for mode in ("auto", "none")
    )
    assert sum(row.h2 for row in auto.partition) == pytest.approx(auto.row().h2)
    for row, plain, share in zip(auto.partition, none.partition, SHARES + 0.05, strict=True):
        assert abs(row.h2 - share) < 2.5 * row.h2_se and row.h2_se < min(0.04, plain.h2_se)
        # The larger locus had an even chance of either chromosome.
        assert row.p > 0.2 and "large locus" in row.note


def test_a_category_is_no_more_significant_than_the_chance_of_its_loci(study, tmp_path):
    """A tenth of the variants hold both loci, which has a chance of one in a hundred."""
    options, plink = study
    names = [plink.bim[lead + offset][1] for lead in LEADS for offset in range(-17, 18)]
    (tmp_path / "near").write_text("\n".join(names))
    (row,) = estimate_partition(**options, pheno_name="large", annot=tmp_path / "near").partition
    assert row.enrichment > 7 and 0.0005 < row.p < 0.025


def test_that_holds_for_a_locus_that_stays_in_the_trait(study, tmp_path):
    """Its twin is in another category, so it cannot be placed. A quarter holds it by chance."""
    calls, rng = study[1].calls.copy(), np.random.default_rng(1)
    calls[101] = calls[100]
    prefix = replace(study[1], calls=calls).write(tmp_path / "twins")
    pheno = scenarios.standardised(calls[[100]])[0] + rng.normal(size=800)
    members = [np.arange(700) < 175, np.arange(700) % 2]
    annot = write_annotations(tmp_path / "annot", ["quarter", "odd"], members)
    result = estimate_partition(prefix, pheno, annot=annot, threads=1)
    quarter = result.partition[0]
    assert result.row().large_loci == 1 and "large locus" not in quarter.note
    assert quarter.share_h2 > 0.9 and 0.1 < quarter.p < 0.6


@pytest.mark.slow
def test_sparse_traits_are_calibrated_and_far_tighter_than_reml(small):
    rng, calls = np.random.default_rng(0), small.panel().calls
    genetic = np.hstack(
        [validate_loci.genetic_values(calls, kind, 100, rng) for kind in ("3", "10")]
    )
    traits, covariates = scenarios.traits_from(genetic, 0.5, rng)
    result = small.estimate(
        bfile=f"{small.prefix}.ref", ref_bfile=None, pheno=traits, covar=covariates
    )
    figures = scenarios.by_estimator(result.rows)
    assert_calibrated(figures["spectral"][None], 0.5, allowance=0.01)
    errors = figures["spectral"][:, 0] - 0.5, classical.reml(calls, traits, covariates) - 0.5
    assert np.linalg.norm(errors[0]) < 0.65 * np.linalg.norm(errors[1])
    # The error of naive stays a little cautious.
    h2, standard_errors, _ = figures["naive"].T
    assert 0.85 < np.sqrt(np.mean(standard_errors**2)) / h2.std() < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("lacking", [0, 300], ids=["the same samples", "a quarter shared"])
def test_a_locus_of_two_traits_counts_in_their_covariance(study, tmp_path, lacking):
    rng, (options, plink), count = np.random.default_rng(0), study, 60
    shared = validate_loci.genetic_values(plink.calls, "1", count, rng)
    apart = [validate_loci.genetic_values(plink.calls, "even", count, rng) for _ in "ab"]
    first, second = (
        0.3**0.5 * shared + 0.2**0.5 * own + 0.5**0.5 * rng.normal(size=own.shape) for own in apart
    )
    first[:lacking], second[800 - lacking :] = np.nan, np.nan
    pheno = {f"a{k}": first[:, k] for k in range(count)} | {
        f"b{k}": second[:, k] for k in range(count)
    }
    (tmp_path / "pairs").write_text("".join(f"a{k} b{k}\n" for k in range(count)))
    options = options | {"pheno": pheno, "pairs": tmp_path / "pairs", "estimator": "spectral"}
    result = estimate_correlation(**options)
    assert len(result.loci) >= 1.8 * count
    assert_calibrated(np.array([[(row.rg, row.rg_se) for row in result.correlations]]), 0.6)
    assert_calibrated(np.array([[(row.gcov, row.gcov_se) for row in result.correlations]]), 0.3)
