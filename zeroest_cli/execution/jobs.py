"""Long jobs on this machine's threads, which show their progress and stop at once on a failure."""

import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any

import numpy as np

from zeroest_cli.execution.engine import Progress
from zeroest_cli.formats.genotypes.encoded import Job

logger = logging.getLogger(__name__)
_STEPS, _POLL_SECONDS = 200, 0.1


def run_jobs(
    label: str, jobs: Sequence[Job[Any]], sizes: Sequence[float], threads: int, progress: Progress
) -> list[Any]:
    """Each job's result. When this returns or raises, none is still running."""
    done, stop, started = np.zeros(len(jobs)), threading.Event(), time.monotonic()

    def run(number: int) -> Any:
        with closing(jobs[number]) as job:
            try:
                while not stop.is_set():
                    done[number] = next(job)
            except StopIteration as end:
                done[number] = 1
                return end.value

    with progress(label, _STEPS) as advance, ThreadPoolExecutor(threads) as pool:
        try:
            futures, shown, waiting = [pool.submit(run, k) for k in range(len(jobs))], 0, True
            while waiting:
                ended, pending = wait(futures, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in filter(ended.__contains__, futures):
                    future.result()
                share = done @ sizes / max(sum(sizes), 1) if (waiting := bool(pending)) else 1
                while shown < int(_STEPS * min(share, 1)):
                    advance()
                    shown += 1
        finally:
            stop.set()
    logger.debug("%s: %.2f s.", label, time.monotonic() - started)
    return [future.result() for future in futures]
