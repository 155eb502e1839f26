"""A panel's squared correlations, against whole matrices."""

import numpy as np
import pytest

from tests.support import Plink, counted, engine_with
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld import windows
from zeroest_cli.ld.marginal import far
from zeroest_cli.ld.marginal.contrasts import contrasts
from zeroest_cli.ld.marginal.near import NearLd
from zeroest_cli.ld.marginal.panel import PanelLd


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


def test_far_ld_is_counted(calls):
    loci, everything = planned(900)[0], np.ones((1, 900), bool)
    ld = PanelLd(counted(repeated := with_repeats(calls)), loci, 1, engine_with())
    (found,) = ld.responses(everything)
    assert found.far_share > 0.3 and np.isnan(ld.unlinked)
    expected = (found.candidates @ adjusted(repeated)).mean(axis=1)
    # The solved weights are among the features. The tilted ones are only near them.
    assert found.to_candidates[0].mean() == pytest.approx(expected[0], rel=0.003)
    np.testing.assert_allclose(found.to_candidates.mean(axis=1), expected, rtol=0.04)


def test_the_panels_own_structure_is_taken_off(calls):
    """Duplicated samples raise every r^2 by about 1 / 500, on a chromosome and between two."""
    loci, everything = planned(900, 3)[0], np.ones((1, 900), bool)
    found = []
    for own in (calls, np.hstack([calls[:, :320]] * 2)):
        ld = PanelLd(counted(own), loci, 1e6, engine_with())
        found.append((next(ld.responses(everything)).ld_scores.mean(), ld.unlinked))
    assert found[1][1] - found[0][1] == pytest.approx(1 / 640, rel=0.15)
    assert abs(found[1][0] - found[0][0]) < 0.3 * 300 / 640


def test_segments_and_pieces_agree_with_one_matrix(calls, monkeypatch):
    loci, chosen = planned(900)[0], np.arange(900) % 4 > 0
    whole = PanelLd(counted(calls), loci, 1, engine_with())
    _, expected = whole.responses(np.array([chosen | True, chosen]))
    monkeypatch.setattr(
        "zeroest_cli.ld.marginal.panel.plan_segments",
        lambda *given, chained: [
            windows._segment(planned(900)[1], *cut) for cut in ((0, 3), (3, 6), (6, 8))
        ],
    )
    cut = PanelLd(counted(calls), loci, 1, engine_with(threads=2))
    _, found = cut.responses(np.array([chosen | True, chosen]))
    np.testing.assert_allclose(found.ld_scores, expected.ld_scores, atol=0.01)
    np.testing.assert_allclose(found.candidates, expected.candidates, atol=0.05)
    rows = np.vstack([np.ones(chosen.sum()), found.candidates[0]])
    pieces = list(cut.products(chosen, lambda span: rows[:, span], 2))
    assert [span.stop for span, _ in pieces] == [288, 576, 675]
    products = np.hstack([own for _, own in pieces])
    np.testing.assert_allclose(products[0], found.ld_scores, atol=1e-4)
    # In a segment's margins, its own weights stand in for its neighbour's.
    np.testing.assert_allclose(products[1], found.to_candidates[0], atol=0.05)


def test_contrasts(calls):
    signed, z = np.arange(200) % 5 > 0, np.random.default_rng(0).normal(size=(1, 200))
    window = windows.Window(0, 50, 150, 200)
    found = contrasts(scaled(calls[:200]), [window], slice(50, 150), signed, z)
    block = np.flatnonzero(signed[50:150])
    fitted = np.cov(calls[:200, ::2] / calls[:200].std(axis=1, keepdims=True), bias=True)
    tested = np.corrcoef(calls[:200, 1::2])
    inner = np.ix_(50 + block, 50 + block)
    inverse = 0.05 * np.linalg.inv(fitted[inner] + 0.05 * np.eye(len(block)))
    variance = np.diag(inverse @ tested[inner] @ inverse)
    squares = (inverse @ tested[50 + block]) ** 2
    scores = ((249 * squares - variance[:, None]) / 248).sum(axis=1)
    expected = variance, scores, inverse @ z[0, 50 + block]
    np.testing.assert_allclose(found[:, 0, block], expected, atol=2e-4)
    assert not found[:, :, ~signed[50:150]].any()
