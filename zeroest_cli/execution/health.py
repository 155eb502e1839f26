"""Whether a cluster's workers can still finish the work. Dask itself would wait for ever."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from zeroest_cli.errors import ZeroestError

_WAIT_LONGER = "DASK_ZEROEST__WORKER_TIMEOUT sets how long to wait."


class WorkerState(NamedTuple):
    address: str
    paused: bool
    busy: bool
    last_seen: float
    dask: str
    bytes_per_thread: int  # Zero if it has no limit.


def worker_states(dask_scheduler: Any) -> list[WorkerState]:
    """It runs on the scheduler."""
    return [
        WorkerState(
            worker.address,
            worker.status.name == "paused",
            bool(worker.processing or worker.has_what),
            worker.last_seen,
            worker.versions.get("packages", {}).get("distributed", ""),
            (worker.memory_limit or 0) // max(worker.nthreads, 1),
        )
        for worker in dask_scheduler.workers.values()
    ]


def require_same(what: str, remote_version: str, local_version: str, where: str) -> None:
    if remote_version != local_version:
        raise ZeroestError(
            f"{where} runs {what} {remote_version}, but this is {local_version}. Install the same "
            "version everywhere."
        )


class Watch:
    """Each kind of trouble may last for `patience` seconds."""

    def __init__(self, address: str, patience: float) -> None:
        self._address, self._patience = address, patience
        self._since: dict[Any, float] = {}

    def check(self, workers: Sequence[WorkerState]) -> None:
        lasted, troubles = f"for {self._patience:g} s", dict[Any, str]()
        if not workers:
            troubles[None] = (
                f"The scheduler at {self._address} has had no workers {lasted}. Start some with "
                "`dask worker`. If they died, their logs say why."
            )
        for worker in workers:
            if worker.paused and (worker.busy or all(other.paused for other in workers)):
                troubles[worker.address] = (
                    f"The worker at {worker.address} has been paused {lasted}, as it is near its "
                    "memory limit. Raise its --memory-limit, or give it fewer threads."
                )
            troubles[worker.address, worker.last_seen] = (
                f"The worker at {worker.address} has been silent {lasted}. Its node may be down "
                "or swapping. Stop that worker, and run again."
            )
        now = time.monotonic()
        self._since = {key: self._since.get(key, now) for key in troubles}
        for key, since in self._since.items():
            if now - since > self._patience:
                raise ZeroestError(f"{troubles[key]} {_WAIT_LONGER}")
