"""A block's moments and products, against the standardised matrix written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.genotype_files import blurred
from tests.support import counted, engine_with, source_of, standardise
from zeroest_cli.genotypes.dominance import dominance_coded
from zeroest_cli.genotypes.moments import count_samples, count_variants, hudson_fst
from zeroest_cli.genotypes.scaled import ScaledGenotypes


def draw(missing, samples=200, dosages=False):
    """Frequencies near one are the hard case: the raw products then far exceed the result."""
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, np.linspace(0.05, 0.99, 70)[:, None], (70, samples)).astype(float)
    calls = np.rint(127 * blurred(calls)) / 127 if dosages else calls
    calls[rng.random(calls.shape) < missing * (np.arange(70) % 2)[:, None]] = np.nan
    calls[:, :2] = [0, 1]
    return calls, rng


@pytest.mark.parametrize("dosages", [False, True])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_products(monkeypatch, missing, dosages):
    calls, rng = draw(missing, dosages=dosages)
    centre, scale = np.nanmean(calls, axis=1) + 0.1, np.nanstd(calls, axis=1) * 1.3
    genotypes = ScaledGenotypes.of(counted(calls), centre, scale)
    monkeypatch.setattr("zeroest_cli.genotypes.block._SQUARED_COLUMNS", 16)
    assert_products(genotypes, standardise(calls, centre[:, None], scale[:, None]), rng)


def test_on_x_each_sex_is_standardised_on_its_own():
    calls, rng = draw(0.2)
    males, on_x = rng.random(200) < 0.4, np.arange(70) >= 25
    calls[np.ix_(on_x, males)] = 2.0 * (calls[np.ix_(on_x, males)] > 1.5)
    calls[-1, males] = 2
    source = replace(source_of(calls), males=males, on_x=on_x)
    [group] = count_variants(source, [np.arange(200)], engine_with(chunk=30), "")
    moments = group.moments
    matrix, called = (
        standardise(calls, *(v[:, None] for v in moments.standardising)),
        ~np.isnan(calls),
    )
    for own in males, ~males:
        part = calls[np.ix_(on_x, own)]
        scores = (part.T - np.nanmean(part, axis=1)) / np.maximum(np.nanstd(part, axis=1), 1e-9)
        matrix[np.ix_(own, on_x)] = np.nan_to_num(scores) / called[on_x].mean(axis=1)
    # The last varies in the females alone, who then carry all of its variance.
    matrix[:, -1] /= np.sqrt(called[-1, ~males].sum() / called[-1].sum())
    assert_products(ScaledGenotypes.of(group, *moments.standardising), matrix, rng)
    tails = stats.kurtosis(np.where(called, matrix.T, np.nan), 1, nan_policy="omit")
    np.testing.assert_allclose(moments.kurtosis, tails, atol=1e-9)
    copies = np.where(np.outer(on_x, males), 0.5, 1)
    alleles = np.nansum([copies * calls, copies * (2 - calls)], axis=2)
    np.testing.assert_array_equal(moments.minor_copies, alleles.min(axis=0))


def assert_products(genotypes, matrix, rng):
    weight = rng.normal(size=70)
    block, part = genotypes.read(), genotypes.take_samples(slice(8, 99)).read(compact=True)
    vectors, weights = rng.normal(1, size=(200, 3)), np.triu(rng.normal(size=(60, 60)))[:, 20:]
    rows = np.r_[16:48, 77, 150:170]
    for found, expected in [
        (block.among(rows).cross(3, 30, 66), matrix[rows, 3:66].T @ matrix[rows, 30:66]),
        (block.among(rows).transpose_product(vectors[rows]), matrix[rows].T @ vectors[rows]),
        (genotypes.times(weight**2).read().dense(), matrix.T * weight[:, None] ** 2),
        (block.dense(5, 30), matrix.T[5:30]),
        (block.cross(3, 30, 66), matrix[:, 3:66].T @ matrix[:, 30:66]),
        (part.cross(3, 30, 66), matrix[8:99, 3:66].T @ matrix[8:99, 30:66]),
        (block.transpose_product(vectors), matrix.T @ vectors),
        (block.product(weights, 7), matrix[:, 7:67] @ weights),
        (block.power_sums(weight, 1), matrix @ weight),
        (block.power_sums(weight, 2), matrix**2 @ weight),
        (block.row_squares(7, weights), np.sum((matrix[:, 7:67] @ weights) ** 2, axis=1)),
    ]:
        np.testing.assert_allclose(found, expected, rtol=0, atol=2e-5 * np.abs(expected).max())


@pytest.mark.parametrize("dosages", [False, True])
def test_moments_and_counts(dosages):
    calls, _ = draw(0.2, dosages=dosages)
    found, missing = counted(calls).moments, np.isnan(calls)
    np.testing.assert_allclose(found.mean, np.nanmean(calls, axis=1))
    np.testing.assert_allclose(found.variance, np.nanvar(calls, axis=1))
    np.testing.assert_allclose(found.kurtosis, stats.kurtosis(calls, 1, nan_policy="omit"))
    np.testing.assert_allclose(found.imputation_variance, 1 / (1 - missing.mean(axis=1)) - 1)
    counts = count_samples(source_of(calls), engine_with(chunk=30), "")
    np.testing.assert_array_equal(counts, [missing.sum(axis=0), (calls.round() == 1).sum(axis=0)])


@pytest.mark.parametrize("fst", [0, 0.05])
def test_fst_is_the_drift_net_of_sampling_noise(fst):
    """With 30 samples a side, the noise alone would give 0.017."""
    rng = np.random.default_rng(1)
    old = rng.uniform(0.3, 0.7, (20_000, 1))
    drifted = [old + np.sqrt(fst * old * (1 - old)) * rng.choice([-1, 1], old.shape) for _ in "ab"]
    sides = [counted(rng.binomial(2, f, (20_000, 30))).moments for f in drifted]
    assert hudson_fst(*sides) == pytest.approx(fst, abs=3 * (fst + 1 / 60) * np.sqrt(2 / 20_000))


@pytest.mark.parametrize("missing", [0, 0.2])
def test_dominance_codes(missing):
    calls, rng = draw(missing)
    calls[:, 2] = 2
    calls = np.vstack([calls, np.minimum(calls[30:33], 1)])  # These lack a genotype.
    group = counted(calls)
    coded = dominance_coded(ScaledGenotypes.of(group, *group.moments.standardising))
    assert coded.variants.tolist() == list(range(70))
    rarest = np.min([(calls == k).sum(axis=1) for k in range(3)], axis=0)
    common = dominance_coded(ScaledGenotypes.of(group, *group.moments.standardising), 5)
    assert common.variants.tolist() == np.flatnonzero(rarest >= 5).tolist()
    twice, calls = np.nanmean(calls[:70], axis=1, keepdims=True), calls[:70]
    codes = np.select([calls == 0, calls == 1, calls == 2], [0, twice, 2 * twice - 2], np.nan)
    np.testing.assert_allclose(coded.kurtosis, stats.kurtosis(codes, 1, nan_policy="omit"))
    assert_products(
        coded.genotypes, np.nan_to_num(stats.zscore(codes, 1, nan_policy="omit")).T, rng
    )
