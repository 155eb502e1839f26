"""A covariate of many categories is projected out as means, which must equal its columns."""

import numpy as np
import pytest

from tests.support import assert_same, codes
from zeroest_cli import estimate_correlation, estimate_heritability, estimate_local
from zeroest_cli.study.phenotypes import covariates
from zeroest_cli.study.phenotypes.covariates import Covariate, design_columns, design_on


@pytest.mark.parametrize("others", [0, 3])
def test_the_projection_is_that_of_the_columns(others):
    rng, rows = np.random.default_rng(0), np.arange(20, 300)
    site = rng.integers(0, 200, 300).astype(float)
    given = [
        Covariate("site", site, list(map(str, range(200)))),
        Covariate("age", rng.normal(size=300)),
        Covariate("altitude", np.sqrt(site)),
        Covariate("sex", rng.integers(0, 2, 300).astype(float), ["f", "m"]),
    ][: 1 + others]
    design, redundant = design_on(given, rows)
    columns = design_columns(given, rows)[1]
    hat, vectors = columns @ np.linalg.pinv(columns, 1e-10), rng.normal(size=(2, 280, 3))
    assert redundant == ["altitude"] * bool(others) and design.basis.shape[1] <= 2
    assert design.rank == np.linalg.matrix_rank(columns)
    basis = np.hstack([design.columns(0, 7), design.columns(7)])
    np.testing.assert_allclose(basis @ basis.T, hat, atol=1e-9)
    np.testing.assert_allclose(design.leverages, np.diag(hat), atol=1e-9)
    for own in vectors, vectors[0], vectors[0, :, 0]:
        np.testing.assert_allclose(design.project(own), own - hat @ own, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (estimate_heritability, {}),
        (estimate_heritability, {"probes": 16}),
        (estimate_heritability, {"prevalence": 0.1}),
        (estimate_correlation, {}),
        (estimate_local, {"by_chr": True}),
    ],
)
def test_the_results_are_those_of_the_columns(small, monkeypatch, function, options):
    options = options | {
        "covar": {"site": [f"s{k % 9}" for k in range(301)], "x": np.sin(range(301))}
    }
    if "prevalence" in options:
        options["pheno"] = 1.0 * (small.traits() > 0.3)
    expected = small.estimate(function, **options)
    monkeypatch.setattr(covariates, "_FEW_LEVELS", 5)
    monkeypatch.setattr("zeroest_cli.estimators.core.products._BASIS_COLUMNS", 4)
    found = small.estimate(function, **options)
    assert_same(found, expected)
    assert codes(found) == codes(expected)
    others = (
        [e.row.h2 for e in r.regions] + [p.gcov for p in r.correlations] for r in (found, expected)
    )
    np.testing.assert_allclose(*others, atol=1e-4)
