"""How many threads and how much memory a run may use, and how the memory is shared out."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from zeroest_cli.errors import InputError

MEGABYTE = 1 << 20
# Python, the libraries and the compiled routines.
_BASE_BYTES = 170 * MEGABYTE
_DEFAULT_CAP = 8192 * MEGABYTE
_LARGEST_CHUNK = 4096
_SMALLEST_CHUNK = 128
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_threads() -> int:
    """The CPUs that affinity, a container's quota and Slurm all allow."""
    from dask.system import cpu_count

    slurm = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(1, min(cpu_count(), int(slurm)) if slurm.isdecimal() else cpu_count())


def available_memory() -> int:
    """The bytes that the machine, a container and Slurm all allow."""
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    slurm = os.environ.get("SLURM_MEM_PER_NODE", "")
    if slurm.isdecimal() and int(slurm):
        limits.append(int(slurm) * MEGABYTE)
    return min(limits)


@dataclass(frozen=True)
class Resources:
    """Of the memory left after the inputs, chunks get 40%, vectors 35% and kept results 20%."""

    threads: int
    memory: int
    inputs: int = 0
    chunk_variants: int | None = None

    @classmethod
    def choose(cls, threads: int | None, megabytes: int | None, chunk: int | None) -> Self:
        memory = megabytes * MEGABYTE if megabytes else int(0.8 * available_memory())
        return cls(threads or available_threads(), memory, chunk_variants=chunk)

    @property
    def spare(self) -> int:
        return self.memory - _BASE_BYTES - self.inputs

    @property
    def kept_bytes(self) -> int:
        return int(0.2 * self.spare)

    @property
    def task_bytes(self) -> int:
        return int(0.4 * min(self.spare, _DEFAULT_CAP * self.threads)) // self.threads

    def chunk_size(self, bytes_per_variant: int, context: int = 0) -> int:
        """Variants per task. A task holds its calls as read, and regrouped both ways."""
        fitting = self.task_bytes // (4 * bytes_per_variant) - context
        return self.chunk_variants or max(_SMALLEST_CHUNK, min(_LARGEST_CHUNK, fitting))

    def columns(self, samples: int) -> int:
        """How many vectors of `samples` entries one pass may carry."""
        return int(0.35 * min(self.spare, _DEFAULT_CAP)) // self._column_bytes(samples)

    def _column_bytes(self, samples: int) -> int:
        # Lanczos vectors and their copies, then each thread's result and the partial sums.
        return 4 * (samples + _LARGEST_CHUNK) * (12 + 2 * self.threads)

    def require_passes(self, samples: int, bytes_per_variant: int, columns: int) -> None:
        """Refuse, before any pass, a job whose smallest pieces do not fit."""
        chunks = self.threads * (4 * bytes_per_variant * 3 * _SMALLEST_CHUNK + 8 * MEGABYTE)
        vectors = columns * self._column_bytes(samples)
        self.require(int(max(chunks / 0.4, vectors / 0.35)), "This job")

    def require(self, size: int, what: str) -> None:
        """Refuse if `size` more bytes do not fit."""
        if size > self.spare:
            needed = -(-(size + _BASE_BYTES + self.inputs) // MEGABYTE)
            raise InputError(
                f"{what} needs about {needed:,} MB but may use {self.memory // MEGABYTE:,} MB. "
                f"Give it more with --memory {needed}, or use fewer threads or samples."
            )
