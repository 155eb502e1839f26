"""Small, seeded versions of the validation benchmarks, on coalescent genotypes."""

from itertools import product

import numpy as np
import pytest

from benchmarks import classical, coalescent, scenarios
from benchmarks.scenarios import by_estimator
from tests.support import (
    assert_calibrated,
    assert_rejects_one_in_twenty,
    codes,
    message,
    write_rows,
)
from zeroest_cli import estimate_correlation, estimate_heritability, estimate_local

pytestmark = pytest.mark.slow

PEOPLE, EVERY = 5000, slice(None)


@pytest.fixture(scope="module")
def both():
    return coalescent.simulate([1, 2], 600, True, PEOPLE, diverged=1000, length=2_000_000)


@pytest.fixture(scope="module")
def population(both):
    return coalescent.Population(both.calls[:, :PEOPLE], both.chromosome, both.position)


@pytest.fixture(scope="module")
def ld_scores(population):
    return scenarios.ld_scores(population.calls)


@pytest.mark.parametrize(
    ("ld", "case"),
    [
        *product(["weighted", "banded"], ["panel", "no panel", "missing calls"]),
        *product(["weighted"], ["small panel", "diverged panel"]),
    ],
)
def test_bias_and_coverage_whatever_the_architecture(
    both, population, ld_scores, tmp_path, ld, case
):
    rng, found, places = np.random.default_rng(1), [], (both.chromosome, both.position)
    for cohort in range(4):
        effects = scenarios.effects_for(
            population.calls, scenarios.ARCHITECTURES, 25, rng, ld_scores
        )
        study, files = scenarios.write_cohort(
            tmp_path, population, EVERY, 800, 500 if case == "small panel" else 3000, rng
        )
        if case == "no panel":
            files["ref_bfile"] = None
        elif case == "diverged panel":
            scenarios.write_plink(files["ref_bfile"], both.calls[:, PEOPLE:], *places, "R")
        elif case == "missing calls":
            calls = population.calls[:, study]
            scenarios.write_plink(
                files["bfile"], np.where(rng.random(calls.shape) < 0.05, -1, calls), *places
            )
        traits, covariates = scenarios.traits_from(
            scenarios.genetic_values(population.calls, effects)[study], 0.5, rng
        )
        result = estimate_heritability(
            pheno=np.hstack([traits, rng.normal(size=(800, 100))]),
            covar=covariates,
            seed=cohort,
            ld=ld,
            probes=32 if ld == "weighted" and cohort % 2 else None,
            **files,
        )
        assert ("panel_mismatch" in codes(result)) == (case == "diverged panel")
        found.append(by_estimator(result.rows))
    assert len(found[0]) == (4 if case in ("panel", "missing calls") else 2)
    for name in found[0]:
        own = np.array([cohort[name] for cohort in found])
        for architecture in np.split(own[:, :150], 6, axis=1):
            errors = architecture[..., 0] - 0.5
            assert abs(errors.mean()) < 0.03 * 0.5 + 3 * scenarios.mean_error(errors)
        assert_calibrated(own[:, :150], 0.5)
        assert abs(own[:, 150:, 0].mean()) < 3 * scenarios.mean_error(own[:, 150:, 0])
        assert_rejects_one_in_twenty(own[:, 150:, 2])


def test_with_no_allowance_for_ld_it_is_reml_and_shares_its_bias(population, tmp_path):
    rng = np.random.default_rng(2)
    study, files = scenarios.write_cohort(tmp_path, population, EVERY, 1300, 10, rng)
    genetic = scenarios.genetic_values(
        population.calls, scenarios.effects_for(population.calls, ["low-ld"], 20, rng)
    )
    traits, covariates = scenarios.traits_from(genetic[study], 0.5, rng)
    found = by_estimator(
        estimate_heritability(files["bfile"], traits, covar=covariates, ld="none", probes=400).rows
    )
    reml = classical.reml(population.calls[:, study], traits, covariates)
    columns = np.column_stack([np.ones(1300), covariates])
    x, r = (
        values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]
        for values in (scenarios.standardised(population.calls[:, study]).T, traits)
    )
    pairs = np.tril(x @ x.T, -1) / np.mean(np.sum(x**2, axis=1))
    he = np.sum(r * (pairs @ r), axis=0) / np.sum(pairs**2) / r.var(axis=0)
    np.testing.assert_allclose(found["spectral"][:, 0], reml, atol=0.01)
    np.testing.assert_allclose(found["naive"][:, 0], he, atol=0.02)
    assert abs(reml.mean() - 0.5) > 4 * reml.std() / np.sqrt(len(reml))


