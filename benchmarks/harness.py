"""What the benchmarks share: parallel jobs that can resume, and Markdown tables."""

from __future__ import annotations

import hashlib
import inspect
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits


def add_cache_option(parser):
    parser.add_argument(
        "--cache", type=Path, default=Path(".cache"), help="folder for simulated data"
    )
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    parser.add_argument("--resume", action="store_true", help="reuse the last run's finished jobs")


def _run(function, folder, resume, job):
    # Two benchmarks may have a function and a job of the same names.
    name = f"{Path(inspect.getfile(function)).stem}.{function.__name__}"
    path = folder / f"{name}-{hashlib.sha256(repr(job).encode()).hexdigest()[:20]}.pickle"
    if not (resume and path.exists()):
        with threadpool_limits(1):
            path.write_bytes(pickle.dumps(function(job)))
    return pickle.loads(path.read_bytes())


def cached_map(function, jobs, options):
    folder = options.cache / "jobs"
    folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.jobs) as pool:
        return list(pool.map(partial(_run, function, folder, options.resume), jobs))


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
