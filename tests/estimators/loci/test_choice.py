"""The shortlist and its confirmation, against least squares that are written out."""

import numpy as np
import pytest

from zeroest_cli.estimators.core.design import Design, Shortlist
from zeroest_cli.estimators.loci.confirm import confirm
from zeroest_cli.estimators.loci.shortlist import (
    MOST_LOCI,
    RoughFilter,
    bonferroni_bound,
    candidates,
    shortlist,
)

N, BOUND = 600, bonferroni_bound(10_000)
DESIGN, NO_FILTER = Design.centring(N), RoughFilter.of(None, N)


def standard(values):
    values = values - values.mean(axis=0)
    return values / values.std(axis=0, ddof=1)


def listed(response, columns):
    count = columns.shape[1]
    variants, columns = np.arange(count), columns.astype(np.float32)
    return shortlist(DESIGN, response, NO_FILTER, variants, columns, np.zeros(count), BOUND)


def confirmed(response, columns, covariance=None, h=1e-3):
    """All the columns are on the shortlist, with rough effects that are far off."""
    count = columns.shape[1]
    variants, rivals = np.arange(count), [np.array([k]) for k in range(count)]
    short = Shortlist(response, variants, columns, np.full(count, 0.1), 0 * variants, rivals, BOUND)
    block = np.c_[short.rest, columns]
    filtered = block if covariance is None else np.linalg.solve(covariance, block)
    return confirm(short, filtered, h, h, N - 1), block


def test_the_rough_filter_is_the_inverse_of_its_covariance():
    rng = np.random.default_rng(0)
    vectors = np.linalg.qr(rng.normal(size=(40, 3)))[0]
    gains, design = np.array([9.0, 2, 0.5]), Design.centring(30)
    kept = design.project(vectors[:30])
    inverse = np.linalg.inv(np.eye(30) + kept * gains @ kept.T)
    rough = RoughFilter(vectors[:30], gains).within(design)
    np.testing.assert_allclose(rough.times(np.eye(30), 1), inverse, atol=1e-5)
    np.testing.assert_allclose(rough.times(rough.times(np.eye(30), 0.5), 0.5), inverse, atol=1e-5)


def test_one_wide_peak_does_not_fill_the_candidates():
    shares = np.zeros(5000)
    shares[:200], shares[3000] = np.linspace(0.5, 0.3, 200), 0.05
    chosen = candidates(shares, 2000, 48)
    assert len(chosen) == 48 and {0, 3000} <= set(chosen.tolist())
    assert not len(candidates(shares / 100, 2000, 48))


def test_the_shortlist_has_the_loci_and_not_their_neighbours_or_copies():
    rng = np.random.default_rng(0)
    columns = standard(rng.normal(size=(N, 30)))
    columns[:, 1] = standard(columns[:, 4] + 0.5 * columns[:, 1])
    columns[:, 20] = columns[:, 9]
    response = standard(columns[:, [4, 9, 12]] @ [1, 0.6, 0.05] + rng.normal(size=N))
    short = listed(response, columns)
    assert short.variants.tolist() == [4, 9]
    assert [rivals.tolist() for rivals in short.rivals] == [[4], [9, 20]]
    expected = np.linalg.lstsq(columns[:, [4, 9]], response, rcond=None)[0]
    np.testing.assert_allclose(short.effects, expected, rtol=1e-4)
    assert listed(standard(rng.normal(size=N)), columns) is None


def test_a_trait_that_loci_explain_wholly_ends_the_list():
    columns = standard(np.random.default_rng(0).normal(size=(N, 30)))
    assert listed(columns[:, 7], columns).variants.tolist() == [7]
    assert len(listed(standard(columns @ 0.85 ** np.arange(30)), columns).variants) == MOST_LOCI


def test_the_effects_are_those_of_generalised_least_squares():
    rng = np.random.default_rng(0)
    families = np.kron(np.eye(N // 6), np.ones((6, 6)))
    covariance, columns = 0.4 * families + 0.6 * np.eye(N), standard(rng.normal(size=(N, 3)))
    noise = np.linalg.cholesky(covariance) @ rng.normal(size=N)
    response = standard(columns @ [0.8, 0, 0.5] + noise)
    (loci, mix, _), block = confirmed(response, columns, covariance, h=0.4)

    kept = columns[:, [0, 2]]
    filtered = np.linalg.solve(covariance, kept)
    effects = np.linalg.solve(filtered.T @ kept, filtered.T @ response)
    assert loci.variants.tolist() == [0, 2]
    np.testing.assert_allclose(loci.effects, effects)
    np.testing.assert_allclose(block @ mix, response - kept @ effects, atol=1e-9)
    assert loci.shares.sum() == pytest.approx(np.var(kept @ effects, ddof=1))
    assert loci.left == pytest.approx(np.var(response - kept @ effects, ddof=1))


@pytest.mark.parametrize(("share", "is_locus"), [(0.045, False), (0.06, True)])
def test_a_locus_needs_a_twentieth_of_the_variance(share, is_locus):
    column, noise = standard(
        np.linalg.qr(standard(np.random.default_rng(0).normal(size=(N, 2))))[0]
    ).T
    response = share**0.5 * column + (1 - share) ** 0.5 * noise
    assert (confirmed(response, column[:, None])[0] is not None) == is_locus


def test_an_outlier_that_carries_a_rare_allele_is_no_locus():
    response, column = np.random.default_rng(0).normal(size=N), 1.0 * (np.arange(N) < 5)
    response[0] = 25
    response, columns = standard(response), standard(column)[:, None]
    assert listed(response, columns) and confirmed(response, columns)[0] is None


def test_six_carriers_who_are_all_cases_are_no_stronger_evidence_than_their_chance():
    """With a tenth of cases, that is 1e-6 for one variant, and so 0.01 among 10,000."""
    columns = standard(1.0 * (np.arange(N) < 6))[:, None]
    assert confirmed(standard(1.0 * (np.arange(N) < N / 10)), columns)[0].loci.p > 0.01
    normal = np.random.default_rng(0).normal(size=N) + 3.5 * (np.arange(N) < 6)
    assert confirmed(standard(normal), columns)[0].loci.p < 1e-6
