"""Genotypes as real studies have them: very rare, merged from arrays, inbred, coded either way."""

import numpy as np
import pytest

from benchmarks import classical, scenarios
from tests.support import Plink, assert_calibrated, assert_same, codes, example, message, numbers
from zeroest_cli import estimate_correlation, estimate_heritability

BOTH = pytest.mark.parametrize("ld", ["weighted", "banded"])
TOO_RARE = "fewer than {} copies of the minor allele (--mac)"


@pytest.fixture(scope="module")
def clean():
    """Half of the example, and traits of h2 = 0.5 on it."""
    study, rng = example.study(), np.random.default_rng(0)
    calls = study.calls[:1100, :1000]
    genetic = scenarios.genetic_values(calls, rng.normal(size=(len(calls), 100)))
    return Plink(calls, study.bim[:1100], study.fam[:1000]), scenarios.traits_from(
        genetic, 0.5, rng
    )


def fit(prefix, traits, **options):
    values, covariates = traits
    return estimate_heritability(prefix, values, covar=covariates, estimator="spectral", **options)


@pytest.mark.slow
@BOTH
def test_variants_with_a_few_carriers_do_not_move_h2(clean, tmp_path, ld):
    (study, traits), rng = clean, np.random.default_rng(0)
    carriers = rng.choice([1, 1, 1, 2, 2, 3, 5], (len(study.bim), 1))
    rare = rng.permuted(np.arange(len(study.fam)) < carriers, axis=1)
    beside = [[c, f"{name}r", 0, int(at) + 1, *alleles] for c, name, _, at, *alleles in study.bim]
    prefix = Plink(np.vstack([study.calls, rare]), study.bim + beside, study.fam).write(
        tmp_path / "s"
    )
    result = fit(prefix, traits, ld=ld)
    assert result.counts["variants"].dropped[TOO_RARE.format(5)] >= np.sum(carriers < 5)
    assert_calibrated(numbers(result)[None], 0.5)
    if ld == "banded":
        assert numbers(fit(prefix, traits, ld=ld, mac=0))[:, 0].mean() > 0.55


def test_mac_counts_the_rarer_allele_and_spares_plain_reml(small):
    copies = small.study().calls.sum(axis=1)
    copies = np.minimum(copies, 2 * 301 - copies)
    for options, least in (({}, 5), ({"mac": 20}, 20), ({"ld": "none"}, 1)):
        assert small.estimate(**options).row().variants == np.sum(copies >= least)
    assert np.sum(copies < 5) > 0


@pytest.mark.slow
@BOTH
def test_variants_typed_in_a_tenth_of_the_samples_do_not_lower_h2(clean, tmp_path, ld):
    study, traits = clean
    calls = study.calls.copy()
    calls[np.arange(len(calls)) % 72 < 2, 100:] = np.nan
    prefix = Plink(calls, study.bim, study.fam).write(tmp_path / "s")
    result = fit(prefix, traits, ld=ld)
    assert ("poorly_called_variants" in codes(result)) == (ld == "banded")
    assert_calibrated(numbers(result)[None], 0.5)
    if ld == "banded":
        kept = numbers(fit(prefix, traits, ld=ld, geno=1))[None, :, 0]
        assert kept.mean() < 0.97 * 0.5 - 3 * scenarios.mean_error(kept)


@pytest.mark.parametrize("ld", ["weighted", "banded", "none"])
def test_which_allele_is_counted_does_not_matter(small, tmp_path, ld):
    study = small.study().with_missing(0.005)
    study.calls[3, :] = np.resize([0, 1, 2, 1], 301)
    study.calls[3, -1] = 1  # Neither allele is the minor one.
    plain = study.write(tmp_path / "plain")
    for j in range(1, 700, 2):
        study.bim[j][4:], study.calls[j] = study.bim[j][:3:-1], 2 - study.calls[j]
    options = {"ld": ld, "probes": 16, "estimator": "spectral,naive,selection"}
    first, second = (
        small.estimate(estimate_correlation, bfile=prefix, **options)
        for prefix in (plain, study.write(tmp_path / "swapped"))
    )
    assert_same(first, second)
    assert first.correlations[0].rg == pytest.approx(second.correlations[0].rg, abs=1e-4)


@pytest.fixture(scope="module")
def lines(tmp_path_factory):
    """Inbred lines from groups of very unequal size and diversity, with traits of h2 = 0.5."""
    rng, variants, groups = np.random.default_rng(0), 3000, []
    for size, diversity in ((170, 0.008), (50, 0.03), (20, 0.4)):
        founder = rng.random((variants, 1)) < 0.3
        groups.append(2 * (founder ^ (rng.random((variants, size)) < diversity)))
    calls = np.hstack(groups)
    calls = calls[calls.std(axis=1) > 0]
    places = 1 + np.arange(len(calls)) // 300, 50_000 * np.arange(len(calls))
    prefix = scenarios.write_plink(tmp_path_factory.mktemp("lines") / "s", calls, *places)
    genetic = scenarios.genetic_values(calls, rng.normal(size=(len(calls), 200)))
    return prefix, calls, *scenarios.traits_from(genetic, 0.5, rng)


@pytest.mark.parametrize("ld", ["weighted", "none"])
def test_errors_are_honest_in_a_structured_panel(lines, ld):
    prefix, _, traits, covariates = lines
    result = estimate_heritability(prefix, traits, covar=covariates, ld=ld, estimator="spectral")
    assert_calibrated(numbers(result)[None], 0.5)
    assert "relatives_or_structure" in codes(result) and "whitening_unstable" not in codes(result)


@pytest.mark.parametrize("probes", [None, 48])
def test_plain_reml_is_exact_in_a_structured_panel(lines, probes):
    prefix, calls, traits, covariates = lines
    expected = classical.reml(calls, traits[:, :20], covariates)
    options = {"covar": covariates, "estimator": "spectral", "probes": probes}
    found, errors = numbers(estimate_heritability(prefix, traits[:, :20], ld="none", **options)).T
    assert (np.abs(found - expected) < (0.1 * errors if probes else 0.001)).all()
    beside = estimate_heritability(prefix, traits[:, :20], mac=0, **options).traits
    assert (np.abs([trait.reml_h2 for trait in beside] - expected) < 0.1 * errors).all()


def test_the_whitening_says_when_it_is_unstable(lines, small):
    prefix, _, traits, _ = lines
    banded = estimate_heritability(prefix, traits[:, 0], ld="banded")
    assert "whitening_unstable" in banded.row().caution
    assert "give --ld weighted" in message(banded, "whitening_unstable")
    mixed = estimate_heritability(prefix, traits[:, 0], estimator="spectral,eigenprism")
    assert ["whitening_unstable" in row.caution for row in mixed.rows] == [False, True]
    assert "--ld" not in message(mixed, "whitening_unstable")
    assert "whitening_unstable" not in codes(small.estimate(ld="banded", ref_bfile=None))


def test_a_few_passes_give_reml_no_false_peak_at_one():
    """Weak traits settle in three steps, which say nothing of the likelihood near h2 = 1."""
    signal = example.traits()[:, :1] / example.traits()[:, 0].std()
    noise = np.random.default_rng(0).normal(size=(len(signal), 120))
    traits = signal * np.repeat([0, 0.3, 0.5], 40) + noise
    result = estimate_heritability(
        example.prefix, traits, ld="none", estimator="spectral", probes=8
    )
    assert numbers(result)[:, 0].max() < 0.25  # The signal is a fifth of the variance at most.
