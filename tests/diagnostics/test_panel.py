"""Each warning about a panel fires on a case built to need it."""

import numpy as np
import pytest

from tests.support import codes


@pytest.mark.parametrize(
    ("ld", "source", "words"),
    [("banded", "pooled", "is pooled"), ("weighted", "study", "left out")],
)
def test_a_panel_with_other_frequencies_is_not_used_alone(small, tmp_path, ld, source, words):
    panel = small.panel()
    panel.calls[::10] = 0
    prefix = panel.write(tmp_path / "p")
    result = small.estimate(ref_bfile=prefix, ld=ld, mac=0)
    assert words in next(w.message for w in result.warnings if w.code == "panel_mismatch")
    assert (result.diagnostics["ld_source"], result.row().variants) == (source, 700)
    assert [row.estimator for row in result.rows[:3]] == ["spectral", "naive", "spectral"]
    assert {"panel_mismatch", "panel_lacks_variation"} <= codes(
        small.estimate(ref_bfile=prefix, ld=ld, ld_source="panel")
    )


def test_one_miscoded_variant(small, tmp_path):
    panel = small.panel()
    row = np.argmin(np.abs(panel.calls.mean(axis=1) - 0.6))
    panel.calls[row] = 2 - panel.calls[row]
    assert "frequency_outliers" in codes(small.estimate(ref_bfile=panel.write(tmp_path / "p")))


@pytest.mark.parametrize(
    ("ld", "size", "source"),
    [("banded", 80, "pooled"), ("banded", 300, "panel"), ("weighted", 300, "pooled")],
)
def test_a_small_panel(small, tmp_path, ld, size, source):
    panel = small.panel().samples(range(size)).write(tmp_path / "p")
    result = small.estimate(ref_bfile=panel, ld=ld)
    (message,) = (w.message for w in result.warnings if w.code == "panel_small")
    assert ("it is pooled" in message) == (source == "pooled")
    assert result.diagnostics["ld_source"] == source
