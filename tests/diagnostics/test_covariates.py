"""Codes for sites that were read as a quantity."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import f_oneway

from tests.support import codes, message
from zeroest_cli.diagnostics.covariates import check_integer_covariates
from zeroest_cli.diagnostics.groups import between_groups
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.traits import Trait

N, RNG = 2000, np.random.default_rng(0)
NOISE, COUNT = RNG.normal(size=N), np.arange(N)


def checked(name, values, effect=0):
    traits = [Trait("plain", NOISE), Trait("moved", NOISE + effect)]
    return check_integer_covariates(traits, [Covariate(name, 1.0 * values, assumed_numeric=True)])


@pytest.mark.parametrize(
    ("name", "values", "warned"),
    [
        ("COVAR1", 11001 + COUNT % 22, True),
        ("COVAR1", 1 + COUNT % 300, True),
        ("COVAR1", 101 + COUNT % 60, True),
        ("COVAR1", (COUNT % 15) ** 3 + 17, True),
        ("centre", 40 + COUNT % 30, True),
        ("54-0.0", 40 + COUNT % 30, True),
        ("COVAR1", 40 + COUNT % 30, False),
        ("COVAR1", 1937 + COUNT % 34, False),
        ("COVAR1", RNG.poisson(6, N), False),
        ("COVAR1", RNG.normal(130, 15, N).round(), False),
        ("COVAR1", RNG.integers(0, 1400, N), False),
        ("age", 1 + COUNT % 18, False),
        ("sex", COUNT % 2, False),
    ],
)
def test_codes_are_noticed_however_many_and_measurements_are_not(name, values, warned):
    assert bool(checked(name, values).warnings) == warned


def test_only_a_trait_that_follows_the_codes_is_marked():
    values = 40 + COUNT % 30
    assert not checked("x", values, effect=((values - 50) / 10) ** 2).warnings
    found = checked("x", values, effect=values % 4 / 4)
    (scope,) = found.scopes.values()
    assert [scope(SimpleNamespace(trait=name)) for name in ("plain", "moved")] == [False, True]


def test_between_groups_is_the_analysis_of_variance():
    residual = NOISE + COUNT % 5 / 10
    share, p = between_groups(residual - residual.mean(), COUNT % 5, 0)
    expected = f_oneway(*(residual[k::5] for k in range(5)))
    assert p == pytest.approx(expected.pvalue)
    assert share == pytest.approx(4 * (expected.statistic - 1) / (4 * expected.statistic + N - 5))


def test_both_pieces_of_advice_work_in_a_file_of_mixed_kinds(small):
    site = np.arange(301) % 12
    covar = {"the site": 11001 + site, "group": np.resize(["a", "b", "b", "a", "a"], 301)}
    options = {"covar": covar, "pheno": small.traits()[:, 0] + site % 3, "ref_bfile": None}
    result = small.estimate(**options)
    assert "--as-categories 'the site'" in message(result, "integer_covariate")
    assert result.row().caution == "integer_covariate"
    for flag in ("as_categories", "as_numbers"):
        result = small.estimate(**options, **{flag: "the site"})
        assert "integer_covariate" not in codes(result)
        assert (result.diagnostics["covariates"]["the site"] == "numeric") == (flag == "as_numbers")
