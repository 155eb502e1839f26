"""The limits on threads and memory."""

from zeroest_cli.execution import resources


def test_slurm_limits_the_defaults(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    chosen = resources.Resources.choose(None, None, None)
    assert (chosen.threads, chosen.memory) == (1, 400 * resources.MEGABYTE)
