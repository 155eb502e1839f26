"""The streamed operator, and the whole estimate, against the method written out in dense NumPy."""

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks import scenarios
from tests.support import (
    assert_calibrated,
    assert_same,
    counted,
    engine_with,
    plan_with,
    standardise,
)
from zeroest_cli import estimate_heritability
from zeroest_cli.grm.passes import Passes
from zeroest_cli.grm.reference import StudyAndReference
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.band import plan_blocks

RIDGE, WINDOW = 0.03, 500_000


def twin(study, panel):
    """X, L, the missing calls' noise, and the rows' scales."""
    centre, scale = panel.calls.mean(axis=1, keepdims=True), panel.calls.std(axis=1, keepdims=True)
    missing = np.isnan(study.calls).mean(axis=1)
    noise = missing / (1 - missing)
    covariance = np.corrcoef(panel.calls) + np.diag(RIDGE + noise)
    chromosome, position = np.array([[r[0], r[3]] for r in study.bim], int).T
    factor = np.zeros_like(covariance)
    for name in np.unique(chromosome):
        own = np.flatnonzero(chromosome == name)
        for start in own[::128]:
            near = np.sum(position[own[0] : start] >= position[start] - WINDOW)
            first = max(own[0], start - min(max(near, 128), 1024, int(0.75 * len(panel.fam))))
            stop = min(start + 128, own[-1] + 1)
            inverse = np.linalg.inv(np.linalg.cholesky(covariance[first:stop, first:stop]))
            factor[start:stop, first:stop] = inverse[start - first :]
    matrix = standardise(study.calls, centre, scale)
    lengths = np.sum((matrix @ factor.T) ** 2, axis=1, keepdims=True)
    assert lengths.mean() > len(lengths)  # Otherwise the rows would be left unscaled.
    return matrix, factor, noise, np.sqrt(lengths.mean() / lengths)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-4 * np.abs(expected).max())


