"""The limits on threads and memory."""

import re

import pytest

from zeroest_cli import InputError
from zeroest_cli.execution import resources
from zeroest_cli.execution.resources import MEGABYTE, Resources


def test_slurm_limits_the_defaults(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    chosen = resources.Resources.choose(None, None, None)
    assert (chosen.threads, chosen.memory) == (1, 400 * resources.MEGABYTE)


@pytest.mark.parametrize("threads", [1, 16])
@pytest.mark.parametrize(("samples", "columns"), [(1000, 1), (500_000, 1), (100_000, 100)])
def test_the_memory_that_a_refusal_asks_for_holds_the_smallest_pass(threads, samples, columns):
    row, inputs = samples // 4, 50 * MEGABYTE
    with pytest.raises(InputError) as refusal:
        Resources(threads, 0, inputs).require_passes(samples, row, columns)
    asked = int(re.search(r"--memory (\d+)", str(refusal.value))[1])
    enough = Resources(threads, asked * MEGABYTE, inputs)
    enough.require_passes(samples, row, columns)
    with pytest.raises(InputError):
        Resources(threads, (asked - 1) * MEGABYTE, inputs).require_passes(samples, row, columns)
    # A task holds its calls four times over, with a context. A vector has a dozen copies.
    chunks = threads * max(4 * row * (enough.chunk_size(row, 256) + 256), 8 * MEGABYTE)
    vectors = 4 * samples * (12 + 2 * threads) * enough.columns(samples)
    assert enough.columns(samples) >= columns
    assert inputs + chunks + vectors + enough.kept_bytes <= enough.memory - 170 * MEGABYTE
