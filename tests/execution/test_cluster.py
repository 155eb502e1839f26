"""A real scheduler and real worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import dask
import pytest
from distributed import Client

from tests.support import assert_same, zeroest
from zeroest_cli import ZeroestError, estimate_local
from zeroest_cli.execution import cluster as cluster_module


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.scheduler = self.start("dask_scheduler", "--port", "0")
        for _ in range(600):
            if (folder / "s.json").exists() and (text := (folder / "s.json").read_text()).endswith(
                "}"
            ):
                self.address = json.loads(text)["address"]
                return
            time.sleep(0.1)
        raise TimeoutError("the scheduler did not start")

    def start(self, program, *options):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.{program}",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "s.json", *options]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def add_workers(self, count):
        workers = [self.start("dask_worker", "--no-nanny", "--nthreads", "1") for _ in range(count)]
        with Client(self.address) as client:
            client.wait_for_workers(count, timeout=60)
        return workers


@pytest.fixture
def cluster(tmp_path):
    started = Cluster(tmp_path)
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


def before(stage, action):
    """A progress hook that acts when the stage first starts."""
    pending = [action]

    @contextmanager
    def progress(label, _):
        if label == stage and pending:
            pending.pop()()
        yield lambda: None

    return progress


def test_results_equal_the_local_ones_even_when_a_worker_dies(cluster, small, baseline):
    workers = cluster.add_workers(2)
    assert_same(small.estimate(scheduler=cluster.address, chunk_size=128), baseline)
    here, there = (
        small.estimate(estimate_local, by_chr=True, scheduler=s).regions
        for s in (None, cluster.address)
    )
    assert [e.row.h2 for e in there] == pytest.approx([e.row.h2 for e in here], abs=1e-4)
    killing = before("Making probes", workers[0].kill)
    assert_same(
        small.estimate(scheduler=cluster.address, chunk_size=128, progress=killing), baseline
    )
    assert workers[0].poll() is not None


def test_failures_are_explained(cluster, small, tmp_path, monkeypatch):
    def fails(message, **options):
        with pytest.raises(ZeroestError, match=message):
            small.estimate(scheduler=cluster.address, **options)

    with dask.config.set({"zeroest.worker-timeout": 1}):
        fails("no workers")
    cluster.add_workers(1)
    prefix = small.study().write(tmp_path / "copy")
    fails(
        "changed during the run",
        bfile=prefix,
        progress=before("Making probes", lambda: os.utime(f"{prefix}.bed", (1, 1))),
    )
    if os.path.isdir("/proc/self/cwd"):
        # This path leads each process to its own working folder, as if the disk were not shared.
        monkeypatch.chdir(os.path.dirname(small.prefix))
        fails("every worker of a cluster must see it", bfile="/proc/self/cwd/sim")
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 2)
    fails("cluster at .* failed", progress=before("Making probes", cluster.scheduler.kill))


def test_an_unreachable_scheduler(small):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = zeroest(
            "estimate", *small.flags, "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        )
    assert done.returncode == 1
    assert "No Dask scheduler answers" in done.stderr and "Traceback" not in done.stderr
