"""The weights, against their equations written out in dense NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import counted, design_on, engine_with, standardise
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm.ld_weighted import LdWeighting
from zeroest_cli.grm.reference import StudyAndReference
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld import windows as planning
from zeroest_cli.ld.weights.spec import WeightSpec
from zeroest_cli.ld.weights.window_ld import (
    ByChain,
    BySamples,
    ByVariants,
    LdSamples,
    StudyVariants,
)
from zeroest_cli.ld.windows import plan_segments

EVERYWHERE = 1e9


class Setting:
    def __init__(self, calls, reach=EVERYWHERE):
        study, (p, n) = counted(calls), calls.shape
        centre, scale = study.moments.standardising
        self.loci = np.zeros(p, int), np.arange(p)
        self.groups = StudyAndReference.build(
            study, [], None, (centre, scale), self.loci, reach, 0.03, False
        )
        basis = design_on(np.arange(n), np.random.default_rng(0)).basis
        self.samples = [LdSamples(ScaledGenotypes.of(study, centre, scale), basis.astype("f"))]
        matrix = standardise(calls, centre[:, None], scale[:, None])
        matrix -= basis @ (basis.T @ matrix)
        self.matrix, self.df = matrix, n - 2
        self.ld = matrix.T @ matrix / self.df

    def filtered(self, c):
        return self.ld @ np.linalg.inv(np.eye(len(self.ld)) + c * self.ld)

    def in_both_spaces(self, samples, c):
        """This study's rows of T and their diagonal, from the LD of `samples`."""
        variants = StudyVariants.of(self.groups.study, self.groups.kurtosis)
        windows = plan_segments(*self.loci, EVERYWHERE)[0].windows
        for ld in ByVariants(samples, windows, variants), BySamples(samples, variants):
            rows, diagonals = zip(*(ld.filtered(w, c) for w in windows), strict=True)
            yield np.concatenate(rows), np.concatenate(diagonals)

    def grm(self, c, pairs_only=False, chained=False, absolute=False):
        weighting = LdWeighting(
            StreamedOperator.of(self.groups, engine_with(), False), self.samples, chained
        )
        return weighting.grms([WeightSpec(c, pairs_only, absolute)])[0]

    def weights(self, c, pairs_only=False, chained=False):
        return self.grm(c, pairs_only, chained).weights


def with_missing(calls, rate, seed=0):
    return np.where(np.random.default_rng(seed).random(calls.shape) < rate, np.nan, calls)


@pytest.fixture(scope="module")
def few_common(small):
    calls = small.panel().calls[:130]
    return calls[calls.std(axis=1) > 0.3]


@pytest.fixture(scope="module")
def calls(small):
    calls = small.panel().calls[:340]
    return calls[calls[:, :150].std(axis=1) > 0.2]


@pytest.mark.parametrize("c", [0, 0.05, 4])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_both_spaces_give_the_filtered_ld(calls, c, missing):
    setting = Setting(with_missing(calls[:, :150], missing))
    expected = setting.filtered(c)
    for rows, diagonal in setting.in_both_spaces(setting.samples, c):
        np.fill_diagonal(rows, diagonal)
        np.testing.assert_allclose(np.abs(rows), np.abs(expected), atol=1e-3 * expected.max())


@pytest.mark.parametrize("c", [0, 0.5])
def test_a_complete_panel_shows_the_ld_of_a_study_with_missing_calls(few_common, c):
    study, panel = Setting(with_missing(few_common, 0.25)), Setting(few_common)
    expected, pairs = study.filtered(c), ~np.eye(len(few_common), dtype=bool)
    for rows, diagonal in study.in_both_spaces(panel.samples, c):
        slope = abs(rows[pairs] @ expected[pairs]) / (rows[pairs] @ rows[pairs])
        assert slope == pytest.approx(1, abs=0.02)
        assert diagonal.mean() == pytest.approx(np.diag(expected).mean(), rel=0.02)


