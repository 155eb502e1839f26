"""Bias, coverage and false findings with more components, by small seeded simulations."""

import numpy as np
import pytest

from benchmarks import designs
from tests.mixed_models import Trial
from tests.support import assert_calibrated, assert_rejects_one_in_twenty, codes, message
from zeroest_cli import estimate_correlation, estimate_partition

pytestmark = pytest.mark.slow

FAMILY = 3


@pytest.fixture(scope="module")
def unrelated(tmp_path_factory):
    return Trial.simulate(tmp_path_factory.mktemp("unrelated"), samples=240, variants=320)


@pytest.fixture(scope="module")
def families(tmp_path_factory):
    folder = tmp_path_factory.mktemp("families")
    return Trial.simulate(folder, FAMILY, samples=300, variants=1200)


@pytest.mark.parametrize("design", ["households", "groups", "quantity", "plots", "dominance"])
def test_shares_are_right_with_effects_in_low_ld(unrelated, design):
    traits = 12 if design == "plots" else 30  # It has over twice as many records.
    options, truth = getattr(designs, design)(unrelated.draws("low-ld", traits))
    found = designs.by_component(unrelated.estimate(**options))
    for name, share in truth.items():
        assert_calibrated(found[name][None], share, allowance=0.02 / share)
    if design in ("groups", "quantity"):
        assert found["gxe"][:, 3].mean() < found["gxe"][:, 0].mean() - 0.02


def test_unequal_noise_is_no_interaction(unrelated):
    options, _ = designs.groups_alike(unrelated.draws("high-ld", traits=60))
    result = unrelated.estimate(**options)
    gxe, correlations = designs.by_component(result)["gxe"], result.measures[3::4]
    assert_rejects_one_in_twenty(np.array([row.p_one for row in correlations]))
    assert all((row.high < 1) == (row.p_one < 0.025) for row in correlations if row.value < 1)
    assert_rejects_one_in_twenty(gxe[:, 2])
    assert abs(gxe[:, 0].mean()) < 3 * gxe[:, 0].std() / np.sqrt(len(gxe))


def test_a_change_of_scale_has_a_correlation_of_one(unrelated):
    draws, doubled = unrelated.draws(traits=30), np.arange(240) % 2
    values = (1 + doubled[:, None]) * (0.7**0.5 * draws.additive() + 0.3**0.5 * draws.noise())
    result = unrelated.estimate(pheno=draws.table(values, site=doubled), gxe="site")
    found = np.array([[row.value, row.se] for row in result.measures]).reshape(30, 3, 2)
    for measure, truth in enumerate([0.7, 0.7, 1]):
        assert_calibrated(found[None, :, measure], truth)


def test_cages_are_kept_out_of_h2_and_of_a_genetic_covariance(families, tmp_path):
    """Families are caged together, and the two traits of a pair share the cage's effect."""
    draws, cage, pairs = families.draws(traits=30), np.arange(300) // FAMILY, tmp_path / "pairs"
    genetic, of_cage = 0.5**0.5 * draws.additive(), draws.noise()[cage, :15].repeat(2, axis=1)
    table = draws.table(genetic + 0.35**0.5 * of_cage + 0.15**0.5 * draws.noise(), cage=cage)
    pairs.write_text("".join(f"y{k} y{k + 1}\n" for k in range(0, 30, 2)))
    result = families.estimate(estimate_correlation, pheno=table, pairs=pairs, random="cage")
    assert_calibrated(np.array([[[row.h2, row.h2_se] for row in result.rows]]), 0.5)
    found = np.array([[[row.gcov, row.gcov_se] for row in result.correlations]])
    found[0, :, 0] -= np.mean(genetic[:, ::2] * genetic[:, 1::2], axis=0)
    assert_calibrated(found, 0)
    ignoring = families.estimate(estimate_correlation, pheno=table, pairs=pairs)
    assert np.mean([row.gcov for row in ignoring.correlations]) > 0.15
    assert "name that column in --random" in message(ignoring, "relatives_or_structure")
    assert "--random" not in message(result, "relatives_or_structure")


def test_cages_are_kept_out_of_a_partition(families):
    draws, cage = families.draws(traits=12), np.arange(300) // FAMILY
    first = Trial(families.prefix, families.calls[: len(families.calls) // 3]).draws(traits=12)
    values = 0.4**0.5 * first.additive() + 0.4**0.5 * draws.noise()[cage] + 0.2**0.5 * draws.noise()
    options = {"pheno": draws.table(values, cage=cage), "random": "cage", "by": "chr"}
    result = families.estimate(estimate_partition, **options)
    found = np.array([[row.h2, row.h2_se] for row in result.partition]).reshape(12, 2, 2)
    assert_calibrated(found[None, :, 0], 0.4)
    assert_calibrated(found[None, :, 1], 0)
    assert "not_settled" not in codes(result)
