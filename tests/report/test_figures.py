"""Each mark stands where its number and its label say, and whatever is left out is said."""

from dataclasses import replace

import numpy as np
import pytest

from tests.report.by_hand import DISEASE, PAIR, PARTS, REGIONS, RESULT, ROW, with_traits
from zeroest_cli import estimate_local, estimate_partition, estimate_power, predict_values
from zeroest_cli.report.figures import categories, choice, forests, genome, prediction
from zeroest_cli.report.figures.canvas import label
from zeroest_cli.report.figures.heat_map import heat_map


def ticks(axis):
    labels = (text.get_text() for text in axis.get_ticklabels())
    return dict(zip(labels, axis.get_ticklocs(), strict=True))


def drafts(result):
    return {draft.name: draft for draft in choice._drafts(result)}


def test_each_dot_of_the_forest_stands_at_its_label():
    (axes,) = forests.heritabilities(RESULT.rows, set()).axes
    bars, dots = axes.collections[::2], axes.collections[1::2]
    for row, bar, dot in zip(RESULT.rows, bars, dots, strict=True):
        height = ticks(axes.yaxis)[row.estimator]
        assert dot.get_offsets().tolist() == [[row.h2, height]]
        assert bar.get_segments()[0].tolist() == [[row.h2_low, height], [row.h2_high, height]]


def test_a_disease_is_drawn_on_the_liability_scale():
    (axes,) = forests.heritabilities([ROW, DISEASE], {"ill"}).axes
    bars, dots = axes.collections
    assert ticks(axes.yaxis) == {"a": 0, "ill (liability)": 1}
    assert dots.get_offsets().tolist() == [[0.25, 0], [0.5, 1]]
    assert bars.get_segments()[1][:, 0] == pytest.approx([0.304, 0.696])
    (axes,) = genome.along_genome({"ill": [replace(REGIONS[0], row=DISEASE)]}).axes
    assert axes.collections[1].get_offsets()[0, 1] == 0.5


def test_regions_stand_on_their_chromosomes_and_the_significant_stand_out():
    (axes,) = genome.along_genome({"a": REGIONS}).axes
    dots = axes.collections[1]
    assert dots.get_offsets().tolist() == [[1200, -0.01], [500, 0.25], [1400, 0.4]]
    assert ticks(axes.xaxis) == {"1": 500, "2": 1250}
    assert [red > blue for red, _, blue, _ in dots.get_facecolors()] == [False, False, True]


@pytest.mark.parametrize("function", [estimate_partition, estimate_local])
@pytest.mark.parametrize("has_positions", [True, False])
def test_by_chr_draws_h2_against_length(small, tmp_path, function, has_positions):
    study = small.study().variants(np.r_[:300, 400:520])
    for variant in study.bim:
        variant[3] = int(variant[3]) * has_positions
    files = {"bfile": study.write(tmp_path / "s"), "ref_bfile": None}
    result = small.estimate(function, **files, by="chr", mpheno=1, mac=0)
    rows = result.partition or [entry.row for entry in result.regions if entry.row.headline]
    places = ([v[3] for v in study.bim if v[0] == name] for name in "12")
    lengths = [np.ptp(p) / 1e6 for p in places] if has_positions else [r.variants for r in rows]
    figure = drafts(result)["chromosomes"].figure
    expected = np.c_[lengths, [row.h2 for row in rows]]
    np.testing.assert_allclose(figure.axes[0].collections[1].get_offsets(), expected, rtol=0.02)
    named = {text.get_text(): text.xy[1] for text in figure.axes[0].texts}
    assert named == dict(zip("12", expected[:, 1], strict=True))
    assert ("(Mb)" in figure.get_supxlabel()) == has_positions


def test_enrichments_stand_at_their_labels_and_a_weak_trait_shows_h2():
    axes, lacking = categories.enrichments({"a": PARTS[:2], "b": PARTS[1:2]}).axes
    bars, dots = axes.collections
    assert ticks(axes.yaxis) == {"genes (20%)": 0, "rare (10%)": 1}
    assert dots.get_offsets().tolist() == [[2, 0], [-0.4, 1]]
    assert lacking.collections[1].get_offsets().tolist() == [[-0.4, 1]]
    assert bars.get_segments()[0][:, 0] == pytest.approx([1.51, 2.49], abs=1e-3)
    assert (dots.get_edgecolors()[0] != dots.get_edgecolors()[1]).any()
    (weak,) = categories.enrichments({"a": [replace(r, enrichment=np.nan) for r in PARTS[:2]]}).axes
    assert weak.collections[1].get_offsets()[:, 0].tolist() == [0.1, -0.01]