@pytest.mark.parametrize("missing", [0, 0.25])
def test_weights_make_up_for_the_products_of_a_sample_with_itself(missing):
    """Of a variant's (x'x)^2, they hold the sum of x^4: much, if few samples carry it."""
    rng = np.random.default_rng(0)
    calls = rng.permuted(np.arange(1500) < np.resize([8, 20, 500], (30, 1)), axis=1)
    setting = Setting(with_missing(calls, missing, rng))
    kept = 1 - np.sum(setting.matrix**4, axis=0) / np.sum(setting.matrix**2, axis=0) ** 2
    np.testing.assert_allclose(setting.weights(0) / setting.weights(0, True), kept, atol=0.01)


@pytest.mark.parametrize(("c", "absolute"), [(0, False), (0.05, False), (4, False), (0.5, True)])
def test_the_weights_count_every_variant_alike(calls, monkeypatch, c, absolute):
    monkeypatch.setattr("zeroest_cli.ld.weights.responses._ROUNDS", 3000)
    setting = Setting(calls)
    weights, filtered = setting.grm(c, absolute=absolute).weights, setting.filtered(c)
    nu = np.diag(filtered) - c * np.sum(filtered**2, axis=1)
    target = np.diag(setting.ld) if absolute else nu
    counted_as = (filtered**2 - np.outer(nu, nu) / setting.df) @ weights / target
    assert weights.min() >= 0 and counted_as.min() > 0.995
    np.testing.assert_allclose(counted_as[weights > 0.1 * weights.mean()], 1, atol=0.005)


def test_the_usual_rounds_come_near_the_solution(calls, monkeypatch):
    setting = Setting(calls)
    usual = setting.weights(0.05)
    monkeypatch.setattr("zeroest_cli.ld.weights.responses._ROUNDS", 3000)
    responses = setting.filtered(0.05) ** 2
    np.testing.assert_allclose(responses @ usual, responses @ setting.weights(0.05), rtol=0.02)


def test_copies_of_a_variant_share_its_weight():
    copies = np.resize([1, 2, 5], 30)
    calls = np.random.default_rng(0).binomial(2, 0.4, (30, 4000))
    weights = Setting(np.repeat(calls, copies, axis=0)).weights(0)
    np.testing.assert_allclose(weights * np.repeat(copies, copies), 1, atol=0.02)


@pytest.mark.parametrize("c", [0, 0.5, 2])
def test_the_share_that_missing_calls_capture(few_common, c):
    """Against the scores that effects on the complete genotypes really give.

    The formula is a large-sample one, so there are ten samples to a variant.
    """
    setting, whole = Setting(with_missing(few_common, 0.25)), Setting(few_common)
    seen, weights = setting.matrix / np.sqrt(setting.df), setting.weights(c)
    inverse = np.linalg.inv(np.eye(len(seen)) + c * seen @ seen.T)

    def near_response(effects_on):
        filtered = inverse @ effects_on
        scores = np.sum((seen.T @ filtered) ** 2, axis=1) / np.sum(filtered**2)
        return weights @ (scores - np.sum((inverse @ seen) ** 2, axis=0) / np.sum(inverse**2))

    expected = near_response(whole.matrix) / near_response(seen)
    assert setting.grm(c).captured_variance_fraction == pytest.approx(expected, rel=0.03)


def test_cutting_a_chromosome_leaves_no_seam(small, monkeypatch):
    setting = Setting(small.panel().calls, reach=0)
    whole = setting.weights(0.05)
    monkeypatch.setattr(planning, "SEGMENT", 256)
    assert len(plan_segments(*setting.loci, 0)) == 3
    responses = setting.filtered(0.05) ** 2
    np.testing.assert_allclose(responses @ setting.weights(0.05), responses @ whole, rtol=0.02)


@given(st.lists(st.integers(1, 9000), min_size=1, max_size=4), st.sampled_from([0, 300, 1e9]))
def test_every_variant_is_solved_once_within_its_chromosome(sizes, reach):
    chromosome = np.repeat(np.arange(len(sizes)), sizes)
    position, solved = np.concatenate([np.arange(size) for size in sizes]), []
    for span, own, windows in plan_segments(chromosome, position, reach):
        solved.append(np.arange(len(position))[span][own])
        assert [w.start for w in windows] == [0, *(w.stop for w in windows[:-1])]
        for window in windows:
            assert np.ptp(chromosome[span][window.span]) == 0
            if own.start <= window.start < own.stop:
                before = position[span][window.start]
                assert window.start - window.first == min(np.clip(reach, 128, 1024), before)
    assert np.array_equal(np.concatenate(solved), np.arange(len(position)))


