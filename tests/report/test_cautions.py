"""A row that a warning undermines loses its star everywhere."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support import columns, read_rows
from zeroest_cli import estimate_correlation
from zeroest_cli.diagnostics.traits import check_answers, check_regions, check_traits
from zeroest_cli.report.display import displays
from zeroest_cli.steps.cautions import with_cautions

CODE = "suspected_missing_code"


@pytest.fixture(scope="module")
def run(small, tmp_path_factory):
    folder, (good, bad) = tmp_path_factory.mktemp("cautions"), small.traits().T
    pheno = columns(folder, good=good, bad=np.r_[[9] * 15, bad[15:]])
    options = {"pheno": pheno, "ref_bfile": None, "out": folder / "o", "report": True}
    return small.estimate(estimate_correlation, covar={"\x1b[31mx": good * bad}, **options), folder


def test_the_files_carry_the_code(run):
    _, folder = run
    cells = [line.split("\t") for line in (folder / "o.h2.tsv").read_text().splitlines()]
    assert [(row[13], row[17]) for row in cells] == [
        *(("headline", "caution"), ("TRUE", ""), ("FALSE", ""), ("TRUE", CODE), ("FALSE", CODE))
    ]
    pairs = (folder / "o.rg.tsv").read_text().splitlines()
    assert [line.split("\t")[11] for line in pairs] == ["caution", CODE]
    assert read_rows(folder / "o.bad.hsq")[-1] == ["Caution", CODE]
    assert read_rows(folder / "o.good.hsq")[-1][0] == "Pval"
    document = json.loads((folder / "o.json").read_text())
    assert [row["caution"] for row in document["heritability"]] == ["", "", CODE, CODE]


def test_the_tables_change_the_mark_and_say_why(run):
    table, reml, pairs, beside = displays(run[0], 10)
    assert [row[1] for row in table.rows] == ["spectral *", "naive", "spectral !", "naive !"]
    assert table.strong == [True, False, False, False]
    assert reml.rows[1][0] == pairs.rows[0][1] == beside.rows[0][1] == "bad !"
    assert table.notes[1].startswith("! Not fit to report.") and table.notes[1] in pairs.notes
    alone = displays(replace(run[0], rows=run[0].rows[2:]), 10)[0]
    assert alone.notes == table.notes[1:]


def test_the_page_carries_the_caveat_and_no_raw_escape(run):
    page = (run[1] / "o.html").read_text()
    assert page.count('<tr class="caution">') == 4 and "\x1b" not in page
    methods = page.split("Methods, to adapt")[1]
    assert "for &#39;bad&#39; as not fit to report. What looks like a code" in methods
    assert "adjusted for \\x1b[31mx." in methods


def marked(result, found):
    result = with_cautions(replace(result, warnings=found.warnings), found.scopes)
    assert any(notice.caution for notice in result.warnings) == bool(result.rows[0].caution)
    assert not any("nan" in notice.message for notice in result.warnings)
    return result.rows[0].caution


@pytest.mark.parametrize(
    ("changes", "caution"),
    [
        ({"h2": 7.9, "h2_se": 0.1}, "h2_out_of_range"),
        ({"h2": 1.1, "h2_se": 0.1}, ""),
        ({"h2_se": 0.2}, ""),
        ({"h2_se": 0.3}, "low_precision"),
        ({"n": 99, "h2_se": np.nan}, "low_precision"),
        ({"h2": np.nan, "h2_se": np.nan}, "low_precision"),
    ],
)
def test_which_answers_are_unfit(baseline, changes, caution):
    result = replace(baseline, rows=[replace(baseline.row(), **changes)])
    assert marked(result, check_answers(result.rows, [])) == caution
    assert marked(result, check_regions(result.rows)) == caution


@pytest.mark.parametrize(("kurtosis", "caution"), [(5, ""), (25, "heavy_tails")])
def test_only_extreme_tails_are_unfit_and_a_step_taken_is_not_advised(baseline, kurtosis, caution):
    found = check_traits([replace(baseline.traits[0], kurtosis=kurtosis)], True, False)
    assert marked(baseline, found) == caution and "--" not in found.warnings[0].message
