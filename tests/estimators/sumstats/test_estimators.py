"""The estimators on summary statistics, against fits that are made again without each block."""

import numpy as np
import pytest
from scipy import stats

from zeroest_cli.estimators.partition.effect_model import Baseline, EffectModel, ranks
from zeroest_cli.estimators.partition.shares import share_out
from zeroest_cli.estimators.sumstats.categories import CategoryEquations, block_sums
from zeroest_cli.estimators.sumstats.heritability import Scores, covariance, with_fixed_intercept
from zeroest_cli.estimators.sumstats.jackknife import Blocks, measured, two_sided_p
from zeroest_cli.estimators.sumstats.tilted_weights import TiltedWeights

SIZE = 600


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def squares(rng):
    """Q where correlation decays at an uneven rate."""
    places = np.cumsum(rng.gamma(0.5, 0.6, SIZE))
    return np.exp(-2 * np.abs(places[:, None] - places))


def weights_for(squares):
    w = 1 / squares.sum(axis=1)
    return TiltedWeights(
        w, squares @ w, squares.sum(axis=1), Blocks(np.arange(0, SIZE + 1, 50)), 1.0
    )


def masks(blocks):
    inside = np.searchsorted(blocks.edges, np.arange(SIZE), "right") - 1
    return [inside != k for k in range(-1, len(blocks))]


def test_the_jackknife_of_a_mean_is_students_t(rng):
    values = rng.normal(0.5, 1, 12)
    blocks = Blocks(np.arange(13))
    means, test = (
        blocks.jackknifed(values) / blocks.jackknifed(values**0),
        stats.ttest_1samp(values, 0),
    )
    value, error = measured(means)
    assert value + 1.96 * error == pytest.approx(test.confidence_interval().high, 1e-4)
    assert two_sided_p(means) == pytest.approx(test.pvalue)


def test_the_jackknifed_intercept(rng):
    (x, y, w), blocks = rng.random((3, SIZE)), Blocks.of(np.ones(SIZE))
    expected = [np.polyfit(x[m], y[m], 1, w=np.sqrt(w[m]))[1] for m in masks(blocks)]
    np.testing.assert_allclose(blocks.intercept(y, x, w), expected)
    assert len(blocks) == 15 and np.isnan(blocks.intercept(y, x**0, w)).all()


def test_scores_are_correlations(rng):
    x, y = rng.normal(size=(2, 40))
    fit = stats.linregress(x, x + y)
    found = Scores.of(np.array([fit.slope / fit.stderr]), np.array([40]))
    adjusted = 1 - (1 - fit.rvalue**2) * 39 / 38
    assert ((found.x**2 - 1) / found.n)[0] == pytest.approx(adjusted)


def test_the_tilt_levels_the_response(rng, squares):
    scores, frequency = squares.sum(axis=1), rng.random(SIZE) / 2
    solved = scores**-0.7 * (1 + frequency)
    candidates = solved * np.array([scores**0, np.log(scores), np.sqrt(frequency)])
    found = TiltedWeights.of(
        candidates, candidates @ squares, scores, frequency, 0.9, np.zeros(SIZE, int)
    )
    response, before = squares @ found.weights / 0.9, squares @ solved / (squares @ solved).mean()
    assert response.mean() == pytest.approx(1, 1e-5)
    assert abs(np.polyfit(ranks(scores), response, 1)[0]) < 0.02
    assert np.polyfit(ranks(scores), before, 1)[0] > 0.2


def test_one_large_locus_adds_a_fifth_of_itself_to_the_error(rng):
    weights, n = weights_for(np.eye(SIZE)), np.full(SIZE, 1e6)
    z = rng.normal(size=SIZE)
    z[70] = np.sqrt(0.1 * 1e6)
    found = with_fixed_intercept(weights, Scores(z, n), 1.0)
    assert (found.h2, found.h2_se) == pytest.approx((0.1, 0.02), rel=0.02)


