"""Missing calls: their rate, their pattern, and advice that leaves something to analyse."""

import numpy as np
import pytest

from tests.support import codes, message
from zeroest_cli.diagnostics.missing_calls import check_call_blocks, check_missing_calls
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.study.samples.call_blocks import CallBlocks


@pytest.mark.parametrize(
    ("rate", "weighted", "found"),
    [
        (0.049, True, []),
        (0.051, False, [False]),
        (0.2, True, [False]),
        (0.2, False, [True]),
        (0.31, True, [True]),
    ],
)
def test_the_rate_and_its_limits(rate, weighted, found):
    warnings = check_missing_calls(
        np.full(9, rate), np.full(9, rate), LdMode.WEIGHTED if weighted else LdMode.NONE
    ).warnings
    assert [bool(notice.caution) for notice in warnings] == found


@pytest.mark.parametrize("clean", [(0.6, 0.1), (0.1, 0.6), (0.1, 0.1)])
def test_a_filter_is_advised_only_if_it_leaves_much(clean):
    rates = (0.5 * (np.arange(10) >= 10 * share) for share in clean)
    text = message(check_missing_calls(*rates, LdMode.WEIGHTED), "many_missing_calls")
    advised = ["--geno 0.05, which keeps 60%" in text, "--mind 0.05, which keeps 60%" in text]
    assert advised == [share > 0.5 for share in clean] and text.count("--") == sum(advised)


@pytest.mark.parametrize(("share", "found"), [(0.019, []), (0.04, [False]), (0.06, [True])])
def test_blocks_and_their_limits(share, found):
    warnings = check_call_blocks(CallBlocks(np.r_[0, 1], share), np.zeros(1), [], []).warnings
    assert [bool(notice.caution) for notice in warnings] == found


def test_merged_arrays_with_a_batch_effect_and_the_advice_for_them(small, tmp_path):
    study, traits = small.study(), small.traits()
    study.calls[::3, :100] = np.nan
    traits[:100, 1] += 1
    files = {"bfile": study.write(tmp_path / "s"), "pheno": traits, "ref_bfile": None}
    result = small.estimate(**files, estimator="naive", out=tmp_path / "o")
    assert "11% of the calls are missing in blocks: 2 groups" in message(
        result, "missing_in_blocks"
    )
    assert [row.caution for row in result.rows] == [
        "missing_in_blocks",
        "missing_in_blocks,batch_effect",
    ]
    assert {"many_missing_calls"} == codes(result) & {"many_missing_calls", "outlying_samples"}
    filtered = small.estimate(**files, estimator="naive", geno=0.05)
    assert [row.caution for row in filtered.rows] == ["", "batch_effect"]
    mended = small.estimate(
        **files, estimator="naive", geno=0.05, catcovar=tmp_path / "o.samples.tsv"
    )
    assert codes(mended) <= {"low_precision"}
