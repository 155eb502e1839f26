"""Each covariate's kind."""

import numpy as np
import pytest

from tests.support import codes, message
from zeroest_cli import InputError

N = 301
DAYS = np.random.default_rng(0).integers(0, 1400, N)
DATES = np.datetime64("2006-04-01") + DAYS


@pytest.mark.parametrize(
    "cells",
    [
        DATES.astype(str),
        DATES.astype("M8[ns]"),
        np.char.replace(DATES.astype(str), "-", "").astype(int),
    ],
    ids=["text", "datetime64", "digits"],
)
def test_dates_become_days(small, cells):
    study, ledger = small.load(covar={"visit": cells})
    assert np.ptp(study.covariates[0].values - DAYS) == 0 and not codes(ledger)


def test_dates_can_stand_for_batches(small):
    covar = {"run": np.resize(["01/02/2024", "03/04/2024"], N)}
    with pytest.raises(InputError, match=r"column 'run'.*day and month.*--as-categories"):
        small.load(covar=covar)
    assert small.load(covar=covar, as_categories="run")[0].covariates[0].levels


def test_a_date_can_be_a_code(small):
    covar = {"visit": np.r_[["1900-01-01"] * 5, DATES[5:].astype(str)]}
    assert "--missing-covariate=-9,1900-01-01." in message(
        small.load(covar=covar)[1], "suspected_missing_code"
    )
    assert len(small.load(covar=covar, missing_covariate="-9,1900-01-01")[0].ids) == N - 5


def test_two_ways_to_write_an_accent_are_one_level(small):
    study, ledger = small.load(covar={"site": np.resize(["S\xfcd", "Su\u0308d", "Ost"], N)})
    assert (study.covariates[0].levels, codes(ledger)) == (["Ost", "S\xfcd"], set())


@pytest.mark.parametrize(
    ("other", "similar"),
    [("Sud 1", True), ("S\xfcd_1", True), ("S\xfcd 1\u200b", True), ("S\xfcd 2", False)],
)
def test_levels_that_look_alike(small, other, similar):
    _, ledger = small.load(covar={"site": np.resize(["S\xfcd 1", other, "A+", "A-"], N)})
    assert codes(ledger) == ({"similar_levels"} if similar else set())


@pytest.mark.parametrize(
    ("form", "levels", "warned"), [("{} kg", 30, True), ("x{}", 150, True), ("x{}", 30, False)]
)
def test_text_that_is_no_category_is_pointed_out(small, form, levels, warned):
    covar = {"x": [form.format(k % levels) for k in range(N)]}
    assert ("many_levels" in codes(small.load(covar=covar)[1])) == warned
    assert not codes(small.load(covar=covar, as_categories="x")[1])


def test_a_kind_for_no_column_is_an_error(small):
    with pytest.raises(InputError, match="no column called 'center'"):
        small.load(as_categories="center")