def categories_of(weights, model, pieces, scores, intercept):
    sums = block_sums(weights, model, pieces, [scores])
    headline = with_fixed_intercept(weights, scores, intercept)
    fitted = CategoryEquations(weights, model, sums, [scores]).fitted(0, intercept, headline)
    return share_out(model, fitted, headline).categories


def test_categories_against_solving_again(rng, squares):
    weights, members = weights_for(squares), rng.random(SIZE) < 0.3
    lonely = np.arange(SIZE) < 20
    model = EffectModel.of([members, lonely], Baseline.none(SIZE))
    features, n = model.columns(slice(SIZE)).astype(float), np.full(SIZE, 5000.0)
    signal = squares @ (1 + 3 * members) / SIZE / 4
    scores = Scores(rng.normal(size=SIZE) * np.sqrt(1.2 + n * signal), n)
    pieces = [(at, (features @ squares)[:, at]) for at in (slice(0, 130), slice(130, SIZE))]
    found, lone = categories_of(weights, model, pieces, scores, 1.2)
    shares = []
    for kept in masks(weights.blocks):
        left = features * np.where(kept, 1, 1e-6) / weights.ld_scores
        t = np.linalg.solve(left @ squares @ features.T, left @ ((scores.x**2 - 1.2) / n))
        shares.append(members @ (t @ features) / (t @ features).sum())
    assert found.share == pytest.approx(measured(np.array(shares), 11), rel=0.01)
    assert found.h2[0] == pytest.approx(
        shares[0] * covariance(weights, scores, scores, 1.2)[0], 1e-4
    )
    assert np.isfinite(lone.share[0]) and np.isnan([lone.share[1], lone.p]).all()


def test_a_baseline_that_a_category_nearly_spans_moves_no_error(rng, squares):
    weights, members, n = weights_for(squares), rng.random(SIZE) < 0.3, np.full(SIZE, 5000.0)
    signal = squares @ (1 + 3 * members) / SIZE / 4
    scores = Scores(rng.normal(size=SIZE) * np.sqrt(1 + n * signal), n)
    near_copy = np.c_[members - members.mean() + 3e-4 * rng.normal(size=SIZE)].astype(np.float32)
    errors = []
    for baseline in (Baseline.none(SIZE), Baseline(near_copy, near_copy[:, :0])):
        model = EffectModel.of([members], baseline)
        # The panel's noise is as large as what sets the two apart.
        products = model.columns(slice(SIZE)) @ squares
        products[2:] = products[0] - members.mean() * products[1] + 3e-4 * rng.normal(size=SIZE)
        pieces = [(slice(0, SIZE), products)]
        errors.append(categories_of(weights, model, pieces, scores, 1.0)[0].share[1])
    assert model.size == 3 and errors[1] == pytest.approx(errors[0], rel=0.01)


def test_in_a_huge_study_the_error_is_the_products_of_neighbours(rng):
    """Correlation decays exponentially, and every trait's h2 is exactly one half."""
    size, n = 1500, np.full(1500, 1e7)
    ld = 0.9 ** np.abs(np.subtract.outer(*[np.arange(size)] * 2))
    w, scores = np.linalg.solve(ld**2, np.ones(size)), (ld**2).sum(axis=1)
    weights, effects = (
        TiltedWeights(w, w**0, scores, Blocks.of(w), 1.0),
        rng.normal(size=(size, 400)),
    )
    marginal = ld @ effects
    marginal *= np.sqrt(0.5 / (marginal * effects).sum(axis=0))
    fits = [with_fixed_intercept(weights, Scores(own * n**0.5, n), 1.0) for own in marginal.T]
    h2, errors = np.transpose([(fit.h2, fit.h2_se) for fit in fits])
    assert abs(h2.mean() - 0.5) < 0.01 and 0.9 < errors.mean() / h2.std() < 1.3
