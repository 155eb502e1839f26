"""Whole runs that sweep: their answers against a converged twin, and their reads."""

import json

import numpy as np
import pytest

from benchmarks import scenarios
from benchmarks.converged import converged_sweeps
from tests.genotype_files import blurred, write_pgen
from tests.support import Data, assert_same, codes, numbers, plan_as_if, plan_with
from zeroest_cli import estimate_correlation, estimate_heritability, estimate_partition
from zeroest_cli.genotypes.readers import PackedReader

pytestmark = pytest.mark.slow
BIOBANK = plan_as_if(samples=100_000, variants=126_000, ld_pool=100_000)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    return Data.simulate(folder, samples=4000, variants=5120, chromosomes=4, traits=2)


def remls(result):
    return np.array([trait.reml_h2 for trait in result.traits])


def assert_converged(data, **options):
    options |= {"estimator": "spectral"}
    found = data.estimate(**options)
    with converged_sweeps():
        twin = data.estimate(**options)
    assert found.diagnostics["plan"]["sweep"] and "not_settled" not in codes(found)
    assert twin.diagnostics["genotype_reads"] > 2 * found.diagnostics["genotype_reads"]
    (h2, se), (converged, its_se) = numbers(found).T, numbers(twin).T
    assert (np.abs(h2 - converged) < se / 4).all()
    np.testing.assert_allclose(se, its_se, rtol=0.03)
    np.testing.assert_allclose(remls(found), remls(twin), rtol=0, atol=0.01)


def test_every_architecture_and_h2_is_near_its_converged_answer(cohort):
    calls, rng = cohort.study().calls, np.random.default_rng(0)
    scores = scenarios.ld_scores(calls)[:, None] ** np.r_[0, -1, 1]
    genetic = scenarios.genetic_values(calls, np.tile(scores, 3) * rng.normal(size=(len(calls), 9)))
    h2 = np.repeat([0.1, 0.5, 0.8], 3)
    pheno = np.sqrt(h2) * genetic + np.sqrt(1 - h2) * rng.normal(size=genetic.shape)
    assert_converged(cohort, pheno=pheno, planner=BIOBANK)


def test_reml_is_found_far_above_its_level(tmp_path):
    """Effects in low LD and more samples than variants bend the line of the scoring step."""
    data = Data.simulate(tmp_path, samples=1000, traits=8, architecture="low-ld")
    assert_converged(data, probes=32)


def test_with_missing_calls_dosages_x_and_each_traits_own_samples(small, tmp_path):
    study, rng = small.panel().with_missing(0.03), np.random.default_rng(0)
    genetic = scenarios.genetic_values(small.panel().calls, rng.normal(size=(700, 2)))
    pheno = np.where(
        rng.random(genetic.shape) < 0.2, np.nan, genetic + rng.normal(size=genetic.shape)
    )
    for k, row in enumerate(study.fam):
        row[4] = 1 + k % 2
    for row, calls in zip(study.bim[500:], study.calls[500:], strict=True):
        row[0], calls[::2] = "X", 2 * np.floor(calls[::2] / 2 + 0.5)
    options = {"pheno": pheno, "covar": rng.normal(size=(1300, 2)), "ref_bfile": None, "probes": 16}
    assert_converged(small, bfile=study.write(tmp_path / "x"), include_x=True, **options)
    autosomes = study.variants(range(500))
    dosages = write_pgen(tmp_path / "d", autosomes, blurred(autosomes.calls))
    assert_converged(small, bfile=None, pfile=dosages, **options)


def test_a_biobanks_plan_takes_at_most_12_reads_and_says_how_many(cohort, tmp_path, monkeypatch):
    rows, read = [], PackedReader.read

    def counting(reader, variants, out):
        rows.append(len(variants))
        read(reader, variants, out)

    monkeypatch.setattr(PackedReader, "read", counting)
    cohort.estimate(mpheno=1, planner=BIOBANK, out=tmp_path / "out")
    reads = json.loads((tmp_path / "out.json").read_text())["diagnostics"]["genotype_reads"]
    assert reads <= 12 and reads == pytest.approx(sum(rows) / 5120, abs=0.15)
    assert f"Read the genotypes {reads:g} times." in (tmp_path / "out.log").read_text()


def test_25_times_more_samples_than_variants_take_at_most_30_reads(tmp_path):
    data = Data.simulate(tmp_path, samples=25_000, variants=1000, traits=10, architecture="low-ld")
    result = data.estimate(estimator="spectral")
    assert result.diagnostics["genotype_reads"] <= 30 and "not_settled" not in codes(result)
    assert (
        np.abs(numbers(result)[:, 0] - 0.5).max() < 0.03 and np.abs(remls(result) - 0.6).max() < 0.3
    )


def test_threads_and_chunks_move_nothing_though_products_are_rounded(cohort):
    expected = cohort.estimate(planner=BIOBANK)
    found = cohort.estimate(planner=BIOBANK, threads=3, chunk_size=300)
    assert_same(found, expected)
    np.testing.assert_allclose(remls(found), remls(expected), rtol=0, atol=1e-4)


def test_pairs_and_categories_get_what_conjugate_gradients_give_in_fewer_reads(cohort):
    def both_ways(function, choice, **options):
        swept, plain = (
            cohort.estimate(function, planner=plan_with(**{choice: sweep}), **options)
            for sweep in (True, False)
        )
        assert swept.diagnostics["genotype_reads"] < plain.diagnostics["genotype_reads"]
        return swept, plain

    found, expected = (
        r.correlations[0] for r in both_ways(estimate_correlation, "sweep_pairs", probes=8)
    )
    assert found.gcov == pytest.approx(expected.gcov, abs=expected.gcov_se / 10)
    swept, plain = both_ways(estimate_partition, "sweep_partition", by="chr", mpheno=1, probes=8)
    for found, expected in zip(swept.partition, plain.partition, strict=True):
        assert found.h2 == pytest.approx(expected.h2, abs=expected.h2_se / 10)


def test_inbred_lines_of_far_ancestries_settle_at_the_exact_answer(tmp_path):
    """Plain sweeps stall here, and the first scoring steps say nothing of the right level."""
    rng = np.random.default_rng(0)
    alleles = rng.random((8000, 1)) < 0.5
    for changed in 0.3, 0.1, 0.05, 0.03, 0.02, 0.01, 0.05:  # At each split of a tree of 128 lines.
        alleles = np.repeat(alleles, 2, axis=1)
        alleles ^= rng.random(alleles.shape) < changed
    calls = 2 * alleles[alleles.std(axis=1) > 0.2]
    genetic = scenarios.genetic_values(calls, rng.normal(size=(len(calls), 4)))
    loci = np.ones(len(calls), int), 5000 * np.arange(len(calls))
    job = {"bfile": scenarios.write_plink(tmp_path / "s", calls, *loci), "estimator": "spectral"}
    job |= {"pheno": 3 * genetic + rng.normal(size=genetic.shape), "threads": 1}
    exact = numbers(estimate_heritability(**job))
    planner = plan_with(form_grm=False, sweep=True, block_variants=32)
    swept = estimate_heritability(**job, probes=16, planner=planner)
    assert "not_settled" not in codes(swept) and swept.diagnostics["genotype_reads"] < 80
    assert (np.abs(numbers(swept) - exact)[:, 0] < exact[:, 1]).all()