@pytest.mark.parametrize("c", [0, 0.05, 4])
def test_a_chain_with_all_before_as_its_context_is_exact(calls, c):
    setting = Setting(calls)
    variants = StudyVariants.of(setting.groups.study, setting.groups.kurtosis)
    windows = plan_segments(*setting.loci, EVERYWHERE, chained=True)[0].windows
    chain, expected = ByChain(setting.samples, windows, variants), setting.filtered(c)
    chain.squares(windows, 1)  # Another strength must leave the LD as it was.
    found, vector = chain.squares(windows, c), np.random.default_rng(0).random(len(expected), "f")
    squares = (expected - np.diag(np.diag(expected))) ** 2
    np.testing.assert_allclose(found.diagonal, np.diag(expected), atol=1e-3 * expected.max())
    np.testing.assert_allclose(found.sums, squares.sum(axis=1), rtol=3e-3)
    np.testing.assert_allclose(found.times(vector), squares @ vector, rtol=3e-3)
    rows = np.sqrt([found.times(unit) for unit in np.eye(len(expected), dtype=np.float32)])
    np.fill_diagonal(rows, found.diagonal)
    np.testing.assert_allclose(rows, np.abs(expected), atol=1e-3 * expected.max())


def test_a_chain_sees_no_ld_outside_its_windows(small):
    """The chromosomes' ends are linked here, and do not fall on the edges of the band's strips."""
    setting = Setting(small.panel().calls)
    variants, size = (
        StudyVariants.of(setting.groups.study, setting.groups.kurtosis),
        len(setting.ld),
    )
    chromosome = np.searchsorted([50, 90, 500], np.arange(size))
    [segment] = plan_segments(chromosome, np.arange(size), 150, chained=True)
    inside = np.zeros((size, size), bool)
    for window in segment.windows:
        inside[window.start : window.stop, window.span] = True
    np.fill_diagonal(inside, False)
    found = ByChain(setting.samples, segment.windows, variants).squares(segment.windows, 0)
    np.testing.assert_allclose(found.sums, (inside * setting.ld**2).sum(axis=1), rtol=3e-3)


@pytest.mark.parametrize("c", [0, 0.05, 1])
def test_a_chain_counts_the_variants_as_whole_windows_do(small, c):
    setting = Setting(small.panel().calls, reach=150)
    whole = setting.weights(c)
    chained, responses = setting.weights(c, chained=True), setting.filtered(c) ** 2
    assert not np.array_equal(chained, whole)
    ratios = responses @ chained / (responses @ whole)
    assert abs(ratios.mean() - 1) < 0.003 and ratios.std() < 0.01


@given(st.lists(st.integers(1, 4000), min_size=1, max_size=3), st.integers(0, 2**16))
def test_in_a_chain_a_block_is_in_the_window_of_each_block_in_its_own(sizes, seed):
    chromosome, rng = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(seed)
    gaps = np.repeat(rng.lognormal(0, 2, 60), 200)[: len(chromosome)]
    for segment in plan_segments(chromosome, np.cumsum(gaps), 500, chained=True):
        firsts, starts, stops, lasts = np.transpose(segment.windows)
        meets = (starts >= firsts[:, None]) & (stops <= lasts[:, None])
        assert np.array_equal(meets, meets.T) and np.array_equal(
            meets @ (stops - starts), lasts - firsts
        )


@pytest.mark.parametrize("space", [0, 1], ids=["variants", "samples"])
def test_a_variant_with_no_carrier_among_the_ld_samples_keeps_its_variance(few_common, space):
    calls = with_missing(few_common, 0.01)
    calls[:3] = np.where(np.isnan(calls[:3]), np.nan, np.arange(calls.shape[1]) >= 1290)
    setting = Setting(calls)
    [(genotypes, _)], basis = setting.samples, np.full((300, 1), 300**-0.5, np.float32)
    some = [LdSamples(genotypes.take_samples(np.arange(300)), basis)]
    rows, diagonal = list(setting.in_both_spaces(some, 0))[space]
    np.testing.assert_allclose(diagonal[:3], 1, atol=0.03)
    assert not rows[:3, 3:].any()
