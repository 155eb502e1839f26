"""A prevalence that may not be the trait's own."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import codes
from zeroest_cli.diagnostics.prevalence import check_prevalences
from zeroest_cli.results import TraitSummary


def disease(name, cases, prevalence):
    return TraitSummary(name, "binary", 2000, 1, 0, cases, prevalence=prevalence)


def test_one_prevalence_for_two_diseases_marks_the_one_that_it_does_not_fit(small):
    liability = small.traits()
    status = 1.0 * (
        liability > [np.quantile(liability[:, 0], 0.5), np.quantile(liability[:, 1], 0.8)]
    )
    options = {"pheno": {"common": status[:, 0], "rare": status[:, 1]}, "ref_bfile": None}
    shared = small.estimate(prevalence=0.5, **options)
    marked = [
        row.trait for row in shared.rows if row.headline and "shared_prevalence" in row.caution
    ]
    assert marked == ["rare"] and "prevalence_above_sample" in codes(shared)
    assert "undersampled" in shared.row("rare", "spectral").note
    apart = small.estimate(prevalence={"common": 0.5, "rare": 0.2}, **options)
    assert not {"shared_prevalence", "prevalence_above_sample"} & codes(apart)


def test_diseases_that_are_equally_common_may_share_one():
    traits = [disease("a", 580, 0.29), disease("b", 600, 0.29)]
    assert codes(check_prevalences(traits, [None])) == {"shared_prevalence"}
    assert not codes(check_prevalences(traits, ["a"]))
    assert not codes(check_prevalences([traits[0], replace(traits[1], cases=None)], [None]))


@pytest.mark.parametrize(("cases", "warned"), [(131, True), (400, False), (1500, False)])
def test_far_fewer_cases_than_the_prevalence(cases, warned):
    assert bool(codes(check_prevalences([disease("a", cases, 0.29)], ["a"]))) == warned