@pytest.mark.parametrize("ld", ["weighted", "banded"])
def test_zero_estimators_gain_where_they_should(population, tmp_path, ld):
    rng, found = np.random.default_rng(3), []
    calls = population.calls[::12]
    effects = np.column_stack(
        [np.ones(100), np.eye(100)[np.argmin(np.abs(calls.mean(axis=1) - 0.3))]]
    )
    genetic = scenarios.genetic_values(calls, effects)
    for seed in range(120):
        study, files = scenarios.write_cohort(
            tmp_path, population, slice(None, None, 12), 300, 4000, rng
        )
        traits = np.sqrt(0.7) * genetic[study] + np.sqrt(0.3) * rng.normal(size=(300, 2))
        rows = estimate_heritability(
            pheno=traits, estimator="naive,single,selection", seed=seed, ld=ld, probes=32, **files
        ).rows
        found.append(np.reshape([row.tau2 for row in rows], (2, 3)))
    (naive, single, _), (sparse_naive, _, selection) = np.std(found, axis=0)
    assert single < 0.9 * naive
    if ld == "banded":
        assert selection < 0.9 * sparse_naive
    else:
        # The weights have already taken out the locus's own variance, and that is all there is.
        assert selection == pytest.approx(sparse_naive, rel=0.05)
        assert rows[-1].selected and rows[-1].variance_removed < 0.05


@pytest.mark.parametrize("covariate_share", [0, 0.3])
def test_pcgc_with_oversampled_cases(population, tmp_path, covariate_share):
    rng, found = np.random.default_rng(4), []
    # A genome this short needs its LD broken up, or its genetic values are far from normal.
    calls, places = (
        rng.permuted(population.calls, axis=1),
        (population.chromosome, population.position),
    )
    panel = scenarios.write_plink(tmp_path / "panel", calls[:, :1000], *places, "R")
    for seed, values in enumerate(scenarios.values_by_piece(calls, 4, 60, rng)):
        own, status, covariate = scenarios.ascertained(
            calls, values, 0.4, covariate_share, 0.02, 800, rng
        )
        study = scenarios.write_plink(tmp_path / "study", own, *places)
        # Once is enough to see that the default chooses it.
        options = {"estimator": "pcgc" if seed else None, "seed": seed, "threads": 1}
        row = estimate_heritability(
            study, status, ref_bfile=panel, covar=covariate, prevalence=0.02, **options
        ).row()
        assert row.estimator == "pcgc"
        found.append([row.h2_liability, row.h2_liability_se])
    assert_calibrated(np.array([found]), 0.4, allowance=0.05)


@pytest.mark.parametrize("covariate", ["normal", "binary"])
def test_the_liability_scale_is_the_same_by_either_route(population, tmp_path, covariate):
    """A population sample of prevalence 0.3, with 40% of the liability in a covariate."""
    rng, calls = np.random.default_rng(8), population.calls[::4]
    places = population.chromosome[::4], population.position[::4]
    study = scenarios.write_plink(tmp_path / "s", calls[:, :1500], *places)
    genetic = scenarios.genetic_values(calls, rng.normal(size=(len(calls), 60)))[:1500]
    x = rng.normal(size=1500) if covariate == "normal" else np.resize([-1.0, 1.0], 1500)
    liability = 0.4**0.5 * x[:, None] + 0.3**0.5 * (genetic + rng.normal(size=genetic.shape))
    status = 1.0 * (liability > np.quantile(liability, 0.7))
    rows = estimate_heritability(
        study, status, covar=x, prevalence=0.3, estimator="spectral,pcgc"
    ).rows
    found = by_estimator(rows, ("h2_liability", "h2_liability_se", "h2"))
    for name in ("spectral", "pcgc"):
        assert_calibrated(found[name][None], 0.3)
    gaps = found["spectral"][:, 2] - found["pcgc"][:, 2]
    assert abs(gaps.mean()) < 3 * gaps.std() / np.sqrt(len(gaps))


