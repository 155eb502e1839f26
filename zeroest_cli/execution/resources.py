"""How a run's memory is shared out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from zeroest_cli.errors import InputError
from zeroest_cli.execution.limits import MEGABYTE, available_memory, available_threads

# Python and the libraries that every run loads.
BASE_BYTES = 120 * MEGABYTE
_DEFAULT_CAP = 8192 * MEGABYTE
_LARGEST_CHUNK = 4096
SMALLEST_CHUNK = 128
# A task holds its calls as read, and again while it sorts them or swaps their alleles.
_CALL_COPIES = 3


class Need(NamedTuple):
    """The least that part of a job takes. Those that are not `lasting` take turns."""

    what: str
    size: float
    lasting: bool = False


@dataclass(frozen=True)
class Resources:
    """`reserved` lets the job run in its smallest pieces. The spare memory only makes it faster.

    Of that, longer chunks get 40%, more vectors 35% and kept results 20%.
    """

    threads: int
    memory: int
    reserved: int = 0
    chunk_variants: int | None = None
    # On a cluster, the memory that the smallest worker has for each of its threads.
    per_worker_thread: int = _DEFAULT_CAP
    reserved_columns: int = 0

    @classmethod
    def choose(cls, threads: int | None, megabytes: int | None, chunk: int | None) -> Self:
        memory = megabytes * MEGABYTE if megabytes else int(0.8 * available_memory())
        return cls(threads or available_threads(), memory, chunk_variants=chunk)

    def reserve(self, needs: Sequence[Need]) -> Self:
        """Set the needs aside, or refuse the job with the memory that is enough for all of it."""
        passing = max((need.size for need in needs if not need.lasting), default=0)
        reserved = int(passing + sum(need.size for need in needs if need.lasting))
        if BASE_BYTES + reserved > self.memory:
            needed = -(-(BASE_BYTES + reserved) // MEGABYTE)
            most = max(needs, key=lambda need: need.size)
            raise InputError(
                f"This job needs about {needed:,} MB but may use {self.memory // MEGABYTE:,} MB. "
                f"Its largest part is {most.size / MEGABYTE:,.0f} MB for {most.what}. Give it more "
                f"with --memory {needed}, or use fewer threads, samples or variants."
            )
        return replace(self, reserved=reserved)

    def for_one_thread(self) -> Self:
        """A task's share, for a small job of its own."""
        others, columns = self.spare - self.spare // self.threads, self.reserved_columns
        own = replace(self, threads=1, reserved=self.reserved + others)
        return replace(own, reserved_columns=columns // self.threads)

    @property
    def spare(self) -> int:
        return max(self.memory - BASE_BYTES - self.reserved, 0)

    @property
    def kept_bytes(self) -> int:
        return int(0.2 * self.spare)

    @property
    def task_bytes(self) -> int:
        return int(0.4 * min(self.spare // self.threads, self.per_worker_thread))

    def at_once(self, size: float) -> int:
        """How many tasks of this size may run together, where one is reserved."""
        return min(self.threads, 1 + int(self.threads * self.task_bytes // size))

    def chunk_size(self, bytes_per_variant: int) -> int:
        """Variants per task, beside their context."""
        fitting = SMALLEST_CHUNK + self.task_bytes // (_CALL_COPIES * bytes_per_variant)
        return min(self.chunk_variants or _LARGEST_CHUNK, fitting)

    def smallest_chunks(self, bytes_per_variant: int, context: int) -> int:
        """Chunks are cut at whole blocks, so one can be twice the size that was asked for."""
        calls = _CALL_COPIES * bytes_per_variant * (2 * SMALLEST_CHUNK + context)
        return self.threads * (calls + 8 * MEGABYTE)

    def columns(self, samples: int) -> int:
        """How many vectors of `samples` entries one pass may carry."""
        more = int(0.35 * min(self.spare, _DEFAULT_CAP)) // self.column_bytes(samples)
        return self.reserved_columns + more

    def column_bytes(self, samples: int) -> int:
        # Lanczos vectors and their copies, then each thread's result and the partial sums.
        return 4 * (samples + _LARGEST_CHUNK) * (12 + 2 * self.threads)
