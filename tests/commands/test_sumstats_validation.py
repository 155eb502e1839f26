"""Small, seeded versions of the validation of `zeroest sumstats`."""

import numpy as np
import pytest

from benchmarks import scenarios
from tests.gwas import regress, write
from tests.support import Data, assert_calibrated, assert_rejects_one_in_twenty, numbers
from zeroest_cli import estimate_from_sumstats

SAMPLES, COHORTS = 2500, 2


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    folder = tmp_path_factory.mktemp("people")
    return Data.simulate(folder, samples=8000, variants=2000, chromosomes=4).study()


def analysed(folder, people, traits, cohort, **options):
    """A panel of 400, whose noise the weights would follow by several percent."""
    order = np.random.default_rng(cohort).permutation(8000)
    tables = regress(people.samples(order[:SAMPLES]), traits[order[:SAMPLES]])
    files = [
        write(folder / str(k), own, "SNP=id A1=a1 A2=a2 Z=z N=n") for k, own in enumerate(tables)
    ]
    panel = people.samples(order[-400:]).write(folder / "panel")
    return estimate_from_sumstats(files, panel, threads=1, **options)


def traits_from(genetic, rng, h2=0.5):
    return np.sqrt(h2) * genetic + np.sqrt(1 - h2) * rng.normal(size=genetic.shape)


def test_h2_whatever_the_architecture(people, tmp_path):
    rng, kinds, calls = np.random.default_rng(0), [*scenarios.BY_LD, "rare"], people.calls
    found = []
    for cohort in range(COHORTS):
        genetic = scenarios.genetic_values(calls, scenarios.effects_for(calls, kinds, 30, rng))
        result = analysed(tmp_path, people, traits_from(genetic, rng), cohort)
        found.append(numbers(result).reshape(len(kinds), 30, 2))
        assert np.mean([bool(row.caution) for row in result.rows]) < 0.1
    for own in np.moveaxis(found, 1, 0):
        assert abs(own[..., 0].mean() - 0.5) < 0.02 * 0.5 + 3 * scenarios.mean_error(own[..., 0])
    assert_calibrated(np.reshape(found, (COHORTS, -1, 2)), 0.5, 0.01)


def test_p_with_no_heritability(people, tmp_path):
    result = analysed(tmp_path, people, np.random.default_rng(1).normal(size=(8000, 200)), 0)
    assert_rejects_one_in_twenty(np.array([row.p for row in result.rows]))
    assert 0.85 < numbers(result)[:, 1].mean() / numbers(result)[:, 0].std() < 1.2
    intercepts = np.array([[[row.intercept, row.intercept_se] for row in result.rows]])
    assert_calibrated(intercepts, 1, 0)


@pytest.mark.parametrize("architecture", ["even", "low-ld"])
def test_rg_in_the_same_people(people, tmp_path, architecture):
    """Every pair's genes correlate by about 0.3, and its environments by 0.8."""
    rng = np.random.default_rng(2)
    effects = scenarios.effects_for(people.calls, [architecture], 17, rng)
    effects = np.sqrt(0.3) * effects[:, :1] + np.sqrt(0.7) * effects[:, 1:]
    genetic, noise = scenarios.genetic_values(people.calls, effects), rng.normal(size=(8000, 17))
    traits = genetic + np.sqrt(0.8) * noise[:, :1] + np.sqrt(0.2) * noise[:, 1:]
    pairs = analysed(tmp_path, people, traits, 0, rg=True).correlations
    errors = np.array([pair.rg for pair in pairs]) - np.corrcoef(genetic.T)[np.triu_indices(16, 1)]
    spread = np.mean([pair.rg_se for pair in pairs])
    # The pairs share their traits, so they are worth only a few independent ones.
    assert abs(errors.mean()) < 0.03 + spread and 0.4 * spread < errors.std() < 1.3 * spread < 0.17
    assert np.mean([pair.intercept for pair in pairs]) == pytest.approx((0.3 + 0.8) / 2, abs=0.06)


def test_a_category_in_low_ld_is_not_mistaken_for_the_architecture(people, tmp_path):
    rng, scores = np.random.default_rng(3), scenarios.ld_scores(people.calls)
    members = rng.random(2000) < np.where(scores < np.median(scores), 0.5, 0.1)
    variances = (1 + 2 * members) / scores
    effects = np.sqrt(variances)[:, None] * rng.normal(size=(2000, 80))
    traits = traits_from(scenarios.genetic_values(people.calls, effects), rng)
    np.savetxt(annot := tmp_path / "annot", members, "%d", header="low", comments="")
    rows = analysed(tmp_path, people, traits, 0, annot=annot).partition
    found = np.array([[[row.share_h2, row.share_h2_se] for row in rows]])
    assert_calibrated(found, variances[members].sum() / variances.sum())