def test_an_interval_that_passes_the_axis_ends_in_arrows():
    wide = replace(PARTS[0], category="tiny", enrichment_se=50)
    (axes,) = categories.enrichments({"a": [*PARTS[:2], wide]}).axes
    arrows = {line.get_marker(): line.get_xydata().tolist() for line in axes.lines[1:]}
    assert arrows == {"<": [[axes.get_xlim()[0], 2]], ">": [[axes.get_xlim()[1], 2]]}


def test_the_heat_map_has_each_pairs_value_and_significance_at_its_names():
    pairs = {
        "0.50\n**": PAIR,
        "0.90\n*!": replace(PAIR, trait2="c", rg=0.9, p=0.03, caution="not_settled"),
        "-0.20": replace(PAIR, trait1="c", rg=-0.2, p=0.3),
    }
    axes, _ = heat_map(list("abc"), list(pairs.values()), tests=3).axes
    across, down = ({at: name for name, at in ticks(a).items()} for a in (axes.xaxis, axes.yaxis))
    colours = axes.collections[0].get_array()
    for text in axes.texts:
        (x, y), pair = text.get_position(), pairs.pop(text.get_text())
        assert {across[x], down[y]} == {pair.trait1, pair.trait2} and colours[y - 1, x] == pair.rg
    assert not pairs


def test_pairs_that_were_not_fitted_are_not_drawn():
    pairs = [
        replace(PAIR, trait1="t0", trait2="t1"),
        replace(PAIR, trait1="t2", trait2="t3", rg=-1),
    ]
    (axes,) = drafts(with_traits(4, correlations=pairs))["rg"].figure.axes
    assert ticks(axes.yaxis) == {"t0 and t1": 0, "t2 and t3": 1}
    assert axes.collections[1].get_offsets().tolist() == [[0.5, 0], [-1, 1]]


def test_a_figure_and_its_caption_say_how_many_traits_are_left_out():
    regions = [
        replace(REGIONS[0], row=replace(ROW, trait=f"t{k}", p=1 / (k + 1))) for k in range(14)
    ]
    settings = RESULT.settings | {"cis": False}
    result = with_traits(14, rows=[], regions=regions, settings=settings)
    (drawn,) = choice.drawings(result)
    sign = "Of 14 traits, only the 12 with the smallest p-values are drawn."
    assert sign in drawn.caption and sign in drawn.svg
    assert ">t13<" in drawn.svg and ">t1<" not in drawn.svg
    assert drafts(with_traits(151))["h2"].left_out == "Of 151 traits, only the first 150 are drawn."
    assert not drafts(with_traits(150))["h2"].left_out


def test_a_long_name_keeps_both_its_ends():
    assert label("x" * 70) == "x" * 70
    shortened = label(f"left {'x' * 70} right")
    assert len(shortened) == 70 and shortened.startswith("left") and shortened.endswith("right")


@pytest.mark.parametrize(("folds", "across"), [(None, "value"), (3, "held_out")])
def test_each_trait_is_drawn_against_its_own_values(small, folds, across):
    traits = np.where(np.arange(301)[:, None] < [301, 280], small.traits(), np.nan)
    result = predict_values(small.prefix, traits, covar=small.files["covar"], folds=folds)
    panels = prediction.predicted_and_observed(result, [0, 1]).axes
    for axes, trait in zip(panels, result.predictions, strict=True):
        rows = [row for row in result.values if row.trait == trait.trait and row.phenotyped]
        points = [[getattr(row, across), row.observed] for row in rows]
        assert axes.collections[0].get_offsets().tolist() == points
        assert axes.get_title("left").startswith(trait.trait)


def test_the_curve_of_power_reaches_80_percent_at_the_least_n(small):
    result = estimate_power(small.prefix, n=[5000, 9000], h2=0.1)
    power, error = prediction.power_curves(result).axes
    sizes, powers = power.lines[0].get_data()
    assert np.interp(result.power[0].n_for_80, sizes, powers) == pytest.approx(0.8, abs=0.01)
    assert error.lines[1].get_xydata().tolist() == [[row.n, row.h2_se] for row in result.power]
