"""What the machine, the process's own cgroups and Slurm allow."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MEGABYTE = 1 << 20
PROC = Path("/proc/self")


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """The process's own cgroup and each one above it, as far as they are mounted.

    A line of `cgroup` is ID:controllers:path, with no controllers in version 2. `mountinfo` says
    which cgroup is the root of a mount: in a container, its own. See cgroups(7) and proc(5).
    """
    paths = {}
    for line in _lines(PROC / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if controller in controllers.split(",") or not controllers:
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(PROC / "mountinfo"):
        fields = [re.sub(r"\\(\d{3})", lambda m: chr(int(m[1], 8)), f) for f in line.split(" ")]
        root, mount, kind, options = fields[3], Path(fields[4]), fields[-3], fields[-1].split(",")
        if kind in paths and (kind == "cgroup2" or controller in options):
            cgroup = paths[kind].relative_to(root) if paths[kind].is_relative_to(root) else Path()
            yield from (mount / folder for folder in (cgroup, *cgroup.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """No limit is written as max, or as -1."""
    words = " ".join(line for name in names for line in _lines(folder / name)).split()
    return [int(word) for word in words if word.isdecimal()]


def _slurm(name: str) -> int:
    """Zero if it is not set. Slurm gives memory in megabytes, and zero for all of a node's."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _slurm_cpus() -> int:
    return _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")


def available_threads() -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cpus or 1, _slurm_cpus()]
    for folder in _cgroup_folders("cpu"):
        share = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        limits.append(math.ceil(share[0] / share[1]) if len(share) == 2 else 0)
    return min(filter(None, limits))


def available_memory() -> int:
    """In bytes. Past `memory.high` a job is not killed, but it crawls."""
    import psutil

    slurm = _slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU") * (_slurm_cpus() or 1)
    limits = [int(psutil.virtual_memory().total), *(MEGABYTE * size for size in slurm)]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder, "memory.max", "memory.high", "memory.limit_in_bytes")
    return min(filter(None, limits))
