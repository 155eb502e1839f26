"""Variants that are copies of one another are found, and merging them changes no weight."""

import numpy as np
import pytest

from tests.ld.weights.test_responses import Setting
from zeroest_cli.ld.weights.copies import Copies


def test_copies_are_found_with_either_allele_but_not_across_chromosomes():
    rng = np.random.default_rng(0)
    first, second = rng.binomial(2, 0.3, (2, 5000)).astype(float)
    nearly = first + (np.arange(5000) == np.argmin(first))
    calls = np.array([first, second, 2 - first, nearly, second, first])
    matrix = (calls.T - calls.mean(axis=1)) / calls.std(axis=1)
    copies = Copies.find(rng.normal(size=(4, 5000)) @ matrix, np.r_[0, 0, 0, 0, 0, 1])
    assert copies.kept[copies.of_variant].tolist() == [0, 1, 0, 3, 1, 5]


@pytest.mark.parametrize("strength", [0, 0.5])
def test_merged_copies_have_the_weights_that_they_had_apart(small, monkeypatch, strength):
    calls = small.panel().calls[:80]
    calls = calls[calls.std(axis=1) > 0.3]
    setting = Setting(np.repeat(calls, 1 + np.arange(len(calls)) % 3, axis=0))
    apart = setting.grm(strength, chained=True)
    monkeypatch.setattr("zeroest_cli.grm.ld_weighted.are_dense", lambda _: True)
    merged = setting.grm(strength, chained=True)
    assert len(np.unique(merged.weights)) <= len(calls) < len(merged.weights)
    assert np.linalg.norm(merged.weights - apart.weights) < 0.02 * np.linalg.norm(apart.weights)
    assert merged.near_response == pytest.approx(apart.near_response, rel=0.005)
