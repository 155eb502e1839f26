"""What cannot run is refused before the work, with the reason."""

import pytest

from tests.support import codes
from zeroest_cli import InputError
from zeroest_cli.steps import choose
from zeroest_cli.study import relatives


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
    monkeypatch.setattr(relatives, "MAX_SAMPLES", 100)
    monkeypatch.setattr("zeroest_cli.steps.genome.WhitenedOperator", None)
    for options, message in [
        ({"estimator": "lasso"}, "its limit is 1,000 genotypes"),
        ({"rel_cutoff": 0.1}, "at most 100"),
        ({"memory": 175}, r"needs about \d+ MB"),
        ({"out": "no/such/folder/x"}, "cannot write"),
    ]:
        with pytest.raises(InputError, match=message):
            small.estimate(**options)
