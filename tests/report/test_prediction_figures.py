import numpy as np
import pytest

from zeroest_cli import estimate_power, predict_values
from zeroest_cli.report import prediction_figures


@pytest.fixture(autouse=True)
def figures_undrawn(monkeypatch):
    monkeypatch.setattr(prediction_figures, "as_png", lambda figure: figure)


@pytest.mark.parametrize(("folds", "across"), [(None, "value"), (3, "held_out")])
def test_each_trait_is_drawn_against_its_own_values(small, folds, across):
    traits = np.where(np.arange(301)[:, None] < [301, 280], small.traits(), np.nan)
    result = predict_values(small.prefix, traits, covar=small.files["covar"], folds=folds)
    panels = prediction_figures.predicted_and_observed(result).axes
    for axes, trait in zip(panels, result.predictions, strict=True):
        rows = [row for row in result.values if row.trait == trait.trait and row.phenotyped]
        points = [[getattr(row, across), row.observed] for row in rows]
        assert axes.collections[0].get_offsets().tolist() == points
        assert axes.get_title("left").startswith(trait.trait)


def test_the_curve_of_power_reaches_80_percent_at_the_least_n(small):
    result = estimate_power(small.prefix, n=[5000, 9000], h2=0.1)
    power, error = prediction_figures.power_curves(result).axes
    sizes, powers = power.lines[0].get_data()
    assert np.interp(result.power[0].n_for_80, sizes, powers) == pytest.approx(0.8, abs=0.01)
    assert error.lines[1].get_xydata().tolist() == [[row.n, row.h2_se] for row in result.power]
