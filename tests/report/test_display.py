"""What people read, from a result that is written out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.ledger import Flow
from zeroest_cli.report import figures
from zeroest_cli.report.display import displays
from zeroest_cli.report.machine_readable import as_hsq
from zeroest_cli.report.methods import methods_paragraph
from zeroest_cli.results import CorrelationRow, PartitionRow, RegionRow, Result, Row, TraitSummary
from zeroest_cli.steps.fit.reml_summary import with_reml

ROW = Row("a", "spectral", 0.25, 0.05, 0.152, 0.348, 1e-5, 1.0, 0.2, 3.0, 0.3, 200, 5000, True)
CHECK = replace(ROW, estimator="selection", h2=0.3, headline=False, variance_removed=0.123)
TRAIT = TraitSummary("a", "quantitative", 200, 4.0, 6.0)
PAIR = CorrelationRow("a", "b", 0.5, 0.1, 2.0, 0.4, 200, 150, 120, 0.01)
RESULT = Result(
    "estimate",
    [ROW, replace(CHECK, selected=tuple("vwxyz"))],
    [TRAIT],
    {"samples": Flow("samples", 200), "variants": Flow("variants", 5000)},
    {"ld_source": "panel", "reference_samples": 1000, "covariates": {"age": "numeric"}}
    | {"exact_traces": False},
    [],
    {"ld": "banded", "ld_window_kb": 250, "ld_ridge": 0.1, "mac": 0}
    | {"inverse_normal": False, "rel_cutoff": None},
)
PARTS = [
    PartitionRow("a", "genes", 1000, 0.2, 0.1, 0.02, 0.4, 0.05, 2.0, 0.25, 1e-4, 1e-5, 2e-6),
    PartitionRow("a", "rare", 500, 0.1, -0.01, 0.02, -0.04, 0.08, -0.4, 0.8, 0.04, 0.0, 2e-6),
    PartitionRow("a", "score", 5000, *[np.nan] * 8, 3e-6, 1e-6),
]
REGIONS = [
    RegionRow("r1", "chr2", 100, 300, replace(ROW, h2=-0.01, p=0.6)),
    RegionRow("r2", "1", 0, 1000, replace(ROW, p=0.03)),
    RegionRow("r3", "2", 300, 500, replace(ROW, h2=0.4)),
]


def test_the_table_of_heritabilities():
    (shown,) = displays(RESULT, 10)
    assert shown.title == "SNP heritability: 200 samples, 5,000 variants"
    numbers = ["0.152 to 0.348", "1e-05", "1.00", "3.00"]
    assert shown.rows[0] == ["a", "spectral *", "0.250 (0.050)", *numbers]
    assert shown.rows[1][:3] == ["", "selection", "0.300 (0.050)"] and shown.strong == [True, False]
    assert shown.notes[1:] == [
        "a: selection removed 12.3% of naive's variance, using v, w, x and 2 more."
    ]


def test_a_variance_of_three_digits_ends_in_no_point():
    (shown,) = displays(replace(RESULT, rows=[replace(ROW, tau2=221.3, sigma2=100)]), 10)
    assert shown.rows[0][-2:] == ["221", "100"]


def test_many_traits_share_one_note():
    rows = [replace(CHECK, trait=str(k), variance_removed=k % 4 / 10) for k in range(6)]
    traits = [replace(TRAIT, name=row.trait) for row in rows]
    (note,) = displays(replace(RESULT, rows=rows, traits=traits), 10)[0].notes
    assert note.startswith("selection removed at most 30.0% of naive's variance, for 3.")


def test_the_liability_scale_has_its_own_table():
    row, trait = replace(ROW, h2_liability=0.4, h2_liability_se=0.08), replace(TRAIT, cases=90)
    result = replace(RESULT, rows=[row], traits=[replace(trait, prevalence=0.01)])
    assert displays(result, 10)[1].rows == [["a", "spectral *", "0.01", "90", "0.400 (0.080)"]]


@pytest.mark.parametrize(("most", "names"), [(3, ["r1", "r2", "r3"]), (2, ["r3", "r2"])])
def test_too_many_regions_give_way_to_the_strongest(most, names):
    (shown,) = displays(replace(RESULT, rows=[], regions=REGIONS), most)
    assert [row[0] for row in shown.rows] == names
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


def test_the_methods_say_what_was_done_and_cite_only_that():
    text, references = methods_paragraph(RESULT)
    for words in ("200 samples with 5,000", "250 kb, ridge 0.1", "1,000 reference", "for age."):
        assert words in text
    assert [reference.split()[0] for reference in references] == ["Livne", "Ma", "Border"]
    assert not [word for word in ("rank", "related", "prevalence", "region") if word in text]

    settings = {"ld": "none", "mac": None, "inverse_normal": True, "rel_cutoff": 0.05}
    rows, traits = [replace(ROW, estimator="pcgc")], [replace(TRAIT, prevalence=0.01)]
    text, references = methods_paragraph(
        replace(RESULT, rows=rows, traits=traits, settings=settings)
    )
    for words in ("no allowance", "rank-transformed", "above 0.05", "0.01 for a", "the pcgc"):
        assert words in text
    assert [reference.split()[0] for reference in references] == ["Livne", "Golan", "Weissbrod"]


def test_reml_stands_under_the_weighted_table_and_in_its_methods():
    reml = Estimate(0.4, 0.6, h2_se=0.04)
    settings, traits = (
        {"ld": "weighted", "mac": 5},
        [with_reml(replace(TRAIT, variance=2), reml, 1)],
    )
    result = replace(RESULT, traits=traits, settings=RESULT.settings | settings)
    assert displays(result, 10)[1].rows == [["a", "0.800", "1.20", "0.400 (0.040)", "-0.150"]]
    text, references = methods_paragraph(result)
    for words in ("at least 5 copies", "within 250 kb on 1,000 reference", "REML on the same"):
        assert words in text
    assert [reference.split()[0] for reference in references] == ["Livne", "Speed", "Border"]
    assert len(displays(replace(result, settings={"ld": "none"}), 10)) == 1
    swept = replace(result, diagnostics=result.diagnostics | {"plan": {"sweep": True}})
    text, references = methods_paragraph(swept)
    assert "Gauss-Seidel" in text and "Lanczos" not in text and len(references) == 2


def test_a_small_gain_gets_no_line():
    (shown,) = displays(replace(RESULT, rows=[ROW, replace(CHECK, variance_removed=0.019)]), 10)
    assert len(shown.notes) == 1


@pytest.fixture(autouse=True)
def figures_give_their_axes(monkeypatch):
    monkeypatch.setattr(figures, "as_png", lambda figure: figure.axes[0])


def ticks(axis):
    return {
        label.get_text(): at
        for label, at in zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=True)
    }


def test_each_dot_of_the_forest_stands_at_its_label():
    axes = figures.forest(RESULT.rows)
    bars, dots = axes.collections[::2], axes.collections[1::2]
    for row, bar, dot in zip(RESULT.rows, bars, dots, strict=True):
        height = ticks(axes.yaxis)[row.estimator]
        assert dot.get_offsets().tolist() == [[row.h2, height]]
        assert bar.get_segments()[0].tolist() == [[row.h2_low, height], [row.h2_high, height]]


def test_regions_stand_on_their_chromosomes_and_the_significant_stand_out():
    axes = figures.along_genome(REGIONS, False)
    dots = axes.collections[1]
    assert dots.get_offsets().tolist() == [[1200, -0.01], [500, 0.25], [1400, 0.4]]
    assert ticks(axes.xaxis) == {"1": 500, "2": 1250}
    assert [red > blue for red, _, blue, _ in dots.get_facecolors()] == [False, False, True]


def test_enrichments_stand_at_their_labels_and_a_weak_trait_shows_h2():
    axes = figures.enrichments([PARTS[:2]])
    bars, dots = axes.collections
    assert ticks(axes.yaxis) == {"genes (20%)": 0, "rare (10%)": 1}
    assert dots.get_offsets().tolist() == [[2, 0], [-0.4, 1]]
    assert bars.get_segments()[0][:, 0] == pytest.approx([1.51, 2.49], abs=1e-3)
    assert (dots.get_edgecolors()[0] != dots.get_edgecolors()[1]).any()
    weak = figures.enrichments([[replace(row, enrichment=np.nan) for row in PARTS[:2]]])
    assert weak.collections[1].get_offsets()[:, 0].tolist() == [0.1, -0.01]


def test_the_heat_map_keeps_each_pair_at_its_names():
    pairs = [PAIR, replace(PAIR, trait2="c", rg=0.9), replace(PAIR, trait1="c", rg=-0.2)]
    axes = figures.heat_map(list("abc"), pairs)
    cells, across, down = axes.images[0].get_array(), ticks(axes.xaxis), ticks(axes.yaxis)
    for pair in pairs:
        assert cells[down[pair.trait1], across[pair.trait2]] == pair.rg
        assert cells[down[pair.trait2], across[pair.trait1]] == pair.rg
