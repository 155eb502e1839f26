"""The blocks of a sweep, against their steps written out in dense NumPy."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.genotype_files import blurred
from tests.support import counted, design_on, engine_with, standardise
from zeroest_cli.grm.blocks import StreamedBlocks, block_edges
from zeroest_cli.grm.reference import StudyAndReference
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.block_ld import BlockSamples, spread_rows

SIZE = 40


@given(st.lists(st.integers(1, 200), min_size=1, max_size=8), st.booleans())
def test_blocks_tile_the_genome_and_none_is_too_long(lengths, shifted):
    chromosome = np.repeat(np.arange(len(lengths)), lengths)
    edges = block_edges(chromosome, SIZE, shifted)
    assert (edges[0], edges[-1]) == (0, len(chromosome))
    assert np.diff(edges).min() > 0 and np.diff(edges).max() <= SIZE


def test_shifted_blocks_span_the_others_edges_and_short_chromosomes_share_one():
    chromosome = np.repeat(np.arange(4), [120, 10, 10, 25])
    assert block_edges(chromosome, SIZE, False).tolist() == [0, 40, 80, 120, 140, 165]
    assert block_edges(chromosome, SIZE, True).tolist() == [0, 20, 60, 100, 140, 165]


@given(st.integers(1, 5000), st.integers(1, 5000))
def test_the_rows_for_the_ld_are_distinct_and_spread_out(samples, count):
    rows = spread_rows(samples, count)
    assert (np.diff(rows) > 0).all() and rows[0] == 0 and rows[-1] < samples
    assert min(samples, count) - 16 < len(rows) <= count
    assert count < 64 or rows[-1] >= samples // 2


@pytest.mark.parametrize("kind", ["complete", "missing", "dosages"])
def test_steps(small, kind):
    rng, calls = (
        np.random.default_rng(0),
        small.panel().with_missing(0.05 * (kind == "missing")).calls,
    )
    calls = calls[np.nanstd(calls, axis=1) > 0.4]
    calls = np.rint(127 * blurred(calls)) / 127 if kind == "dosages" else calls
    study, (p, n) = counted(calls), calls.shape
    centre, scale = study.moments.standardising
    loci = np.arange(p) // 250, np.arange(p)
    groups = StudyAndReference.build(study, [], None, (centre, scale), loci, 100, 0.03, False)
    operator = StreamedOperator.of(groups, engine_with(threads=2), rounded=False)
    basis = design_on(np.arange(n), rng).basis
    blocks = StreamedBlocks(operator, SIZE, BlockSamples(np.arange(n), basis.astype(np.float32)))
    matrix, strengths = standardise(calls, centre[:, None], scale[:, None]), np.r_[0.25, 2, 0.25]
    net = matrix - basis @ (basis.T @ matrix)
    vectors, effects = (rng.standard_normal((size, 3), np.float32) for size in (n, p))

    for shifted in False, True:
        colours, expected = blocks.colours(shifted), matrix.T @ vectors - effects
        assert sorted(np.concatenate(colours)) == list(range(p))
        exact = np.empty_like(expected)
        for start, stop in pairwise(block_edges(loci[0], SIZE, shifted)):
            ld = net[:, start:stop].T @ net[:, start:stop] / n
            for k, c in enumerate(strengths):
                exact[start:stop, k] = np.linalg.solve(
                    c * ld + np.eye(len(ld)), expected[start:stop, k]
                )
        for colour, variants in enumerate(colours):
            slopes, steps, fitted = blocks.steps(
                "", shifted, colour, vectors, effects[variants], strengths, 0
            )
            np.testing.assert_allclose(slopes, expected[variants], atol=0.01)
            np.testing.assert_allclose(fitted, matrix[:, variants] @ steps, atol=0.05)
            # The LD is shrunk a little, as it may come from few samples.
            assert np.linalg.norm(steps - exact[variants]) < 0.02 * np.linalg.norm(steps)