@pytest.fixture(scope="module", params=[0, 0.04], ids=["complete", "missing"])
def pair(small, tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("twin")
    study, panel = small.study().with_missing(request.param), small.panel().samples(range(900))
    varying = np.flatnonzero(np.nanstd(study.calls, axis=1) > 0)
    study, panel = study.variants(varying), panel.variants(varying)
    return study, panel, study.write(folder / "study"), panel.write(folder / "panel")


def operator_of(pair, engine):
    study, panel = (counted(side.calls) for side in pair[:2])
    loci = tuple(np.array([[r[0], r[3]] for r in pair[0].bim], int).T)
    groups = StudyAndReference.build(
        study, [panel], panel, panel.moments.standardising, loci, WINDOW, RIDGE, True
    )
    return StreamedOperator.of(groups, engine, rounded=False)


@pytest.mark.parametrize(("chunk", "memory"), [(1, 2000), (300, 2000), (10_000, 2000), (200, 121)])
def test_operator(pair, monkeypatch, chunk, memory):
    """With 121 MB there is no room to keep the factor, so it is spilled."""
    engine = engine_with(chunk, memory, threads=2)
    operator, (matrix, factor, noise, scale) = operator_of(pair, engine), twin(*pair[:2])
    assert (type(operator.passes.factors[0]).__name__ == "_Spilled") == (memory == 121)
    whitened = matrix @ factor.T
    scaled, vectors = scale * whitened, np.random.default_rng(0).normal(size=(301, 3))
    assert_close(operator.diagonal, np.sum(scaled**2, axis=1))
    assert_close(operator.loadings(vectors)(), vectors.T @ np.array([scaled, scale * matrix]))
    assert_close(operator.product(vectors), scaled @ scaled.T @ vectors)
    assert_close(operator.matrices[0], scaled)
    for rows in np.arange(301), np.arange(5, 301, 3):
        halves = [operator.half_product(rows, vectors[rows], 1, half)() for half in (0, 1)]
        hollow, plain, _ = (first + second for first, second in zip(*halves, strict=True))
        grm = scaled[rows] @ scaled[rows].T
        assert_close(hollow, (grm - np.diag(np.diag(grm))) @ vectors[rows])
        assert_close(plain, matrix[rows] @ matrix[rows].T @ vectors[rows, -1:])

    diagonal, block = operator.forms(vectors, [slice(1, 3)])()
    assert_close(diagonal, np.sum((scaled.T @ vectors) ** 2, axis=0))
    assert_close(block, (vectors.T @ scaled @ scaled.T @ vectors)[1:, 1:])
    each_alone = operator.genetic_values(np.eye(operator.variants, dtype=np.int8))()
    assert_close(np.abs(operator.matrices[1]), np.abs(each_alone[0]))
    assert operator.matrices[2] == pytest.approx(each_alone[1], rel=1e-4)

    chosen = np.array([0, 127, 128, 130, 400, 690])
    columns, _, excess = operator.columns(chosen)
    added = noise * operator.groups.study.sd**2
    assert_close(columns, matrix[:, chosen])
    assert_close(excess, added[chosen])
    own, held_out = operator.pair_sums
    assert_close(own, matrix.sum(axis=1) ** 2 / 2)
    assert_close(held_out.mean(), (np.corrcoef(pair[1].calls).sum() + added.sum()) / 2)

    monkeypatch.setattr("zeroest_cli.grm.streamed._STRIP_ROWS", 128)
    operator.form()
    assert_close(operator.product(vectors), scaled @ scaled.T @ vectors)
    engine.close()


def test_the_estimate_equals_brute_force_with_exact_traces(small, pair):
    study, panel, *prefixes = pair
    matrix, factor, noise, scale = twin(study, panel)
    whitened, n = scale * (matrix @ factor.T), 301
    covariates = np.random.default_rng(0).normal(size=(n, 2))
    basis = np.linalg.svd(np.column_stack([np.ones(n), covariates]))[0][:, 3:]
    sd = np.nanstd(study.calls, axis=1) / panel.calls.std(axis=1)
    deflation = operator_of(pair, engine_with()).groups.ld_inverse_deflation
    genetic = matrix @ (np.eye(len(noise)) - deflation * factor.T @ factor * noise) / sd
    captured = genetic.var(axis=0).sum() / (matrix / sd).var(axis=0).sum() * (1 + noise.mean())
    signal = basis.T @ genetic @ genetic.T @ basis
    signal *= (n - 3) / np.trace(signal)
    r, kernel = basis.T @ small.traits()[:, 0], whitened @ whitened.T

    hollow = basis.T @ (kernel - np.diag(np.diag(kernel))) @ basis
    t, variance = np.trace(hollow), r @ r / (n - 3)
    naive = (r @ hollow @ r - t * variance) / (np.sum(hollow * signal) - t) / variance

    kernel = basis.T @ kernel @ basis
    kernel *= (n - 3) / np.trace(kernel)

    def solved(h):
        weights = np.linalg.matrix_power(h * kernel + (1 - h) * np.eye(n - 3), -2)
        forms = [kernel @ weights, weights]
        tau2, sigma2 = np.linalg.solve(
            [[np.sum(f * signal), np.trace(f)] for f in forms], [r @ f @ r for f in forms]
        )
        return tau2 / (tau2 + sigma2)

    spectral = brentq(lambda h: solved(h) - h, 0, 0.95)
    result = small.estimate(
        bfile=prefixes[0], ref_bfile=prefixes[1], covar=covariates, probes=2000, ld="banded", mac=0
    )
    for name, expected in (("spectral", spectral), ("naive", naive)):
        row = result.row("trait1", name)
        # One probe's error is at most that of one data set.
        assert row.h2 == pytest.approx(expected / captured, abs=3 * row.h2_se / np.sqrt(2000))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"chunk_size": 1}, {"chunk_size": 333, "threads": 2}, {"memory": 260}]
)
@pytest.mark.parametrize(
    ("method", "formed"),
    [({}, True), ({"probes": 16}, False), ({"ld": "banded"}, False), ({"ld": "banded"}, True)],
)
def test_resources_do_not_change_the_answer(small, options, method, formed):
    expected = small.estimate(**method)
    assert_same(small.estimate(**method | options, planner=plan_with(form_grm=formed)), expected)


@pytest.mark.slow
@pytest.mark.parametrize("samples", [150, 500])
def test_a_small_study_that_is_its_own_reference_keeps_its_signal(tmp_path, samples):
    """Variants a base apart ask for the widest band, which would whiten the signal away."""
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (2 * samples, samples))
    study = scenarios.write_plink(
        tmp_path / "s", calls, np.ones(len(calls), int), np.arange(len(calls))
    )
    genetic = scenarios.genetic_values(calls, rng.normal(size=(len(calls), 200)))
    traits = genetic + rng.normal(size=genetic.shape)
    found, unwhitened = (
        scenarios.by_estimator(estimate_heritability(study, traits, ld=ld).rows)["spectral"]
        for ld in ("banded", "none")
    )
    assert_calibrated(found[None], 0.5)
    assert found[:, 1].mean() < 2 * unwhitened[:, 1].mean()


