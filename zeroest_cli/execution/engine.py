"""Runs the passes as Dask graphs, on threads here or, through `cluster.py`, on workers."""

import logging
import operator
import os
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from copy import copy
from dataclasses import dataclass
from functools import reduce
from itertools import count
from typing import Any, Self, TypeAlias
from uuid import uuid4

from zeroest_cli.arrays import Array
from zeroest_cli.errors import ZeroestError
from zeroest_cli.execution.resources import Resources

Call: TypeAlias = tuple[Any, ...]
"""A function and its arguments."""
Progress: TypeAlias = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""Given a label and a number of steps, yields the function that marks one step done."""

logger = logging.getLogger(__name__)


@contextmanager
def no_progress(label: str, steps: int) -> Iterator[Callable[[], None]]:
    yield lambda: None


@dataclass(frozen=True, eq=False)
class Shared:
    """An argument that many tasks use. The graph holds it once."""

    value: Any


@dataclass(frozen=True)
class Outputs:
    """Several results of one task. `Engine.total` adds up the `sums`, and lists the `pieces`."""

    sums: Mapping[Any, Array]
    pieces: Mapping[Any, list[Array]]

    def __add__(self, later: "Outputs") -> "Outputs":
        return Outputs(_added(self.sums, later.sums), _added(self.pieces, later.pieces))


def _added(first: Mapping[Any, Any], second: Mapping[Any, Any]) -> dict[Any, Any]:
    return {**first, **second, **{key: first[key] + second[key] for key in first if key in second}}


@dataclass
class Tally:
    """What a run has asked of its files. Engines that differ only in budget share one."""

    calls_read: int = 0


@dataclass(frozen=True)
class _Spilled:
    path: str


def _spill(path: str, function: Callable[..., Any], *arguments: Any) -> _Spilled:
    result = function(*arguments)
    try:
        with open(path, "wb") as stream:
            pickle.dump(result, stream, protocol=5)
    except OSError as error:
        raise ZeroestError(
            f"{path}: cannot spill the whitening factor ({error.strerror}). Set TMPDIR to a "
            "folder with more room, or raise --memory."
        ) from error
    return _Spilled(path)


def _resolved(argument: Any) -> Any:
    if isinstance(argument, _Spilled):
        # Written by this run, in a folder that only its user can open.
        with open(argument.path, "rb") as stream:
            return pickle.load(stream)
    return argument.value if isinstance(argument, Shared) else argument


def execute(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*map(_resolved, arguments))


class Engine:
    """Runs calls one after another. A task uses it for the passes of a small job of its own."""

    def __init__(self, resources: Resources) -> None:
        self.resources, self.tally = resources, Tally()

    def within(self, resources: Resources) -> Self:
        """The same threads or cluster under another budget. Closing the original closes both."""
        engine = copy(self)
        engine.resources = resources
        return engine

    def local(self) -> "Engine":
        """An engine for arrays that are on this machine."""
        return self

    def require_shared(self, folder: str) -> None:
        """Refuse a folder of this machine's that some of the tasks could not read."""

    def gather(self, label: str, calls: Sequence[Call]) -> list[Any]:
        """Each call's result."""
        return [execute(*call) for call in calls]

    def total(self, label: str, calls: Sequence[Call]) -> Any:
        """The sum of the calls' results, in a fixed order, so that runs repeat exactly."""
        return reduce(operator.add, (execute(*call) for call in calls))

    def keep(self, label: str, calls: Sequence[Call], size: int) -> list[Any]:
        """Handles on results of `size` bytes in all, for use as arguments of later calls."""
        return self.gather(label, calls)


class ThreadedEngine(Engine):
    """Dask's threaded scheduler."""

    def __init__(self, resources: Resources, progress: Progress = no_progress) -> None:
        super().__init__(resources)
        self._progress = progress
        self._cleanup = ExitStack()
        self._run = uuid4().hex
        self._serial = count()
        self._kept_bytes = 0
        self._runner: Callable[..., Any] = execute

    def local(self) -> Engine:
        return ThreadedEngine(self.resources)

    def gather(self, label: str, calls: Sequence[Call]) -> list[Any]:
        return self._compute(label, *self._graph(calls))

    def total(self, label: str, calls: Sequence[Call]) -> Any:
        from dask.task_spec import Task, TaskRef

        graph, keys = self._graph(calls)
        while len(keys) > 1:  # A tree of sums, so that few results are held at once.
            pairs = list(zip(keys[::2], keys[1::2], strict=False))
            keys = [self._key("sum") for _ in pairs] + keys[2 * len(pairs) :]
            for key, pair in zip(keys, pairs, strict=False):
                graph[key] = Task(key, operator.add, *map(TaskRef, pair))
        return self._compute(label, graph, keys)[0]

    def keep(self, label: str, calls: Sequence[Call], size: int) -> list[Any]:
        if self._kept_bytes + size <= self.resources.kept_bytes:
            self._kept_bytes += size
            return self.gather(label, calls)
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="zeroest-"))
        paths = (os.path.join(folder, str(i)) for i in count())
        return self.gather(label, [(_spill, next(paths), *call) for call in calls])

    def close(self) -> None:
        """Release whatever `keep` stored."""
        self._cleanup.close()

    @contextmanager
    def _stage(self, label: str, steps: int) -> Iterator[Callable[[], None]]:
        started = time.monotonic()
        with self._progress(label, steps) as advance:
            yield advance
        logger.debug("%s: %.2f s.", label, time.monotonic() - started)

    def _key(self, name: str) -> tuple[str, int]:
        return f"{name.strip('_')}-{self._run}", next(self._serial)

    def _graph(self, calls: Sequence[Call]) -> tuple[dict[Any, Any], list[Any]]:
        from dask.task_spec import DataNode, Task, TaskRef

        graph: dict[Any, Any] = {}
        shared: dict[Shared, Any] = {}

        def node(argument: Any) -> Any:
            if not isinstance(argument, Shared):
                return argument
            if argument not in shared:
                shared[argument] = key = self._key("shared")
                graph[key] = DataNode(key, argument)
            return TaskRef(shared[argument])

        keys = [self._key(call[0].__name__) for call in calls]
        for key, call in zip(keys, calls, strict=True):
            graph[key] = Task(key, self._runner, *map(node, call))
        return graph, keys

    def _compute(self, label: str, graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
        from dask.task_spec import Task
        from dask.threaded import get

        steps = sum(isinstance(node, Task) for node in graph.values())
        with self._stage(label, steps) as advance:
            hooks = (None, None, None, lambda *_: advance(), None)
            return list(get(graph, keys, num_workers=self.resources.threads, callbacks=[hooks]))
