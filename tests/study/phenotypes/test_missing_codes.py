"""Codes for missing, given or not."""

import re

import numpy as np
import pytest

from tests.support import codes, columns, message
from zeroest_cli import InputError
from zeroest_cli.study.phenotypes.sentinels import sentinels

N, RNG = 301, np.random.default_rng(0)
SIZE = 2000
ORDINARY = {
    "height": RNG.normal(170, 7, SIZE).round(1),
    "z": RNG.normal(size=SIZE).round(1),
    "age": RNG.integers(40, 70, SIZE),
    "old age": RNG.normal(80, 7, SIZE).round(),
    "sleep": RNG.normal(7, 1.2, SIZE).round(),
    "bmi": RNG.lognormal(3.3, 0.15, SIZE).round(1),
    "ill": RNG.integers(0, 2, SIZE),
    "ill, 1 and 2": RNG.integers(1, 3, SIZE),
    "signs": RNG.choice([-1, 1], SIZE),
    "scale": RNG.integers(1, 6, SIZE),
    "centred scale": RNG.integers(-2, 3, SIZE),
    "odd scale": RNG.choice([1, 3, 5, 7, 9], SIZE),
    "change": RNG.normal(2, 1.2, SIZE).round(),
    "children": RNG.poisson(1.8, SIZE),
    "drinks": RNG.negative_binomial(0.3, 0.03, SIZE),
    "heaped": 5 * RNG.lognormal(1, 0.7, SIZE).round(),
    "dose": RNG.choice([0, 10, 100], SIZE),
    "with zeros": (RNG.random(SIZE) < 0.5) * RNG.lognormal(2, 0.8, SIZE).round(1),
    "capped": np.minimum(RNG.normal(90, 8, SIZE).round(), 99),
    "doubled dose": np.resize([1, 2, 4], SIZE),
    "one outlier": np.r_[RNG.normal(size=SIZE), 500],
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_columns_hold_no_code(name):
    assert sentinels(1.0 * ORDINARY[name]) == {}


@pytest.mark.parametrize(
    ("name", "added"),
    [
        ("height", {-999: 400}),
        ("height", {-999: 1}),
        ("height", {0: 10, 9999: 3}),
        ("z", {-99: 2, 99: 2}),
        ("z", {1234: 6}),
        ("age", {99: 20}),
        ("bmi", {0: 12, 99.9: 5}),
        ("sleep", {-1: 30, -3: 4}),
        ("ill", {-1: 80}),
        ("ill", {9: 20}),
        ("ill", {3: 60}),
        ("ill, 1 and 2", {-9: 400}),
        ("scale", {7: 10, 9: 15}),
        ("children", {-3: 6}),
        ("drinks", {-1: 40, -3: 9, -10: 100}),
        ("drinks", {777: 5, 999: 9}),
    ],
)
def test_a_value_that_stands_apart_is_found(name, added):
    values = np.r_[ORDINARY[name], np.repeat(list(added), list(added.values())), np.nan]
    assert sentinels(values) == added


def coded(values, **every):
    """With each code in every so many rows."""
    cells = list(values)
    for step, code in every.items():
        cells[int(step[1:]) :: int(step[1:])] = [code] * ((N - 1) // int(step[1:]))
    return cells


def advised(text, flag):
    return {flag.replace("-", "_"): re.search(rf"--{flag}[= ](\S+?)\.( |$)", text)[1]}


@pytest.mark.parametrize(("table", "flag"), [("pheno", "phenotype"), ("covar", "covariate")])
def test_both_pieces_of_advice_work(small, tmp_path, table, flag):
    files = {table: columns(tmp_path, y=coded(ORDINARY["sleep"][:N], _29=-1, _31=-3, _37=-9))}
    _, ledger = small.load(**files)
    text = message(ledger, "suspected_missing_code")
    assert "'y' has -3 (9 times) and -1 (10 times)" in text and ledger.warnings[0].caution
    assert ledger.warnings[0].trait == ("y" if table == "pheno" else None)
    for name, lost in ((f"missing-{flag}", 27), ("real-values", 8)):
        study, ledger = small.load(**files, **advised(text, name))
        assert (len(study.ids), codes(ledger)) == (N - lost, set())


def test_a_covariates_minus_nine_leaves_the_traits_alone(small, tmp_path):
    pheno = columns(tmp_path, ill=coded(ORDINARY["ill, 1 and 2"][:N], _10=-9))
    files = {"pheno": pheno, "covar": {"age": ORDINARY["age"][:N] - 55}}
    with pytest.raises(InputError, match="real value, give --missing-covariate NA") as caught:
        small.load(**files)
    study, ledger = small.load(**files, **advised(str(caught.value), "missing-covariate"))
    assert (len(study.ids), study.traits[0].binary, codes(ledger)) == (N - 30, True, set())
    _, ledger = small.load(**files, missing_phenotype="NA")
    assert "'ill' has -9" in message(ledger, "suspected_missing_code")


def test_the_traits_codes_apply_to_covariates_unless_those_have_their_own(small):
    options = {"covar": {"x": np.arange(N) % 7 - 3}, "missing_phenotype": [-1, -3]}
    study, ledger = small.load(**options)
    assert len(study.ids) == 215 and "--missing-covariate NA" in message(
        ledger, "code_among_values"
    )
    assert len(small.load(**options, missing_covariate="NA")[0].ids) == N


def test_a_word_can_be_a_code(small, tmp_path):
    pheno = columns(tmp_path, y=coded(ORDINARY["z"][:N], _100="n.d."))
    covar = columns(tmp_path, "c", site=coded("ab" * 150 + "a", _140="n.d."))
    study, _ = small.load(pheno=pheno, covar=covar, missing_phenotype="n.d.")
    assert (len(study.ids), study.covariates[0].levels) == (N - 5, ["a", "b"])
