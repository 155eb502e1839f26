"""Traits that suit the estimators badly, and answers that say little."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import Plink, codes, plan_with
from zeroest_cli import estimate_correlation, estimate_partition
from zeroest_cli.diagnostics.traits import check_answers, check_sparse_traits, check_traits
from zeroest_cli.estimators.bounds import bounded_columns
from zeroest_cli.results import TraitSummary


def test_heavy_tails_and_their_remedy(small):
    skewed = np.exp(small.traits()[:, 0])
    assert "heavy_tails" in codes(small.estimate(pheno=skewed))
    mended, original = (
        small.estimate(pheno=y, inverse_normal=True) for y in (skewed, small.traits()[:, 0])
    )
    assert "heavy_tails" not in codes(mended) and mended.row().h2 == original.row().h2


def test_too_little_data_is_said_and_not_clipped(small, tmp_path):
    study = Plink.read(small.prefix).samples(range(60)).write(tmp_path / "s")
    result = small.estimate(bfile=study, pheno=np.random.default_rng(0).normal(size=(60, 10)))
    assert {"low_precision", "h2_out_of_range"} <= codes(result)
    assert min(row.h2 for row in result.rows if row.headline) < 0


def test_binary_traits_ask_for_what_they_need(small):
    assert {"few_cases", "no_prevalence"} <= codes(
        small.estimate(pheno=1.0 * (np.arange(301) < 20))
    )


@pytest.mark.parametrize(
    ("estimator", "ld"),
    [("spectral", "weighted"), ("spectral", "banded"), ("spectral", "none"), ("eigenprism", None)],
)
def test_a_headline_that_has_not_settled(small, baseline, estimator, ld):
    warned = small.estimate(
        estimator=estimator, ld=ld, probes=16, planner=plan_with(most_passes=1)
    ).warnings
    assert [w.trait for w in warned if w.code == "not_settled"] == ["trait1", "trait2"]
    assert "not_settled" not in codes(baseline) | codes(
        small.estimate(estimator="naive,eigenprism")
    )


@pytest.mark.parametrize("ld", ["weighted", "none"])
@pytest.mark.parametrize(
    ("function", "options", "table"),
    [(estimate_correlation, {}, "correlations"), (estimate_partition, {"by": "chr"}, "partition")],
)
def test_pairs_and_categories_that_have_not_settled(small, ld, function, options, table):
    """The headlines come from exact traces, so nothing else would show it."""
    settled = small.estimate(function, ld=ld, **options)
    assert "not_settled" not in codes(settled)
    assert not any("settled" in row.caution + row.note for row in getattr(settled, table))

    result = small.estimate(function, ld=ld, **options, planner=plan_with(most_passes=1))
    assert not any(row.caution for row in result.rows)
    warned = [notice for notice in result.warnings if notice.code == "not_settled"]
    assert [notice.trait for notice in warned] == ["trait1", "trait2"]
    assert all(notice.caution for notice in warned)
    for row in getattr(result, table):
        assert row.caution == "not_settled" and "before the estimate settled" in row.note


@pytest.mark.parametrize(("cases", "warned"), [(49, True), (50, False), (950, False), (951, True)])
def test_either_class_can_be_too_rare(cases, warned):
    trait = TraitSummary("a", "binary", 1000, 1, 20, cases, prevalence=0.1)
    assert codes(check_traits([trait], False, False)) == ({"few_cases"} if warned else set())


@pytest.mark.parametrize(
    ("h2", "words"),
    [
        (1.19, "Report 1, with the 95% interval 0.917 to 1.000"),
        (-0.19, "Report 0, with the 95% interval 0.000 to 0.083"),
        (1.0001, "h2 = 1.000, at the bound of 1"),
        (1.2, "more than noise"),
        (-0.2, "more than noise"),
    ],
)
def test_an_estimate_out_of_range_is_set_against_its_error(baseline, h2, words):
    bounds = bounded_columns(h2, 0.1, h2 - 0.196, h2 + 0.196, np.nan)
    (notice,) = check_answers([replace(baseline.row(), h2=h2, h2_se=0.1, **bounds)], []).warnings
    assert notice.code == "h2_out_of_range" and words in notice.message


def test_a_trait_of_few_samples_among_rare_variants(small):
    pheno = np.c_[small.traits()[:, 0], np.where(np.arange(301) < 20, small.traits()[:, 1], np.nan)]
    warned = [w for w in small.estimate(pheno=pheno).warnings if w.code == "rare_for_trait"]
    assert [w.trait for w in warned] == ["PHENO2"] and "--mac 76" in warned[0].message
    few = TraitSummary("a", "quantitative", 100, 1, 0)
    assert not codes(check_sparse_traits([few], np.full(50, 40), 1000, 5))
    assert codes(check_sparse_traits([few], np.full(50, 20), 1000, 5)) == {"rare_for_trait"}