def test_contexts_follow_the_window_and_the_limits():
    position, chromosome = np.arange(3000), np.zeros(3000, int)
    for window, fitted, expected in [
        (10, 5000, 128),
        (300, 5000, 300),
        (9999, 5000, 1024),
        (9999, 400, 300),
    ]:
        last = plan_blocks(chromosome, position, window, fitted, False)[-1]
        assert last.start - last.first == expected


@pytest.mark.parametrize("ld", ["weighted", "banded"])
def test_the_window_is_in_kilobases(small, ld):
    """The variants are 3.75 kb apart, so 128 of them span 480 kb, and a chromosome 1,300."""
    narrow, wide = (small.estimate(ld=ld, ld_window_kb=kb).row().h2 for kb in (0, 2000))
    assert narrow == pytest.approx(small.estimate(ld=ld, ld_window_kb=300).row().h2, abs=1e-6)
    assert abs(wide - narrow) > 1e-4


def test_only_the_noise_that_the_fitting_samples_lack_joins_the_ridge(small):
    calls, loci = small.study().calls[:50], (np.zeros(50, int), np.arange(50))
    study, fitting = (calls.copy() for _ in range(2))
    study[:, :100], fitting[:25, :50], fitting[25:, :200] = np.nan, np.nan, np.nan
    study, fitting = counted(study), counted(fitting)
    groups = StudyAndReference.build(
        study, [fitting], None, counted(calls).moments.standardising, loci, 0, 1, True
    )
    np.testing.assert_allclose(groups.ridge, np.repeat([1 + 100 / 201 - 50 / 251, 1], 25))


@pytest.mark.parametrize(("first", "middle"), [(900, 900), (100, 996)])
def test_the_genome_is_halved_between_chromosomes_if_any_end_is_near(first, middle):
    study = counted(np.random.default_rng(0).binomial(2, 0.5, (2000, 1100)))
    loci = np.arange(2000) // first > 0, np.arange(2000)
    groups = StudyAndReference.build(
        study, [study], None, study.moments.standardising, loci, 0, 1, False
    )
    assert Passes.fit(groups, engine_with(), rounded=False).middle == middle


@pytest.mark.slow
@pytest.mark.parametrize("ld", ["weighted", "banded"])
def test_missing_calls_are_allowed_for_where_a_neighbour_shows_them(tmp_path, ld):
    """Each variant has a copy, which shows much of what its missing calls hide."""
    rng = np.random.default_rng(0)
    calls = np.repeat(rng.binomial(2, 0.4, (100, 2000)), 2, axis=0)
    genetic = scenarios.genetic_values(calls, rng.normal(size=(200, 200)))
    holed = np.where(rng.random(calls.shape) < 0.05, -1, calls)
    study = scenarios.write_plink(tmp_path / "s", holed, np.ones(200, int), np.arange(200))
    rows = estimate_heritability(study, genetic + rng.normal(size=genetic.shape), ld=ld).rows
    found = scenarios.by_estimator(rows)["spectral"][:, 0]
    assert abs(found.mean() - 0.5) < 0.03 * 0.5 + 3 * scenarios.mean_error(found[None])


def test_a_panels_deflation_and_its_own_missing_calls(small):
    calls, loci = small.panel().calls[:256], (np.zeros(256, int), np.arange(256))
    holed = np.where(np.arange(1300) % 5, calls, np.nan)
    whole, held = counted(calls), counted(holed)
    groups = StudyAndReference.build(
        whole, [whole], held, whole.moments.standardising, loci, 0, RIDGE, True
    )
    # The mean variant is whitened against the 128 before it.
    assert groups.ld_inverse_deflation == pytest.approx(1 - 128 / 1300)
    excess = StreamedOperator.of(groups, engine_with(), False).columns(np.arange(256))[2]
    np.testing.assert_allclose(excess, -np.nanvar(holed, axis=1) / calls.var(axis=1) / 4)
