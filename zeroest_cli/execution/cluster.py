"""The same graphs on a dask.distributed cluster, whose workers read the genotypes themselves."""

import logging
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from typing import Any

import dask
from distributed import Client, KilledWorker, Security
from distributed.versions import VersionMismatchWarning
from threadpoolctl import threadpool_limits

from zeroest_cli import __version__
from zeroest_cli.errors import ZeroestError, shown
from zeroest_cli.execution.address import CONNECT_SECONDS, Scheduler
from zeroest_cli.execution.engine import Call, Progress, ThreadedEngine, execute
from zeroest_cli.execution.health import Watch, WorkerState, require_same, worker_states
from zeroest_cli.execution.resources import BASE_BYTES, Resources

_DASK = metadata.version("distributed")
_WORKER_SECONDS = 60
_POLL_SECONDS = 0.5
# Dask starts to spill at this share of a worker's limit.
_USABLE_SHARE = 0.6


@cache
def _one_blas_thread() -> None:
    import scipy.linalg  # noqa: F401  It has a BLAS of its own, and the limit holds only those loaded.

    threadpool_limits(1, user_api="blas")


def _execute_on_worker(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    require_same("zeroest", __version__, version, "A worker")
    _one_blas_thread()
    return execute(function, *arguments)


def _can_enter(folder: str) -> bool:
    return os.access(folder, os.R_OK | os.X_OK)


def _in_background(function: Callable[[], Any]) -> Future[Any]:
    """On a thread that cannot keep the process alive, as a call to a frozen cluster never ends."""
    future = Future[Any]()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


@contextmanager
def _quiet() -> Iterator[None]:
    """Every failure is reported once, by us, and not again as a traceback in Dask's log."""
    names = {"distributed", "tornado", "asyncio"}
    names |= {name for name in logging.root.manager.loggerDict if name.split(".")[0] in names}
    levels = {name: logging.getLogger(name).level for name in names}
    for name in names:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


class ClusterEngine(ThreadedEngine):
    """Kept results stay on the workers as futures. Dask recomputes those of a worker that dies."""

    def __init__(self, scheduler: Scheduler, resources: Resources, progress: Progress) -> None:
        super().__init__(resources, progress)
        self._address = scheduler.address
        self._runner = partial(_execute_on_worker, __version__)
        self._patience = float(dask.config.get("zeroest.worker-timeout", _WORKER_SECONDS))
        # The thin matrices travel in the graph so that they outlive any one worker.
        large_graphs = {"distributed.admin.large-graph-warning-threshold": "100GB"}
        self._cleanup.enter_context(dask.config.set(large_graphs))
        self._cleanup.enter_context(_quiet())
        try:
            self._connect(scheduler)
            with self._explained():
                self._meet_workers()
        except BaseException:
            self.close()
            raise

    def _connect(self, scheduler: Scheduler) -> None:
        try:
            security = Security(**scheduler.certificates) if scheduler.certificates else None
            self._client = Client(
                self._address, timeout=CONNECT_SECONDS, set_as_default=False, security=security
            )
        except Exception as error:  # Whatever answers there may say anything.
            raise ZeroestError(
                f"No Dask scheduler answers at {shown(self._address)} ({shown(error, 200)}). Check "
                "that this is the address that `dask scheduler` prints, and not its dashboard's, "
                f"and that it runs Dask {_DASK}."
            ) from error
        self._cleanup.callback(self._disconnect)

    def _meet_workers(self) -> None:
        """Wait for one, and size the tasks for the smallest."""
        assert self._client.scheduler is not None
        versions = self._ask(partial(self._client.sync, self._client.scheduler.versions))
        version, where = versions["packages"]["distributed"], f"The scheduler at {self._address}"
        require_same("Dask", version, _DASK, where)
        watch = Watch(self._address, self._patience)
        while not self._workers():
            watch.check([])
            time.sleep(_POLL_SECONDS)
        # A task that it cannot unpickle would kill a worker, and `exec` needs nothing of ours.
        tried = partial(self._client.run, exec, "import zeroest_cli", {}, on_error="return")
        for address, error in self._watched(tried).items():
            if isinstance(error, ImportError):
                raise ZeroestError(f"The worker at {address} has no zeroest. Install it there.")
        self._watched(self._client.submit(self._runner, int, pure=False).result)
        workers = self._workers()
        if limits := [worker.bytes_per_thread for worker in workers if worker.bytes_per_thread]:
            usable = max(int(_USABLE_SHARE * min(limits)) - BASE_BYTES, 0)
            self.resources = replace(self.resources, per_worker_thread=usable)

    def require_shared(self, folder: str) -> None:
        with self._explained():
            seen = self._watched(partial(self._client.run, _can_enter, folder))
        for address in (address for address, can_enter in seen.items() if not can_enter):
            raise ZeroestError(
                f"The worker at {address} cannot see {folder}, where the decoded genotypes go. "
                "Give --temp-dir a folder on a file system that all workers share."
            )

    def _disconnect(self) -> None:
        wait([_in_background(partial(self._client.close, timeout=2))], 3)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ZeroestError:
            raise
        except KilledWorker as error:
            raise ZeroestError(
                f"Workers at {self._address} keep dying on the same task, most often for lack of "
                "memory. Give them more, or lower --memory so that tasks are smaller."
            ) from error
        except (Exception, CancelledError) as error:
            cause = f"{type(error).__name__}: {str(error).strip()[:200]}"
            raise ZeroestError(
                f"The cluster at {self._address} failed ({cause}). Check that its scheduler is "
                "running, and that it and every worker have the same zeroest and Dask installed."
            ) from error

    def _ask(self, question: Callable[[], Any]) -> Any:
        seconds = max(self._patience, CONNECT_SECONDS)
        if not wait([answer := _in_background(question)], seconds).done:
            raise TimeoutError(f"its scheduler has been silent for {seconds:g} s")
        return answer.result()

    def _workers(self) -> list[WorkerState]:
        workers = self._ask(partial(self._client.run_on_scheduler, worker_states))
        for worker in workers:
            require_same("Dask", worker.dask, _DASK, f"The worker at {worker.address}")
        return list(workers)

    def _watched(self, function: Callable[[], Any], tick: Callable[[], None] = lambda: None) -> Any:
        """Its result, unless the cluster stalls first."""
        outcome, watch = _in_background(function), Watch(self._address, self._patience)
        while not wait([outcome], _POLL_SECONDS).done:
            watch.check(self._workers())
            tick()
        if outcome.exception():
            self._workers()  # A worker that has just joined may be the cause.
        return outcome.result()

    def _submit(
        self, label: str, graph: dict[Any, Any], keys: list[Any], then: Callable[[Any], Any]
    ) -> list[Any]:
        with self._explained(), self._stage(label, len(keys)) as advance:
            futures = list(self._client.get(graph, keys, sync=False))
            pending = set(futures)

            def tick() -> None:
                for future in [future for future in pending if future.done()]:
                    pending.remove(future)
                    advance()

            return list(self._watched(partial(then, futures), tick))

    def _compute(self, label: str, graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
        return self._submit(label, graph, keys, self._client.gather)

    def keep(self, label: str, calls: Sequence[Call], size: int) -> list[Any]:
        return self._submit(label, *self._graph(calls), _finished)


def _finished(futures: list[Any]) -> list[Any]:
    for future in futures:
        if error := future.exception():
            raise error
    return futures
