"""The same graphs on a dask.distributed cluster, whose workers read the .bed themselves."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import dask
from distributed import Client, KilledWorker
from threadpoolctl import threadpool_limits

from zeroest_cli import __version__
from zeroest_cli.errors import ZeroestError, shown
from zeroest_cli.execution.engine import Call, Progress, ThreadedEngine, execute
from zeroest_cli.execution.resources import Resources

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_POLL_SECONDS = 1


@cache
def _one_blas_thread() -> None:
    import scipy.linalg  # noqa: F401  It has a BLAS of its own, and the limit holds only those loaded.

    threadpool_limits(1, user_api="blas")


def _execute_on_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    _one_blas_thread()
    return execute(function, *arguments)


def _installed_version() -> str:
    return __version__


class ClusterEngine(ThreadedEngine):
    """Kept results stay on the workers as futures. Dask recomputes those of a worker that dies."""

    _runner = staticmethod(_execute_on_worker)

    def __init__(self, address: str, resources: Resources, progress: Progress) -> None:
        super().__init__(resources, progress)
        self._address = address
        self._patience = float(dask.config.get("zeroest.worker-timeout", _WORKER_SECONDS))
        # The thin matrices travel in the graph so that they outlive any one worker.
        large_graphs = {"distributed.admin.large-graph-warning-threshold": "100GB"}
        self._cleanup.enter_context(dask.config.set(large_graphs))
        # Every failure is reported once, by us, and not again as a traceback in Dask's log.
        chatter = logging.getLogger("distributed")
        self._cleanup.callback(chatter.setLevel, chatter.level)
        chatter.setLevel(logging.CRITICAL)
        try:
            self._connect()
        except BaseException:
            self.close()
            raise

    def _connect(self) -> None:
        try:
            self._client = Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ZeroestError(
                f"No Dask scheduler answers at {shown(self._address)} ({error}). Start one with "
                "`dask scheduler`, and give --scheduler the address that it prints."
            ) from error
        self._cleanup.callback(self._disconnect)
        with self._explained():
            self._wait([self._client.submit(_installed_version, pure=False)])
            versions = set(self._client.run(_installed_version, on_error="ignore").values())
        if versions - {__version__}:
            raise ZeroestError(
                f"The workers at {self._address} run zeroest {', '.join(sorted(versions))}, but "
                f"this is {__version__}. Install the same version everywhere."
            )

    def _disconnect(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=5)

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

    def _wait(self, futures: Sequence[Any], advance: Callable[[], None] = lambda: None) -> None:
        """Wait for the futures, but not for ever once the workers are gone."""
        pending, last_seen = set(futures), time.monotonic()
        while pending:
            with suppress(TimeoutError):
                next(iter(pending)).exception(timeout=_POLL_SECONDS)
            for future in [future for future in pending if future.done()]:
                if future.status != "finished":
                    future.result()
                pending.remove(future)
                advance()
            if not pending or self._client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > self._patience:
                raise ZeroestError(
                    f"The scheduler at {self._address} has had no workers for {self._patience:g} "
                    "s. Start some with `dask worker`, or set DASK_ZEROEST__WORKER_TIMEOUT to "
                    "wait longer."
                )

    def _submit(self, label: str, graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
        futures = list(self._client.get(graph, keys, sync=False))
        with self._stage(label, len(futures)) as advance:
            self._wait(futures, advance)
        return futures

    def _compute(self, label: str, graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
        with self._explained():
            return list(self._client.gather(self._submit(label, graph, keys)))

    def keep(self, label: str, calls: Sequence[Call], size: int) -> list[Any]:
        with self._explained():
            return self._submit(label, *self._graph(calls))
