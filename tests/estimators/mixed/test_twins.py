"""Exact traces against textbook REML, and sweeps against exact traces."""

import numpy as np
import pytest
from scipy.stats import chi2

from benchmarks import designs
from tests.mixed_models import Trial, same, textbook_reml
from tests.support import plan_with
from zeroest_cli.estimators.core.probes import ProbeCounts

DESIGNS = ["households", "groups", "quantity", "plots", "dominance"]
SWEPT = plan_with(exact_traces=False, sweep=True, probes=ProbeCounts(255, 255))


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    return Trial.simulate(tmp_path_factory.mktemp("trial"), samples=170, variants=240)


def written_out(trial, options):
    """The fixed effects, each named component's covariance, and the residual's patterns."""
    table = options["pheno"]
    who = np.array([int(name[1:]) for name in table["IID"]])
    grm = trial.grm()[np.ix_(who, who)]
    fixed = patterns = np.ones((len(who), 1))
    matrices = {"additive": grm}
    if options.get("dominance"):
        matrices["dominance"] = trial.grm(dominance=True)
        fixed = np.c_[fixed, (trial.calls == 1).mean(axis=0)]
    if "site" in table:
        fixed = patterns = 1.0 * (table["site"][:, None] == np.unique(table["site"]))
        matrices["gxe"] = grm * same(table["site"])
    if "age" in table:
        age = (table["age"] - table["age"].mean()) / table["age"].std()
        patterns = np.vander(age, 3, increasing=True)
        fixed, matrices["gxe"] = patterns[:, :2], grm * np.outer(age, age)
    if "home" in table:
        matrices["home"] = same(table["home"])
    if options.get("repeated"):
        matrices["individual"] = same(who)
    return fixed, matrices, patterns[:, :1] ** 0 if options.get("one_residual") else patterns


@pytest.mark.parametrize(
    ("design", "more"), [*((name, {}) for name in DESIGNS), ("groups", {"one_residual": True})]
)
def test_without_weights_it_is_reml(trial, design, more):
    options = getattr(designs, design)(trial.draws(seed=5)).options | more
    options["pheno"]["y0"] += np.sin(np.arange(len(options["pheno"]["y0"])))  # No bound is met.
    fixed, named, patterns = written_out(trial, options)
    matrices, values = [*named.values(), *map(np.diag, patterns.T)], options["pheno"]["y0"]
    free = (3, 4) if design == "quantity" else ()
    reml = textbook_reml(values, fixed, matrices, free)
    assert (patterns @ reml.variances[len(named) :]).min() > 0  # As zeroest requires.
    # A genetic variance is what the covariates leave of it.
    off = np.eye(len(fixed)) - fixed @ np.linalg.pinv(fixed)
    units = [
        np.sum(off * matrix) / np.trace(off) if name not in ("home", "individual") else 1
        for name, matrix in named.items()
    ]
    reporting = np.zeros((len(named) + 1, len(matrices)))
    reporting[range(len(named)), range(len(named))] = units
    reporting[-1, len(named) :] = patterns.mean(axis=0)
    variances = reporting @ reml.variances
    errors = np.sqrt(np.diag(reporting @ reml.covariance @ reporting.T))

    result = trial.estimate(**options, ld="none")
    rows = result.components
    assert [row.component for row in rows] == [*named, "residual"]
    np.testing.assert_allclose([row.variance for row in rows], variances, atol=3e-3)
    np.testing.assert_allclose([row.share for row in rows], variances / variances.sum(), atol=3e-3)
    np.testing.assert_allclose([row.variance_se for row in rows], errors, rtol=0.02)
    assert [row.reml_share for row in rows] == [row.share for row in rows]
    assert result.row().h2 == pytest.approx(rows[0].share)
    without = textbook_reml(values, fixed, matrices[1:], [k - 1 for k in free])
    assert rows[0].p == pytest.approx(chi2.sf(without.loss - reml.loss, 1) / 2, rel=0.03)


@pytest.mark.parametrize("ld", ["weighted", "none"])
@pytest.mark.parametrize("design", DESIGNS)
def test_sweeps_agree_with_exact_traces(trial, design, ld):
    options = getattr(designs, design)(trial.draws("low-ld", seed=2)).options | {"ld": ld}
    exact, swept = trial.estimate(**options), trial.estimate(**options, planner=SWEPT)
    assert exact.diagnostics["exact_traces"] and not swept.diagnostics["exact_traces"]
    # The probes err by a sixteenth of a standard error, and the two filters differ a little.
    for found, expected in zip(swept.components, exact.components, strict=True):
        assert found.share == pytest.approx(expected.share, abs=0.3 * expected.share_se)
        assert found.share_se == pytest.approx(expected.share_se, rel=0.15)
        assert found.reml_share == pytest.approx(expected.reml_share, abs=expected.reml_share_se)
    for found, expected in zip(swept.measures, exact.measures, strict=True):
        assert found.value == pytest.approx(expected.value, abs=0.5 * expected.se, nan_ok=True)
