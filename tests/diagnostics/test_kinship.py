"""Relatives, and LD that the whitening left."""

import numpy as np

from tests.support import Data, codes


def test_a_panel_with_the_right_frequencies_but_no_ld(small, tmp_path):
    panel = small.panel()
    panel.calls = np.random.default_rng(0).permuted(panel.calls, axis=1)
    assert "ld_left" in codes(small.estimate(ref_bfile=panel.write(tmp_path / "p")))


def test_relatives_are_noticed_and_can_be_dropped(tmp_path):
    data = Data.simulate(tmp_path, samples=500, variants=6000, chromosomes=20)
    study = data.study()
    shared = [j for j, record in enumerate(study.bim) if int(record[0]) % 2]
    study.calls[shared, 400:] = study.calls[shared, :100]
    study.write(data.prefix)
    assert "relatives_or_structure" in codes(data.estimate())
    result = data.estimate(rel_cutoff=0.25)
    assert result.counts["samples"].dropped == {"related above --rel-cutoff": 100}
    assert "relatives_or_structure" not in codes(result)
