"""What people read, from a result that is written out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from tests.report.by_hand import (
    CHECK,
    DISEASE,
    ILL,
    PAIR,
    PARTS,
    REGIONS,
    RESULT,
    ROW,
    TRAIT,
    with_traits,
)
from zeroest_cli.report.display import displays
from zeroest_cli.report.machine_readable import as_hsq
from zeroest_cli.report.methods import methods_paragraph
from zeroest_cli.results import ScanRow


def test_the_table_of_heritabilities():
    (shown,) = displays(RESULT, 10)
    assert shown.title == "SNP heritability: 200 samples, 5,000 variants"
    numbers = ["0.152 to 0.348", "1e-05", "1.00", "3.00", "200"]
    assert shown.rows[0] == ["a", "spectral *", "0.250 (0.050)", *numbers]
    assert shown.rows[1][:3] == ["", "selection", "0.300 (0.050)"] and shown.strong == [True, False]
    assert shown.notes[1:] == [
        "a: selection removed 12.3% of naive's variance, using v, w, x and 2 more."
    ]


def test_a_variance_of_three_digits_ends_in_no_point():
    (shown,) = displays(replace(RESULT, rows=[replace(ROW, tau2=221.3, sigma2=100)]), 10)
    assert shown.rows[0][5:7] == ["221", "100"]


def test_a_long_table_has_cross_checks_only_if_they_were_asked_for():
    (short,), (long,) = (displays(with_traits(count), 10) for count in (5, 6))
    assert len(short.rows) == 10 and [row[1] for row in long.rows] == ["spectral *"] * 6
    assert long.notes[0] == "* The number to report." and "6 cross-checks" in long.notes[1]
    (asked,) = displays(with_traits(6, settings=RESULT.settings | {"estimator": ["all"]}), 10)
    assert len(asked.rows) == 12
    assert asked.notes[1].startswith("selection removed at most 12.3% of naive's variance, for t0.")


@pytest.mark.parametrize(
    "rows",
    [
        [ROW, replace(CHECK, caution="relatives_or_structure")],
        [replace(ROW, estimator="pcgc"), CHECK],
    ],
)
def test_a_cross_check_that_is_known_to_be_biased_is_left_out(rows):
    (shown,) = displays(replace(RESULT, rows=rows), 10)
    assert len(shown.rows) == 1 and shown.notes[1].startswith("One cross-check is left out")


def test_a_disease_has_one_star_on_the_liability_scale_with_its_interval():
    result = replace(RESULT, rows=[DISEASE, ROW], traits=[ILL, TRAIT])
    observed, liability = displays(result, 10)
    assert [row[0] for row in observed.rows] == ["a"] and "liability scale" in liability.title
    numbers = ["0.500 (0.100)", "0.304 to 0.696", "1e-05", "0.01", "90", "150"]
    assert liability.rows == [["ill", "spectral *", *numbers]]


def test_a_bounded_figure_gets_no_second_star():
    bounds = {"h2_liability_bounded": 1, "h2_liability_bounded_low": 0.9}
    row = replace(DISEASE, h2_liability=1.1, h2_liability_bounded_high=1, **bounds)
    table, bounded = displays(replace(RESULT, rows=[row], traits=[ILL]), 10)
    assert table.rows[0][1] == "spectral *"
    assert bounded.rows == [["ill (liability)", "1.000", "0.900 to 1.000"]]


def test_a_diseases_regions_and_categories_are_on_the_liability_scale():
    part = replace(PARTS[0], trait="ill", h2_liability=0.2, h2_liability_se=0.04)
    tables = {"regions": [replace(REGIONS[0], row=DISEASE)], "partition": [part]}
    _, regions, categories = displays(replace(RESULT, rows=[DISEASE], traits=[ILL], **tables), 10)
    assert regions.rows[0][3:5] == ["0.5000 (0.1000)", "0.3040 to 0.6960"]
    assert categories.rows[0][3] == "0.200 (0.040)"


@pytest.mark.parametrize("most", [4, 10])
def test_a_traits_rows_stay_together(most):
    """By their p-values, and in the files' order of regions, the two traits alternate."""
    p = {
        (trait, k): (2 * k + (trait == "t1") + 1) / 100 for trait in ("t0", "t1") for k in range(3)
    }
    parts = [replace(PARTS[0], trait=t, category=str(k), p=p[t, k]) for t, k in p]
    regions = [
        replace(REGIONS[0], region=str(k), row=replace(ROW, trait=t, p=p[t, k]))
        for t, k in sorted(p, key=p.get)
    ]
    scan = [ScanRow(**vars(part)) for part in parts]
    _, *tables = displays(with_traits(2, partition=parts, regions=regions, scan=scan), most)
    each = min(most // 2, 3)
    expected = [[t * (k == 0), str(k)] for t in ("t0", "t1") for k in range(each)]
    assert [[row[:2] for row in table.rows] for table in tables] == [expected] * 3
    assert all(("the strongest 4 of 6 rows" in table.title) == (most == 4) for table in tables)


@pytest.mark.parametrize(("most", "names"), [(3, ["r1", "r2", "r3"]), (2, ["r2", "r3"])])
def test_too_many_regions_give_way_to_the_strongest(most, names):
    (shown,) = displays(replace(RESULT, rows=[], regions=REGIONS), most)
    assert [row[1] for row in shown.rows] == names
    assert any("negative share" in note for note in shown.notes) == ("r1" in names)


def test_the_table_of_pairs():
    pairs = [replace(PAIR, p=np.nan), replace(PAIR, trait2="c", note="not clipped")]
    (shown,) = displays(replace(RESULT, rows=[], correlations=pairs), 1)
    assert shown.rows == [["a", "c", "0.500 (0.100)", "2.00 (0.400)", "0.01", "120"]]
    assert shown.notes[1:] == ["Not clipped."]


def test_the_tables_of_categories_and_their_methods():
    settings = RESULT.settings | {"ld": "weighted", "by": None}
    result = replace(RESULT, partition=PARTS, settings=settings)
    *_, categories, continuous = displays(result, 40)
    assert categories.rows == [
        ["a", "genes", "1,000", "0.100 (0.020)", "0.400 (0.050)", "2.00 (0.25)", "0.0001"],
        ["", "rare", "500", "-0.010 (0.020)", "-0.040 (0.080)", "-0.40 (0.80)", "0.04"],
    ]
    assert continuous.rows == [["a", "score", "3.00e-06 (1.00e-06)"]]
    text, references = methods_paragraph(result)
    assert "joint fit of 3 annotations, with a baseline" in text and "Finucane" in str(references)


def test_the_hsq():
    """The variance of a sample variance is Vp^2 (kurtosis + 2) / n."""
    assert as_hsq(ROW, TRAIT).splitlines()[1:] == [
        *(
            "V(G)\t1\t0.2",
            "V(e)\t3\t0.3",
            "Vp\t4\t0.8",
            "V(G)/Vp\t0.25\t0.05",
            "n\t200",
            "Pval\t1e-05",
        )
    ]


def test_a_small_gain_gets_no_line():
    (shown,) = displays(replace(RESULT, rows=[ROW, replace(CHECK, variance_removed=0.019)]), 10)
    assert len(shown.notes) == 1
