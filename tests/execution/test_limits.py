"""The limits of Slurm and of the process's own cgroup, from files laid out as Linux has them."""

import os

import pytest

from zeroest_cli.execution import limits
from zeroest_cli.execution.limits import MEGABYTE, available_memory, available_threads
from zeroest_cli.execution.resources import Resources


@pytest.fixture(autouse=True)
def node(tmp_path, monkeypatch):
    """Of 64 CPUs, with no limit until files are written."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(limits, "PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n".replace("HERE", str(tmp_path)))
        return available_threads(), available_memory() // MEGABYTE

    return write


@pytest.mark.parametrize(
    ("variables", "threads", "megabytes"),
    [
        ({"CPUS_PER_TASK": 1, "MEM_PER_NODE": 500}, 1, 400),
        ({"CPUS_PER_TASK": 4, "CPUS_ON_NODE": 8, "MEM_PER_CPU": 100}, 4, 320),
        ({"CPUS_ON_NODE": 3, "MEM_PER_CPU": 100, "MEM_PER_NODE": 0}, 3, 240),
        ({"CPUS_PER_TASK": "many", "MEM_PER_CPU": 500}, 64, 400),
    ],
)
def test_slurm_limits_the_defaults(monkeypatch, variables, threads, megabytes):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    chosen = Resources.choose(None, None, None)
    assert (chosen.threads, chosen.memory) == (threads, megabytes * MEGABYTE)


def test_version_2_takes_the_tightest_cgroup_above_the_process(node):
    files = {
        "cgroup": "0::/slurm/job_7/step_0",
        "mountinfo": "30 24 0:26 / HERE/a\\040b rw,nosuid shared:4 - cgroup2 cgroup2 rw",
        "a b/slurm/job_7/step_0/memory.max": "max",
        "a b/slurm/job_7/step_0/cpu.max": "max 100000",
        "a b/slurm/job_7/memory.max": 700 * MEGABYTE,
        "a b/slurm/job_7/cpu.max": "250000 100000",
        "a b/slurm/memory.max": 900 * MEGABYTE,
        "a b/slurm/job_8/memory.max": 100 * MEGABYTE,
    }
    assert node(files) == (3, 700)
    assert node({"a b/slurm/job_7/step_0/memory.high": 600 * MEGABYTE}) == (3, 600)


def test_version_1_has_a_tree_for_each_controller(node):
    files = {
        "cgroup": "5:memory:/slurm/uid_1/job_7\n3:cpu,cpuacct:/other\n1:name=systemd:/\n0::/",
        "mountinfo": "31 24 0:27 / HERE/memory rw - cgroup cgroup rw,memory\n"
        "32 24 0:28 / HERE/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
        "33 24 0:29 / HERE/unified rw - cgroup2 cgroup2 rw",
        "memory/memory.limit_in_bytes": 9223372036854771712,
        "memory/slurm/uid_1/job_7/memory.limit_in_bytes": 650 * MEGABYTE,
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
        "cpu/other/cpu.cfs_quota_us": 200000,
        "cpu/other/cpu.cfs_period_us": 100000,
    }
    assert node(files) == (2, 650)


def test_a_container_sees_its_own_cgroup_as_the_root(node):
    files = {
        "cgroup": "5:memory:/docker/abc",
        "mountinfo": "31 24 0:27 /docker/abc HERE/memory ro - cgroup cgroup rw,memory",
        "memory/memory.limit_in_bytes": 512 * MEGABYTE,
    }
    assert node(files) == (64, 512)
