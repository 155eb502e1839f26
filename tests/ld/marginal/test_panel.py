"""A panel's squared correlations, against whole matrices."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import Plink, counted, engine_with
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld import windows
from zeroest_cli.ld.marginal import far
from zeroest_cli.ld.marginal.contrasts import contrasts
from zeroest_cli.ld.marginal.near import NearLd
from zeroest_cli.ld.marginal.panel import SETS_AT_ONCE, PanelLd, task_bytes
from zeroest_cli.ld.marginal.set_weights import Responses
from zeroest_cli.ld.marginal.subsampling import Subsampling

EVERYTHING = np.ones(900, bool)


@pytest.fixture(scope="module")
def calls(gwas):
    found = Plink.read(gwas.panel).calls
    return found[np.minimum(found.sum(axis=1), 1000 - found.sum(axis=1)) > 15][:900]


def scaled(calls):
    group = counted(calls)
    return ScaledGenotypes.of(group, *group.moments.standardising)


def adjusted(calls):
    n = calls.shape[1]
    return ((n - 1) * np.corrcoef(calls) ** 2 - 1) / (n - 2)


def planned(count, chromosomes=1):
    loci = np.arange(count) * chromosomes // count, 1000 * np.arange(count)
    (segment,) = windows.plan_segments(*loci, 1, chained=True)
    near = np.zeros((count, count), bool)
    for window in segment.windows:
        near[window.start : window.stop, window.span] = True
    return loci, segment.windows, near


def test_near_is_the_matrix_within_the_windows(calls):
    _, plan, near = planned(len(calls), 2)
    found = NearLd(scaled(calls), plan).times(np.eye(len(calls)))
    assert not near.all()
    np.testing.assert_allclose(found, adjusted(calls) * near, atol=2e-4)


def test_missing_calls_leave_the_scores_unbiased(calls):
    plan, ones = planned(len(calls))[1], np.ones((1, len(calls)))
    gaps = np.where(np.random.default_rng(0).random(calls.shape) < 0.2, np.nan, calls)
    whole, found = (NearLd(scaled(own), plan).times(ones).mean() for own in (calls, gaps))
    assert found == pytest.approx(whole, rel=0.03)


def test_the_weights_level_the_response_on_each_set(calls):
    _, plan, near = planned(len(calls))
    sets = np.array([np.ones(len(calls), bool), np.arange(len(calls)) % 3 == 0])
    scores, weights = NearLd(scaled(calls), plan).solve(sets)
    matrix = adjusted(calls) * near
    np.testing.assert_allclose(scores, sets @ matrix, atol=2e-3)
    assert (weights[~sets] == 0).all() and (weights >= 0).all()
    for chosen, own in zip(sets, weights, strict=True):
        assert np.abs(matrix @ own - 1)[chosen].mean() < 0.03


def test_far_sums_are_those_of_the_pairs_outside_the_windows(calls):
    near, n = planned(len(calls))[2], calls.shape[1]
    features = np.random.default_rng(0).random((3, len(calls)))
    found = far.far_sums(scaled(calls), features, near.argmax(axis=1))
    squares = (np.corrcoef(calls) ** 2 - 1 / (n - 1)) * ~near
    np.testing.assert_allclose(found.far, features @ squares @ features.T, atol=0.02)


def with_repeats(calls):
    """The last third copies the first, far beyond any window."""
    return np.vstack([calls[:600], calls[:300]])


def panel_ld(calls, loci, reach=1, threads=1, **limits):
    chromosome, position = loci
    engine = engine_with(threads=threads)
    return PanelLd(counted(calls), chromosome, position, reach, engine, Subsampling(**limits))


def far_and_responses(ld, chosen=EVERYTHING):
    everything, solved = ld.solve([EVERYTHING, chosen])
    far_ld = ld.fit_far(everything)
    return far_ld, Responses.of(solved, far_ld)


def test_far_ld_is_counted(calls):
    repeated = with_repeats(calls)
    far_ld, found = far_and_responses(panel_ld(repeated, planned(900)[0]))
    assert found.far_share > 0.3 and np.isnan(far_ld.unlinked)
    expected = (found.candidates @ adjusted(repeated)).mean(axis=1)
    # The solved weights are among the features. The tilted ones are only near them.
    assert found.to_candidates[0].mean() == pytest.approx(expected[0], rel=0.003)
    np.testing.assert_allclose(found.to_candidates.mean(axis=1), expected, rtol=0.04)


def test_the_panels_own_structure_is_taken_off(calls):
    """Duplicated samples raise every r^2 by about 1 / 500, on a chromosome and between two."""
    loci, doubled = planned(900, 3)[0], np.hstack([calls[:, :320]] * 2)
    plain_far, plain = far_and_responses(panel_ld(calls, loci, reach=1e6))
    related_far, related = far_and_responses(panel_ld(doubled, loci, reach=1e6))
    assert related_far.unlinked - plain_far.unlinked == pytest.approx(1 / 640, rel=0.15)
    assert abs(related.ld_scores.mean() - plain.ld_scores.mean()) < 0.3 * 300 / 640


def cut_in_three(monkeypatch):
    plan = planned(900)[1]
    segments = [windows._segment(plan, low, high) for low, high in ((0, 3), (3, 6), (6, 8))]
    monkeypatch.setattr("zeroest_cli.ld.marginal.panel.plan_segments", lambda *_, **__: segments)


def test_segments_and_pieces_agree_with_one_matrix(calls, monkeypatch):
    loci, chosen = planned(900)[0], np.arange(900) % 4 > 0
    _, expected = far_and_responses(panel_ld(calls, loci), chosen)
    cut_in_three(monkeypatch)
    cut = panel_ld(calls, loci, threads=2)
    far_ld, found = far_and_responses(cut, chosen)
    np.testing.assert_allclose(found.ld_scores, expected.ld_scores, atol=0.01)
    np.testing.assert_allclose(found.candidates, expected.candidates, atol=0.05)
    rows = np.vstack([np.ones(chosen.sum()), found.candidates[0]])
    pieces = list(cut.products(chosen, far_ld, lambda span: rows[:, span], 2))
    assert [piece.span.stop for piece in pieces] == [288, 576, 675]
    products = np.hstack([piece.rows for piece in pieces])
    np.testing.assert_allclose(products[0], found.ld_scores, atol=1e-4)
    # In a segment's margins, its own weights stand in for its neighbour's.
    np.testing.assert_allclose(products[1], found.to_candidates[0], atol=0.05)


def test_a_sets_weights_do_not_depend_on_its_turn(calls):
    ld = panel_ld(calls, planned(900)[0])
    masks = [np.arange(900) % step > 0 for step in range(2, SETS_AT_ONCE + 3)]
    forwards, backwards = list(ld.solve(masks)), list(ld.solve(masks[::-1]))[::-1]
    for mask, early, late in zip(masks, forwards, backwards, strict=True):
        assert (early.chosen == mask).all()
        np.testing.assert_allclose(early.near.weights, late.near.weights, atol=1e-3)
        assert early.panel_correction == pytest.approx(late.panel_correction, abs=1e-4)


def test_each_limit_reaches_its_pass_and_no_other(calls, monkeypatch):
    loci, z = planned(900)[0], np.ones((1, 900), np.float32)
    cut_in_three(monkeypatch)

    def figures(**limits):
        ld = panel_ld(calls, loci, **limits)
        _, responses = far_and_responses(ld)
        contrasted = ld.contrasts(EVERYTHING, EVERYTHING, z)
        return {
            "far": responses.far_share,
            "correction": responses.panel_correction,
            "contrasts": contrasted.variances.sum(),
        }

    usual = figures()

    def moved_by(**limits):
        return {name for name, value in figures(**limits).items() if value != usual[name]}

    assert moved_by(far_variants=300) == moved_by(far_samples=200) == {"far"}
    assert moved_by(contrast_samples=200) == {"contrasts"}
    assert moved_by(halves_variants=300) == {"correction", "contrasts"}


@pytest.mark.parametrize("limit", ["far_samples", "contrast_samples"])
def test_the_memory_of_a_task_follows_the_limits(limit):
    segments, usual = windows.plan_segments(*planned(900)[0], 1, chained=True), Subsampling()
    raised = replace(usual, **{limit: 50_000})
    assert task_bytes(segments, 50_000, 2, raised) > task_bytes(segments, 50_000, 2, usual)


def test_contrasts(calls):
    signed, z = np.arange(200) % 5 > 0, np.random.default_rng(0).normal(size=(1, 200))
    window = windows.Window(0, 50, 150, 200)
    segment = windows.Segment(slice(1000, 1200), slice(50, 150), [window])
    found = contrasts(scaled(calls[:200]), segment, signed, z)
    block = np.flatnonzero(signed[50:150])
    fitted = np.cov(calls[:200, ::2] / calls[:200].std(axis=1, keepdims=True), bias=True)
    tested = np.corrcoef(calls[:200, 1::2])
    inner = np.ix_(50 + block, 50 + block)
    inverse = 0.05 * np.linalg.inv(fitted[inner] + 0.05 * np.eye(len(block)))
    variance = np.diag(inverse @ tested[inner] @ inverse)
    squares = (inverse @ tested[50 + block]) ** 2
    scores = ((249 * squares - variance[:, None]) / 248).sum(axis=1)
    assert found.indices.tolist() == list(range(1050, 1150))
    np.testing.assert_allclose(found.variances[0, block], variance, atol=2e-4)
    np.testing.assert_allclose(found.scaled_ld_scores[0, block], scores, atol=2e-4)
    np.testing.assert_allclose(found.values[0, 0, block], inverse @ z[0, 50 + block], atol=2e-4)
    for field in (found.variances, found.scaled_ld_scores, found.values):
        assert not field[..., ~signed[50:150]].any()
