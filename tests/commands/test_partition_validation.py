"""A small, seeded version of the validation of `partition`, on coalescent genotypes."""

import numpy as np
import pytest

from benchmarks import coalescent, scenarios
from benchmarks.validate_partition import (
    by_category,
    draw_categories,
    variances_for,
    write_annotations,
)
from tests.support import assert_calibrated, assert_rejects_one_in_twenty
from zeroest_cli import estimate_partition
from zeroest_cli.simulation.effects import draw_effects

pytestmark = pytest.mark.slow

TRAITS = 150


@pytest.fixture(scope="module")
def population():
    return coalescent.simulate([1, 2], 1200, True, 1500, length=4_000_000)


@pytest.fixture(scope="module")
def fit(population, tmp_path_factory):
    """Gives the two large categories' true shares, and (traits, categories, columns)."""
    folder, calls = tmp_path_factory.mktemp("partition"), population.calls
    scores = scenarios.ld_scores(calls)
    categories = draw_categories(scores, np.random.default_rng(0))[:2]
    study = scenarios.write_plink(folder / "s", calls, population.chromosome, population.position)
    annot = write_annotations(folder / "a", "ab", categories)

    def run(architecture, factors, h2=0.5, **options):
        rng = np.random.default_rng(1)
        variances = variances_for(architecture, factors, categories, scores)
        effects = draw_effects(architecture, np.sqrt(variances), TRAITS, rng)
        traits, covariates = scenarios.traits_from(
            scenarios.genetic_values(calls, effects), h2, rng
        )
        options |= {"annot": annot, "estimator": "spectral", "threads": 1}
        found = by_category(estimate_partition(study, traits, covar=covariates, **options))
        weights = effects**2 if architecture == "sparse" else variances[:, None]
        return (categories @ weights / weights.sum(axis=0)).T, found

    return run


def assert_shares(truth, found):
    for k, share in enumerate(truth[0]):
        assert_calibrated(found[None, :, k], share, allowance=0.02 / share)
        assert_calibrated(found[None, :, k, 3:], share / 2, allowance=0.02 / share)


@pytest.mark.parametrize("architecture", ["low-ld", "high-ld"])
def test_enriched_shares_are_right_with_no_baseline_given(fit, architecture):
    assert_shares(*fit(architecture, (6, 2)))


def test_sitting_in_low_ld_adds_to_a_share_but_to_no_coefficient(fit):
    truth, found = fit("low-ld", (1, 1))
    assert_shares(truth, found)
    assert_calibrated(found[..., 5:], 0)
    # With no baseline the same traits mislead.
    assert fit("low-ld", (1, 1), ld="none")[1][:, 1, 0].mean() > truth[0, 1] + 0.03


@pytest.mark.parametrize(("architecture", "h2"), [("even", 0.5), ("high-ld", 0.5), ("even", 0)])
def test_one_in_twenty_enrichments_is_false(fit, architecture, h2):
    truth, found = fit(architecture, None, h2)
    assert_rejects_one_in_twenty(found[..., 2])
    assert_calibrated(found[None, :, 0, 3:], h2 * truth[0, 0], allowance=0.1)


def test_ten_causal_variants_widen_the_errors(fit):
    truth, found = fit("sparse", (1, 1))
    assert np.mean(np.abs(found[..., 0] - truth) < 1.96 * found[..., 1]) > 0.92


def test_oversampled_cases_with_a_strong_covariate(population, tmp_path):
    rng, found = np.random.default_rng(4), []
    # A genome this short needs its LD broken up, or its genetic values are far from normal.
    calls = rng.permuted(population.calls[::3], axis=1)
    places = population.chromosome[::3], population.position[::3]
    for seed, values in enumerate(scenarios.values_by_piece(calls, 4, 30, rng)):
        values[:2] *= np.sqrt(3 * values[2:].var(axis=1).sum() / values[:2].var(axis=1).sum())
        own, status, covariate = scenarios.ascertained(calls, values, 0.4, 0.3, 0.02, 800, rng)
        study = scenarios.write_plink(tmp_path / "study", own, *places)
        options = {"prevalence": 0.02, "by": "chr", "estimator": "pcgc", "seed": seed, "threads": 1}
        result = estimate_partition(study, status, covar=covariate, **options)
        first, total = result.partition[0], result.diagnostics["joint_fit"]["PHENO1"]["h2"]
        found.append([first.share_h2, first.share_h2_se, first.h2_liability, first.h2_liability_se])
        assert total == pytest.approx(result.row().h2, abs=result.row().h2_se)
    assert_calibrated(np.array([found]), 0.75)
    assert_calibrated(np.array([found])[..., 2:], 0.3, allowance=0.05)
