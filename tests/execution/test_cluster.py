"""A real scheduler and real worker processes, on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import dask
import pytest
from distributed import Client

from tests.genotype_files import blurred, vcf_of, write_pgen
from tests.support import assert_same, plan_with, zeroest
from zeroest_cli import InputError, ZeroestError, estimate_local, estimate_partition
from zeroest_cli.execution import cluster as cluster_module
from zeroest_cli.execution.address import find_scheduler
from zeroest_cli.execution.cluster import ClusterEngine
from zeroest_cli.execution.engine import no_progress
from zeroest_cli.execution.resources import Resources
from zeroest_cli.option_values import flag

pytestmark = pytest.mark.slow


class Cluster:
    def __init__(self, folder, *options):
        self.folder, self.processes, self.options = folder, [], options
        self.file = folder / "s.json"
        self.scheduler = self.start("dask_scheduler", "--port", "0")
        until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]

    def start(self, program, *options, **environment):
        command = [sys.executable, "-m", f"distributed.cli.{program}", "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command += ["--scheduler-file", "s.json", *self.options, *options]
        self.processes.append(
            subprocess.Popen(
                command, cwd=self.folder, stderr=subprocess.DEVNULL, env=os.environ | environment
            )
        )
        return self.processes[-1]

    def worker(self, *options, **environment):
        return self.start("dask_worker", "--no-nanny", "--nthreads", "1", *options, **environment)

    def add_workers(self, count, *options, **environment):
        workers = [self.worker(*options, **environment) for _ in range(count)]
        with Client(self.address) as client:
            client.wait_for_workers(count, timeout=60)
        return workers

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture
def cluster(tmp_path):
    with closing(Cluster(tmp_path)) as started:
        yield started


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
    assert_same(small.estimate(scheduler=cluster.file, chunk_size=128), baseline)
    here, there = (
        small.estimate(estimate_local, by_chr=True, scheduler=s).regions
        for s in (None, cluster.address)
    )
    assert [e.row.h2 for e in there] == pytest.approx([e.row.h2 for e in here], abs=1e-4)
    here, there = (
        small.estimate(estimate_partition, by="chr", scheduler=s).partition
        for s in (None, cluster.address)
    )
    assert [row.h2 for row in there] == pytest.approx([row.h2 for row in here], abs=1e-4)
    killing = before("Scoring variants", workers[0].kill)
    assert_same(
        small.estimate(scheduler=cluster.address, chunk_size=128, progress=killing), baseline
    )
    assert workers[0].poll() is not None


def test_sweeps_and_more_components_give_the_local_answer(cluster, small):
    cluster.add_workers(2)
    options = {"probes": 8, "planner": plan_with(rounded_products=True, block_variants=32)}
    here, there = (small.estimate(scheduler=s, **options) for s in (None, cluster.address))
    assert there.diagnostics["plan"]["sweep"]
    assert there.diagnostics["genotype_reads"] == here.diagnostics["genotype_reads"]
    assert_same(there, here)
    options = {"random": "age", "gxe": "sex", "dominance": True, "mpheno": 1, "ref_bfile": None}
    for probes in (None, 31):
        there = small.estimate(scheduler=cluster.address, probes=probes, **options)
        assert_same(there, small.estimate(probes=probes, **options), 1e-3)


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
        progress=before("Scoring variants", lambda: os.utime(f"{prefix}.bed", (1, 1))),
    )
    if os.path.isdir("/proc/self/cwd"):
        # This path leads each process to its own working folder, as if the disk were not shared.
        monkeypatch.chdir(os.path.dirname(small.prefix))
        fails("every worker of a cluster must see it", bfile="/proc/self/cwd/sim")
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 2)
    fails("cluster at .* failed", progress=before("Scoring variants", cluster.scheduler.kill))


def only_message(cluster, small):
    """All that the command prints, which must be one line of ours."""
    environment = os.environ | {"DASK_ZEROEST__WORKER_TIMEOUT": "2"}
    done = zeroest(
        "estimate", *small.flags, "--quiet", "--scheduler", cluster.file, env=environment
    )
    [line] = done.stderr.splitlines()
    assert done.returncode == 1 and line.startswith("Error: ")
    return line


def test_a_paused_worker(cluster, small):
    cluster.add_workers(1, "--memory-limit", "20MB")
    assert "has been paused" in only_message(cluster, small)


@pytest.mark.parametrize(
    ("preload", "message"),
    [
        ("import zeroest_cli; zeroest_cli.__version__ = '0.0.1'", "runs zeroest 0.0.1, but"),
        ("import sys; sys.modules['zeroest_cli'] = None", "has no zeroest"),
    ],
)
def test_a_mismatched_worker(cluster, small, tmp_path, preload, message):
    (tmp_path / "other.py").write_text(preload)
    cluster.add_workers(1, "--preload", "other.py")
    assert message in only_message(cluster, small)


@pytest.mark.filterwarnings("ignore::distributed.versions.VersionMismatchWarning")
def test_a_worker_with_another_dask(cluster, small, tmp_path):
    (record := tmp_path / "other" / "distributed-2020.1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Name: distributed\nVersion: 2020.1\n")
    cluster.add_workers(1, PYTHONPATH=str(record.parent))
    assert "runs Dask 2020.1, but" in only_message(cluster, small)


def test_a_worker_that_dies_in_a_task(cluster, small, tmp_path):
    fatal = "import os, zeroest_cli.grm.tasks as tasks; tasks.Chunk = lambda *_: os._exit(9)"
    (tmp_path / "fatal.py").write_text(fatal)
    cluster.add_workers(1, "--preload", "fatal.py")
    assert "has had no workers" in only_message(cluster, small)


def test_a_frozen_worker_or_scheduler(cluster, small, monkeypatch):
    [worker] = cluster.add_workers(1)
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 4)
    for name, process in ("worker", worker), ("scheduler", cluster.scheduler):
        freeze = before("Scoring variants", lambda own=process: own.send_signal(signal.SIGSTOP))
        patience = dask.config.set({"zeroest.worker-timeout": 4})
        with patience, pytest.raises(ZeroestError, match=f"{name}.* has been silent"):
            small.estimate(scheduler=cluster.address, progress=freeze)
        process.send_signal(signal.SIGCONT)


def test_tasks_are_sized_for_the_workers(cluster):
    cluster.add_workers(1, "--memory-limit", "1000MiB", "--nthreads", "2")
    resources = Resources(2, 100_000 << 20)
    with closing(ClusterEngine(find_scheduler(cluster.address), resources, no_progress)) as engine:
        assert 0 < engine.resources.task_bytes < 250 << 20 < resources.task_bytes


def certificate(folder, name):
    """It signs itself, so it is its own authority."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=zeroest"
    subprocess.run(
        [*command.split(), "-out", cert, "-keyout", key], check=True, capture_output=True
    )
    return {"tls_ca_file": cert, "tls_cert": cert, "tls_key": key}


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_tls(small, baseline, tmp_path):
    right, wrong = certificate(tmp_path, "right"), certificate(tmp_path, "wrong")
    flags = [part for name, path in right.items() for part in (flag(name), path)]
    with closing(Cluster(tmp_path, "--protocol", "tls", *flags)) as cluster:
        cluster.worker()
        assert_same(small.estimate(scheduler=cluster.file, **right), baseline)
        for options, message in [
            ({}, "needs certificates"),
            (wrong, "No TLS connection"),
            (wrong | {"tls_ca_file": right["tls_cert"]}, "No TLS connection"),
            (right | {"tls_key": tmp_path / "absent"}, "Cannot load the certificates"),
        ]:
            with pytest.raises(InputError, match=message):
                small.estimate(scheduler=cluster.address, **options)
        client = {"cert": str(right["tls_cert"]), "key": str(right["tls_key"])}
        with dask.config.set(
            {"distributed.comm.tls": {"ca-file": client["cert"], "client": client}}
        ):
            assert find_scheduler(cluster.address, None, None, None).certificates


