"""Traits whose samples are alike share their probes, and lose nothing by it."""

import numpy as np
import pytest

from benchmarks import scenarios
from tests.support import Data, assert_calibrated, assert_same, numbers, plan_with
from zeroest_cli.study.phenotypes import lending
from zeroest_cli.study.phenotypes.traits import Trait


def patterns(sizes, samples=5000):
    return [[Trait("t", np.where(np.arange(samples) < size, 0, np.nan))] for size in sizes]


def test_a_set_borrows_from_the_two_around_it():
    sizes = [3100, 3000, 3300, 4900, 3400, 490, 480, 470, 3500, 3600, 3700]
    found = lending.find_lenders(patterns(sizes), np.ones(5000), least_samples=500)
    assert {sizes[k]: [sizes[lender] for lender, _ in own] for k, own in found.items()} == {
        3100: [3000, 3300],
        3400: [3300, 3600],
        3500: [3300, 3600],
    }
    for k, own in found.items():
        assert sum(share * sizes[lender] for lender, share in own) == pytest.approx(sizes[k])


def test_sets_with_an_unusual_diagonal_keep_their_own_probes():
    alike, diagonal = patterns([3000, 3100, 3200]), np.ones(5000)
    assert lending.find_lenders(alike, diagonal, least_samples=500)
    assert not lending.find_lenders(
        alike, diagonal + 0.05 * (np.arange(5000) > 3200), least_samples=500
    )


def sharing(**more):
    """As in a job that is large enough to share probes."""
    return plan_with(share_probes=True, least_sharing_samples=500, **more)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return Data.simulate(
        tmp_path_factory.mktemp("lending"), samples=900, variants=3000, chromosomes=6
    )


def with_gaps(calls, count, seed):
    """The higher a sample's genetic value for another trait, the likelier that it is missing."""
    rng = np.random.default_rng(seed)
    genetic = scenarios.genetic_values(calls, rng.normal(size=(len(calls), count)))
    lost = rng.random(genetic.shape) < (np.roll(genetic, 1, axis=1) > 0) * rng.uniform(
        0.1, 0.3, count
    )
    return np.where(lost, np.nan, genetic + rng.normal(size=genetic.shape))


def borrowers(result):
    return result.diagnostics["sample_sets_borrowing_probes"]


@pytest.mark.slow
def test_borrowed_probes_give_what_a_traits_own_would(cohort):
    pheno = with_gaps(cohort.study().calls, 8, 0)
    shared = cohort.estimate(pheno=pheno, probes=300, planner=sharing())
    alone = cohort.estimate(pheno=pheno, probes=300)
    assert borrowers(shared) >= 5 and not borrowers(alone)
    found, expected = (
        np.vstack([numbers(result), [(t.reml_h2, t.reml_h2_se) for t in result.traits]])
        for result in (shared, alone)
    )
    # Two draws of 300 probes would differ by under 0.08 of a standard error.
    assert np.all(np.abs(found - expected)[:, 0] < 0.1 * expected[:, 1])
    np.testing.assert_allclose(found[:, 1], expected[:, 1], rtol=0.03)


@pytest.mark.slow
def test_coverage(cohort):
    calls, runs = cohort.study().calls, []
    for seed in range(6):
        result = cohort.estimate(pheno=with_gaps(calls, 50, seed), seed=seed, planner=sharing())
        assert borrowers(result) > 40
        runs.append(numbers(result).reshape(50, 2, 2))
    for estimator in range(2):
        assert_calibrated(np.array(runs)[:, :, estimator], 0.5)


@pytest.mark.slow
def test_batches_change_nothing(cohort):
    pheno = with_gaps(cohort.study().calls, 6, 0)
    together = cohort.estimate(pheno=pheno, planner=sharing())
    assert borrowers(together)
    assert_same(cohort.estimate(pheno=pheno, planner=sharing(batch_columns=1)), together)


def test_nothing_is_shared_across_ancestries(cohort, tmp_path):
    study = cohort.study()
    pheno = with_gaps(study.calls, 6, 0)
    study.calls[::10, ::2] = 2 - study.calls[::10, ::2]
    two = study.write(tmp_path / "two")
    assert not borrowers(cohort.estimate(bfile=two, pheno=pheno, pcs=2, planner=sharing()))
