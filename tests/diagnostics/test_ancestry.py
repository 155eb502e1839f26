"""Traits that follow ancestry, in genotypes whose structure is too mild to stand out."""

import numpy as np
import pytest

from benchmarks import scenarios
from tests.support import codes, message, read_rows
from zeroest_cli import estimate_heritability

N, P, CODE = 600, 900, "trait_follows_ancestry"


@pytest.fixture(scope="module")
def admixed(tmp_path_factory):
    """The fileset, each person's ancestry, and 200 clean traits of h2 = 0.3."""
    rng = np.random.default_rng(0)
    ancestry = rng.normal(size=N)
    frequency = rng.uniform(0.2, 0.8, (P, 1)) + 0.025 * rng.normal(size=(P, 1)) * ancestry
    calls = rng.binomial(2, frequency.clip(0.01, 0.99)).astype(np.int8)
    places = np.arange(P) // 225 + 1, 20_000 * np.arange(1, P + 1)
    prefix = scenarios.write_plink(tmp_path_factory.mktemp("admixed") / "study", calls, *places)
    genetic = scenarios.genetic_values(calls, rng.normal(size=(P, 200)))
    return prefix, ancestry, 0.3**0.5 * genetic + 0.7**0.5 * rng.normal(size=genetic.shape)


def run(prefix, pheno, **options):
    return estimate_heritability(prefix, pheno, estimator="spectral", threads=1, **options)


def test_the_trait_loses_its_star_until_the_advice_is_followed(admixed, tmp_path):
    prefix, ancestry, traits = admixed
    pheno = {"follows": traits[:, 0] + 0.5 * ancestry, "clean": traits[:, 0]}
    result = run(prefix, pheno, out=tmp_path / "first")
    assert [row.caution for row in result.rows] == [CODE, ""]
    assert "component 1 explains" in message(result, CODE) and "--pcs 10" in message(result, CODE)
    header, *rows = read_rows(tmp_path / "first.pcs.tsv")
    assert header[:3] == ["FID", "IID", "PC1"]
    assert abs(np.corrcoef([float(row[2]) for row in rows], ancestry)[0, 1]) > 0.85

    adjusted = run(prefix, pheno, pcs=2, out=tmp_path / "second")
    from_file = run(prefix, pheno, covar=tmp_path / "second.pcs.tsv")
    assert CODE not in codes(adjusted) | codes(from_file)
    assert from_file.row().h2 == pytest.approx(adjusted.row().h2, abs=1e-3)


def test_a_random_factor_does_not_hide_it(admixed):
    prefix, ancestry, traits = admixed
    homes = {"home": [f"h{k // 3}" for k in range(N)]}
    pheno = {"follows": traits[:, 0] + 0.5 * ancestry, "clean": traits[:, 0]}
    result = run(prefix, pheno, covar=homes, random="home")
    assert [CODE in row.caution for row in result.rows] == [True, False]


def test_clean_traits_are_seldom_marked(admixed):
    prefix, _, traits = admixed
    result = run(prefix, traits)
    p = np.array(list(result.diagnostics["ancestry_p"].values()))
    assert np.mean([CODE in row.caution for row in result.rows]) <= 0.02
    # The test is a cautious one, but not a blind one.
    assert 0.05 < np.mean(p < 0.3) < 0.35
