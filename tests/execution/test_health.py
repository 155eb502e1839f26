"""Which states of the workers stop a run, and when."""

import pytest

from zeroest_cli import ZeroestError
from zeroest_cli.execution import health
from zeroest_cli.execution.health import Watch, WorkerState


def watch_for_a_minute(monkeypatch, states):
    """`states` gives each worker's (paused, busy) at each second."""
    watch = Watch("scheduler", 30)
    for second in range(60):
        monkeypatch.setattr(health.time, "monotonic", lambda now=second: now)
        watch.check(
            [WorkerState(str(k), *own, second, "", 0) for k, own in enumerate(states(second))]
        )
    return second


def test_a_paused_worker_stops_the_run_only_if_the_run_needs_it(monkeypatch):
    assert watch_for_a_minute(monkeypatch, lambda _: [(False, True), (True, False)]) == 59
    assert watch_for_a_minute(monkeypatch, lambda second: [(second != 30, True)]) == 59
    for stuck in [(False, True), (True, True)], [(True, False)]:
        with pytest.raises(ZeroestError, match="has been paused for 30 s"):
            watch_for_a_minute(monkeypatch, lambda _, own=stuck: own)
