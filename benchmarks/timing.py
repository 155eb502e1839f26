"""Timing whole commands, in turns, so that a machine's moods fall on all alike."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from typing import NamedTuple

import numpy as np
import psutil

THREADS = 2
# A child's peak is never under that of the process that started it, so a small one starts it.
_STARTER = """
import os, signal, sys
signal.signal(signal.SIGTERM, lambda *_: None)
_, status, usage = os.wait4(os.spawnvp(os.P_NOWAIT, sys.argv[2], sys.argv[2:]), 0)
unit = 1 << 20 if sys.platform == "darwin" else 1024
open(sys.argv[1], "w").write(str(usage.ru_maxrss // unit))
sys.exit(status != 0)
"""


class Timing(NamedTuple):
    seconds: float
    peak: int  # MB
    output: str
    finished: bool = True
    reads: float | None = None  # Of the genotypes, as zeroest counts them.


def measure(command, limit=None, **environment):
    """A command that is still running after `limit` seconds is stopped, with its children."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": str(THREADS)} | environment
    with tempfile.NamedTemporaryFile("r") as peak:
        started = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, "-S", "-c", _STARTER, peak.name, *map(str, command)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=environment,
            start_new_session=True,
        ) as process:
            try:
                output, finished = process.communicate(timeout=limit)[0], True
            except subprocess.TimeoutExpired:
                output, finished = "", False
            finally:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGTERM)
        if finished and process.returncode:
            raise RuntimeError(f"{command[0]} failed:\n{output[-2000:]}")
        return Timing(time.perf_counter() - started, int(peak.read()), output, finished)


def peak_with_children(command):
    """In MB: the most that a command and its children hold together, looked at every 10 ms."""
    peak = 0
    with psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                # Until it has started its own program, a child shows its parent's memory.
                own = process.cmdline()
                family = [process, *(c for c in process.children(True) if c.cmdline() != own)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.01)
    if process.returncode:
        raise RuntimeError(f"{command[0]} failed")
    return peak >> 20


@contextlib.contextmanager
def kept_uncached(path, throughout):
    """Drop a file from Linux's page cache: once, or also every 0.2 s until the block ends."""
    finished = threading.Event()
    with open(path, "rb") as stream:

        def drop():
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

        def keep_dropping():
            while throughout and not finished.wait(0.2):
                drop()

        os.fsync(stream.fileno())  # Pages that are not yet written cannot be dropped.
        drop()
        (dropper := threading.Thread(target=keep_dropping)).start()
        try:
            yield
        finally:
            finished.set()
            dropper.join()


def in_turns(runs, rounds):
    """Each run's timings. One that had to be stopped is not tried again."""
    found = {name: [] for name in runs}
    for _ in range(rounds):
        for name, run in runs.items():
            if all(timing.finished for timing in found[name]):
                found[name].append(run())
                print(f"{name}: {found[name][-1].seconds:.1f} s", file=sys.stderr, flush=True)
    return found


def with_range(values):
    spread = f" ({min(values):.2f} to {max(values):.2f})" * (min(values) != max(values))
    return f"{np.median(values):.2f}{spread}"
