"""What cannot run is refused before the work, with the reason."""

import pytest

from tests.support import codes
from zeroest_cli import InputError
from zeroest_cli.steps import choose
from zeroest_cli.study.samples import rel_cutoff


def test_zero_estimators_say_why_they_cannot_run(small):
    with pytest.raises(
        InputError, match="no sample is held out, because there is no separate panel"
    ):
        small.estimate(ref_bfile=None, estimator="single")
    result = small.estimate(ld_source="pooled", estimator="naive,selection")
    assert "estimator_unavailable" in codes(result) and {row.estimator for row in result.rows} == {
        "naive"
    }


def test_limits_refuse_before_the_work(small, monkeypatch):
    monkeypatch.setattr(choose, "MAX_MATRIX_CALLS", 1000)
    monkeypatch.setattr(rel_cutoff, "MAX_SAMPLES", 100)
    monkeypatch.setattr("zeroest_cli.steps.grms.StreamedOperator", None)
    for options, message in [
        ({"estimator": "lasso"}, "its limit is 1,000 genotypes"),
        ({"rel_cutoff": 0.1}, "at most 100"),
        ({"memory": 125}, r"needs about \d+ MB"),
        ({"out": "no/such/folder/x"}, "cannot write"),
    ]:
        with pytest.raises(InputError, match=message):
            small.estimate(**options)


def test_oversampled_traits_go_without_the_zero_estimators(small):
    pheno = {"disease": 1.0 * (small.traits()[:, 0] > 0.4), "height": small.traits()[:, 1]}
    for estimator, warned in (("naive,single", ["disease"]), ("naive", []), ((), [])):
        result = small.estimate(pheno=pheno, prevalence=0.01, estimator=estimator)
        assert [w.trait for w in result.warnings if w.code == "estimator_unavailable"] == warned
        assert "disease" not in {row.trait for row in result.rows if row.estimator == "single"}
    with pytest.raises(InputError, match="Give --prevalence"):
        small.estimate(estimator="pcgc")
