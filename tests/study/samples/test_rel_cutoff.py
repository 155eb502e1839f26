"""Who is related, and who is dropped."""

import re

import numpy as np

from benchmarks.scenarios import standardised
from tests.support import codes, counted, engine_with, example, message
from zeroest_cli.study.samples.rel_cutoff import check_cutoff, related_pairs, samples_to_drop


def test_the_hub_of_a_family_is_dropped_first():
    dropped = samples_to_drop(np.array([[1, 0], [2, 1], [3, 1], [5, 4]]), 7)
    assert np.flatnonzero(dropped).tolist() == [1, 5]


def test_the_pairs_are_those_of_the_whole_matrix_across_strips(small):
    calls = small.study().calls
    expected = np.argwhere(np.tril(standardised(calls).T @ standardised(calls) / 700 > 0.3, -1))
    found = related_pairs(counted(calls), 0.3, False, engine_with(memory=122)).pairs
    assert found.tolist() == expected.tolist() and expected[:, 0].max() > 200


def test_a_cutoff_within_the_noise_is_marked_and_the_one_that_it_advises_is_not(small):
    _, ledger = example.load(rel_cutoff=0.15)
    (advised,) = re.findall(r"give --rel-cutoff ([\d.]+\d)", message(ledger, "rel_cutoff_in_noise"))
    study, ledger = example.load(rel_cutoff=float(advised))
    assert len(study.ids) > 0.97 * 2000 and "rel_cutoff_in_noise" not in codes(ledger)
    result = small.estimate(rel_cutoff=0.15, ref_bfile=None)
    assert all("rel_cutoff_in_noise" in row.caution for row in result.rows)
    assert "leave out --rel-cutoff" in message(result, "rel_cutoff_in_noise")


def test_the_chance_level_is_what_one_stranger_in_fifty_reaches():
    calls = 1.0 * np.random.default_rng(0).binomial(2, 0.4, (800, 1000))
    kinships = standardised(calls).T @ standardised(calls) / 800 - 2 * np.eye(1000)
    level = related_pairs(counted(calls), 0.5, False, engine_with()).chance_level
    assert 0.005 < np.mean(kinships.max(axis=0) > level) < 0.06


def test_dropping_true_relatives_is_only_a_loss():
    assert not codes(check_cutoff(0.2, 0.1, np.arange(100) < 40))
    assert codes(check_cutoff(0.2, 0.1, np.arange(100) < 60)) == {"mostly_relatives"}
