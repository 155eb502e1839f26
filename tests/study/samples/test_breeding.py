"""The sketch, and what is read from it: the kind of sample, duplicates and blocks of calls."""

import numpy as np
import pytest

from tests.support import counted, engine_with, source_of
from zeroest_cli.genotypes import sketch
from zeroest_cli.study.samples.breeding import SampleKind, describe_breeding
from zeroest_cli.study.samples.call_blocks import find_call_blocks

P, N = 600, 300


def drawn(seed=0, frequency=0.35, samples=N):
    return 1.0 * np.random.default_rng(seed).binomial(2, frequency, (P, samples))


def spoilt(calls, rate, by=np.nan, seed=1):
    return np.where(np.random.default_rng(seed).random(calls.shape) < rate, by, calls)


def test_the_sketch_counts_as_the_calls_do(monkeypatch):
    monkeypatch.setattr(sketch, "_CALLS_PER_TASK", 1)
    calls = spoilt(drawn()[:37, :20], 0.2)
    found, (a, b) = sketch.Sketch.of(source_of(calls), engine_with()), np.hsplit(calls, 2)
    both = np.isfinite(a + b)
    expected = both, np.nan_to_num(a - b) ** 2, both * (1 * (a == 1) + (b == 1))
    np.testing.assert_array_equal(found.compare(np.r_[:10], np.r_[10:20]), np.sum(expected, axis=1))
    np.testing.assert_array_equal(found.missing(slice(None)), np.isnan(calls.T))


def siblings(count):
    parents, rng = (
        np.random.default_rng(2).random((2, 2, P, count // 3)) < 0.35,
        np.random.default_rng(3),
    )
    alleles = parents.repeat(3, axis=3)
    return 1.0 * np.where(rng.random((2, P, count)) < 0.5, alleles[0], alleles[1]).sum(axis=0)


def ancestries():
    frequencies = np.random.default_rng(4).beta(2, 3, (2, P, 1))
    return np.hstack([drawn(k, own, N // 2) for k, own in enumerate(frequencies)])


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (drawn, "population"),
        (ancestries, "population"),
        (lambda: np.hstack([siblings(60), drawn(samples=240)]), "population"),
        (lambda: siblings(N), "pedigree"),
        (lambda: 2.0 * (drawn() > 0), "lines"),
    ],
)
def test_the_kind_of_sample(make, kind):
    found = describe_breeding(counted(make()), engine_with())
    assert (found.kind, len(found.duplicates)) == (kind, 0)


def test_duplicates_are_found_through_errors_and_missing_calls():
    calls = drawn()
    calls[:, 270:] = spoilt(calls[:, :30], 0.005, by=1)
    found = describe_breeding(counted(spoilt(calls, 0.02)), engine_with()).duplicates
    assert found.tolist() == [[k, 270 + k] for k in range(30)]


@pytest.mark.parametrize("copies", [2, 3])
def test_a_batch_that_was_merged_again_is_all_duplicates_and_no_pedigree(copies):
    found = describe_breeding(counted(np.tile(drawn(samples=150), copies)), engine_with())
    assert set(found.duplicates[:, 1].tolist()) == set(range(150, 150 * copies))
    assert found.kind is SampleKind.POPULATION


def test_lines_that_are_merely_alike_are_no_duplicates():
    calls = 2.0 * (drawn() > 0)
    calls[:, 1:3] = calls[:, :1]
    calls[:4, 1] = 2 - calls[:4, 1]
    assert describe_breeding(counted(calls), engine_with()).duplicates.tolist() == [[0, 2]]


def blocks_of(calls, analysed=slice(None)):
    return find_call_blocks(counted(calls), np.arange(P)[analysed], 1, engine_with())


@pytest.mark.parametrize("rate", [0, 0.3, np.linspace(0, 0.9, P)[:, None], np.linspace(0, 0.3, N)])
def test_calls_missing_at_random_make_no_blocks(rate):
    assert blocks_of(spoilt(drawn(), rate)) is None


@pytest.mark.parametrize(("count", "lost"), [(2, 0.02), (2, 0.5), (10, 0.25)])
def test_blocks_are_recovered_with_their_share(count, lost):
    labels = np.arange(N) % count
    gaps = (np.random.default_rng(5).random((P, count)) < lost)[:, labels]
    calls = spoilt(np.where(gaps, np.nan, drawn()), 0.03)
    found, typed = blocks_of(calls), ~gaps.all(axis=1)
    assert found.labels.tolist() == labels.tolist()
    assert blocks_of(calls, typed).share == pytest.approx(gaps[typed].mean(), rel=0.01)
    assert blocks_of(calls, ~gaps.any(axis=1)).share == 0
