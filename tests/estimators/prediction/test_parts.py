import numpy as np
import pytest

from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.mixed.model import MixedModel
from zeroest_cli.estimators.prediction.accuracy import draw_folds
from zeroest_cli.estimators.prediction.reliability import reliability_by_probes


def test_folds_keep_records_together_and_share_out_the_cases():
    rng = np.random.default_rng(0)
    individuals = np.repeat(np.arange(0, 206, 2), 2)
    model = MixedModel(Design.centring(206), individuals, [np.ones(206)])
    status = 1.0 * np.isin(individuals, rng.permutation(individuals[::2])[:15])
    folds = draw_folds(model, status, 5, 3, rng)
    assert folds.shape == (3, 5, 206) and (folds.sum(axis=1) == 1).all()
    assert (folds[..., ::2] == folds[..., 1::2]).all() and (folds[0] != folds[1]).any()
    assert set(folds.sum(axis=2).ravel()) == {40, 42}
    assert set((folds @ status).ravel()) <= {4, 6, 8}


@pytest.mark.parametrize("probes", [7, 63])
@pytest.mark.parametrize("spread", [0.02, 0.7])
def test_shrunk_reliabilities_are_as_far_off_as_they_say(probes, spread):
    rng, records = np.random.default_rng(0), np.arange(6000) % 2
    true = 1 / (1 + np.exp(-rng.normal(2 * records - 1, spread)))
    predicted, missed = np.sqrt([true, 1 - true])[..., None] * rng.normal(size=(2, 6000, probes))
    values, errors = reliability_by_probes(predicted, predicted + missed, records, np.ones(6000))
    raw = 1 / (1 + np.square(missed).sum(axis=1) / np.square(predicted).sum(axis=1))
    error, stated = (np.sqrt(np.mean(gaps**2)) for gaps in (values - true, errors))
    assert error < 1.1 * stated and error < np.sqrt(np.mean((raw - true) ** 2))
    assert stated < error + 0.04
    for group in (0, 1):
        assert (values - true)[records == group].mean() == pytest.approx(0, abs=0.02)