@pytest.mark.parametrize("size", [40, 600])
def test_local(population, tmp_path, size):
    rng, found = np.random.default_rng(5), []
    own = population.calls[:size]
    regions = write_rows(
        tmp_path / "r.bed",
        [[c, 0, population.position[at + size - 1]] for c, at in ((1, 0), (2, 600))],
    )
    for seed in range(5):
        study, files = scenarios.write_cohort(tmp_path, population, EVERY, 1000, 3000, rng)
        genetic = scenarios.genetic_values(
            own, scenarios.effects_for(own, ["low-ld", "high-ld"], 40, rng)
        )
        traits, covariates = scenarios.traits_from(genetic[study], 0.15, rng)
        entries = estimate_local(
            pheno=traits, covar=covariates, regions=regions, seed=seed, **files
        ).regions
        found.append(by_estimator(entry.row for entry in entries)["spectral"].reshape(2, 80, 3))
    signal, null = np.transpose(found, (1, 0, 2, 3))
    assert_calibrated(signal, 0.15)
    assert_rejects_one_in_twenty(null[..., 2])


@pytest.mark.parametrize(
    ("ld", "shared_samples"), [*product(["weighted"], [1000, 500, 0]), ("banded", 500)]
)
def test_correlate(population, ld_scores, tmp_path, ld, shared_samples):
    rng, found, total = np.random.default_rng(6), [], 2000 - shared_samples
    for seed in range(5):
        study, files = scenarios.write_cohort(tmp_path, population, EVERY, total, 1000, rng)
        effects = scenarios.effects_for(population.calls, ["low-ld"], 32, rng, ld_scores)
        first, other = np.split(scenarios.genetic_values(population.calls, effects), 2, axis=1)
        other = other - first * np.mean(first * other, axis=0)
        genetic = [first[study], (0.6 * first + 0.8 * other / other.std(axis=0))[study]]
        # The shared environment pulls the other way, so any leak would show.
        shared = rng.normal(size=(total, 16))
        pair = [
            np.sqrt(0.5) * g + 0.5 * (sign * shared + rng.normal(size=g.shape))
            for g, sign in zip(genetic, (1, -1), strict=True)
        ]
        pair[0][1000:], pair[1][: total - 1000] = np.nan, np.nan
        rows = estimate_correlation(
            pheno=np.hstack(pair), estimator="spectral", seed=seed, ld=ld, probes=24, **files
        ).correlations
        rows = [row for row in rows if int(row.trait2[5:]) - int(row.trait1[5:]) == 16]
        assert {(row.n1, row.n2, row.n_both) for row in rows} == {(1000, 1000, shared_samples)}
        found.append([[row.rg, row.rg_se, row.gcov, row.gcov_se] for row in rows])
    assert_calibrated(np.array(found), 0.6, allowance=0.05)
    assert_calibrated(np.array(found)[..., 2:], 0.3)


def test_pcs_remove_stratification(both, tmp_path):
    rng, people = np.random.default_rng(7), slice(PEOPLE - 500, PEOPLE + 500)
    study = scenarios.write_plink(
        tmp_path / "study", both.calls[:, people], both.chromosome, both.position
    )
    traits = rng.normal(size=(1000, 40)) + np.repeat([0, 1], 500)[:, None]
    raw, adjusted = (estimate_heritability(study, traits, pcs=pcs) for pcs in (0, 2))
    assert "relatives_or_structure" in codes(raw) - codes(adjusted)
    assert raw.row().caution == "relatives_or_structure,trait_follows_ancestry"
    assert adjusted.row().caution == ""
    assert "--pcs 10" in message(raw, "relatives_or_structure")
    before, after = (
        by_estimator(result.rows)["spectral"][:, 0].mean() for result in (raw, adjusted)
    )
    assert before > 0.15 and abs(after) < before / 4
