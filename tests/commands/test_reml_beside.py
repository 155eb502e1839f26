"""What the default takes from REML: its test, and its variances as GCTA states them."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar
from scipy.stats import chi2, false_discovery_control

from benchmarks import scenarios
from tests.support import assert_rejects_one_in_twenty, plan_with, read_rows
from zeroest_cli import estimate_heritability, estimate_local

N, P, FAMILIES = 240, 500, 8
SWEEPS = {"probes": 60, "planner": plan_with(form_grm=False, sweep=True)}


@pytest.fixture(scope="module")
def lines(tmp_path_factory):
    """Inbred lines in families that differ in diversity: the fileset, the calls and the family."""
    rng, family = np.random.default_rng(0), np.arange(N) % FAMILIES
    spread = np.geomspace(0.05, 2, FAMILIES)
    calls = 2 * (rng.random((P, N)) < rng.beta(spread, spread, (P, FAMILIES))[:, family]).astype(
        "i1"
    )
    calls = calls[np.abs(calls.mean(axis=1) - 1) < 0.9]
    places = np.arange(len(calls)) // 250 + 1, 10_000 * np.arange(1, len(calls) + 1)
    return (
        scenarios.write_plink(tmp_path_factory.mktemp("lines") / "s", calls, *places),
        calls,
        family,
    )


def traits_of(calls, h2, count):
    rng = np.random.default_rng(1)
    genetic = scenarios.genetic_values(calls, rng.normal(size=(len(calls), count)))
    return 10 * (h2**0.5 * genetic + (1 - h2) ** 0.5 * rng.normal(size=genetic.shape))


def run(prefix, pheno, **options):
    return estimate_heritability(prefix, pheno, estimator="spectral", threads=1, **options)


def textbook_reml(calls, trait, covariates):
    """V(G), V(e) and the likelihood ratio's p, with K scaled before the covariates come out."""
    standard, basis = scenarios.standardised(calls).astype(float), null_space(covariates.T)
    values, vectors = np.linalg.eigh(basis.T @ standard.T @ standard @ basis / len(calls))
    squares = np.square(vectors.T @ basis.T @ trait)

    def loss(h):
        variances = h * values + 1 - h
        return np.log(variances).sum() + len(values) * np.log(np.mean(squares / variances))

    h = minimize_scalar(loss, bounds=(0, 0.999), options={"xatol": 1e-7}).x
    total = np.mean(squares / (h * values + 1 - h))
    return h * total, (1 - h) * total, chi2.sf(loss(0) - loss(h), 1) / 2


@pytest.mark.parametrize(
    ("options", "tolerance"), [({}, 1e-3), ({"ld": "none"}, 1e-3), (SWEEPS, 0.1)]
)
def test_gctas_variances_count_what_the_covariates_absorb(lines, tmp_path, options, tolerance):
    prefix, calls, family = lines
    trait = traits_of(calls, 0.7, 1)[:, 0]
    covar = {"family": [f"f{k}" for k in family]}
    result = run(prefix, trait, covar=covar, out=tmp_path / "o", **options)
    vg, ve, _ = textbook_reml(calls, trait, np.eye(FAMILIES)[family])
    (summary,) = result.traits
    found = summary.reml_vg, summary.reml_ve, summary.reml_vg_vp
    assert found == pytest.approx((vg, ve, vg / (vg + ve)), rel=tolerance)
    net = summary.kinship_left * vg
    assert summary.kinship_left < 0.6
    assert summary.reml_h2 == pytest.approx(net / (net + ve), rel=tolerance)

    hsq = {row[0]: row[1] for row in read_rows(tmp_path / "o.hsq")}
    is_reml = options.get("ld") == "none"
    assert float(hsq["V(G)"]) == pytest.approx(vg if is_reml else result.row().tau2, rel=1e-3)
    assert ("Kinship_left" in hsq) != is_reml


def test_the_p_value_is_remls_and_q_follows_it(lines):
    prefix, calls, _ = lines
    traits = traits_of(calls, 0.5, 6)
    result = estimate_heritability(prefix, traits, threads=1)
    expected = [textbook_reml(calls, trait, np.ones((N, 1)))[2] for trait in traits.T]
    by_estimator = scenarios.by_estimator(result.rows, ("p", "q"))
    np.testing.assert_allclose(np.log(by_estimator["spectral"][:, 0]), np.log(expected), rtol=0.1)
    for p, q in map(np.transpose, by_estimator.values()):
        np.testing.assert_allclose(q, false_discovery_control(p))


@pytest.mark.parametrize("design", [{}, {"random": "pen"}], ids=["plain", "a random factor"])
def test_effects_in_low_ld_get_a_smaller_p_than_remls(tmp_path, design):
    """Of 3,000 variants, 2,900 are copies of five. The causal ones are the other hundred."""
    rng = np.random.default_rng(0)
    distinct = rng.binomial(2, 0.3, (105, 300)).astype("i1")
    calls = np.repeat(distinct, [1] * 100 + [580] * 5, axis=0)
    prefix = scenarios.write_plink(tmp_path / "s", calls, np.ones(3000, int), np.arange(1, 3001))
    options = design | {"covar": {"pen": np.arange(300) // 3}, "large_loci": "none"}
    pheno = traits_of(distinct[:100], 0.4, 1)
    default, reml = (run(prefix, pheno, ld=ld, **options).row() for ld in ("weighted", "none"))
    assert default.p < 0.05 * reml.p


def test_q_is_over_the_regions(small):
    result = small.estimate(estimate_local, by_chr=True, estimator="spectral")
    p, q = np.transpose([(entry.row.p, entry.row.q) for entry in result.regions])
    np.testing.assert_allclose(q, false_discovery_control(p))
    assert len(q) == 4 and (q > p).any()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, SWEEPS], ids=["exact", "sweeps"])
def test_null_traits_are_rejected_one_time_in_twenty_even_with_heavy_tails(lines, options):
    rng = np.random.default_rng(0)
    traits = np.c_[rng.normal(size=(N, 300)), np.exp(rng.normal(size=(N, 300)))]
    rows = run(lines[0], traits, **options).rows
    p, low = np.transpose([(row.p, row.h2_low) for row in rows])
    assert_rejects_one_in_twenty(p[:300])
    assert np.mean(p[300:] < 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)
    assert ((p < 0.025) == (low > 0)).all()


def test_an_estimate_above_one_gets_a_figure_to_print(lines):
    prefix, calls, _ = lines
    result = run(prefix, traits_of(calls, 0.999, 12))
    above = [row for row in result.rows if row.h2 > 1]
    assert above and len(above) < 12
    for row in result.rows:
        assert row.h2_bounded == min(row.h2, 1)
        assert 0.5 < row.h2_bounded_low < row.h2_bounded <= row.h2_bounded_high <= 1