def test_a_bad_address_fails_before_dask_is_asked(small, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "Client", None)
    (tmp_path / "other.json").write_text("[]")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        closed = f"127.0.0.1:{unused.getsockname()[1]}"
        for options, message in [
            ({"scheduler": closed}, "No Dask scheduler answers .*refused"),
            ({"scheduler": "127.0.0.1"}, "has no valid port"),
            ({"scheduler": "tcp://127.0.0.1:99999"}, "has no valid port"),
            ({"scheduler": f"http://{closed}"}, "no protocol of Dask's"),
            ({"scheduler": tmp_path / "absent.json"}, "cannot read this scheduler file"),
            ({"scheduler": tmp_path / "other.json"}, "is no scheduler file"),
            ({"scheduler": f"tcp://{closed}", "tls_cert": "x"}, "nothing would be encrypted"),
            ({"tls_cert": "x"}, "Add --scheduler"),
        ]:
            with pytest.raises(InputError, match=message):
                small.estimate(**options)


def test_workers_read_the_store_and_a_pgen(cluster, small, tmp_path, monkeypatch):
    study = small.study()
    files = {"bfile": None, "vcf": vcf_of(tmp_path / "x", study, blurred(study.calls))}
    panel = small.panel()
    files |= {"ref_bfile": None, "ref_pfile": write_pgen(tmp_path / "p", panel, panel.calls)}
    files |= {"temp_dir": tmp_path, "estimator": "naive"}
    cluster.add_workers(1)
    assert_same(small.estimate(**files, scheduler=cluster.address), small.estimate(**files))
    # This is what a worker on another machine would answer.
    monkeypatch.setattr(cluster_module, "_can_enter", os.path.isfile)
    with pytest.raises(ZeroestError, match=r"cannot see .* Give --temp-dir"):
        small.estimate(**files, scheduler=cluster.address)
    assert not list(tmp_path.glob("zeroest-*"))
