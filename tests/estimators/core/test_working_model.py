import pytest

from tests.estimators.spectra import (
    counted_once,
    eigenvalues,
)
from zeroest_cli.estimators.core.working_model import WorkingModel


@pytest.mark.parametrize("copies", [1, 4])
def test_the_spectrum_shows_the_mean_ld_score(copies):
    values = eigenvalues(300, 500, copies)
    model = WorkingModel.for_weights(0.5, counted_once(values / values.mean()), values.mean())
    assert model.ld_score == pytest.approx(copies, rel=0.03)
