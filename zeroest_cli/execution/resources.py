"""How a run's memory is shared out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from zeroest_cli.errors import InputError
from zeroest_cli.execution.limits import MEGABYTE, available_memory, available_threads
from zeroest_cli.formats.room import Room

# Python and the libraries that every run loads.
BASE_BYTES = 120 * MEGABYTE
_DEFAULT_CAP = 8192 * MEGABYTE
_LARGEST_CHUNK = 4096
SMALLEST_CHUNK = 128
_FIXED_CHUNK_BYTES = 25 * MEGABYTE
# A task holds its calls as read, and again while it sorts them or swaps their alleles.
_CALL_COPIES = 3
# A plan sets aside the memory of this many threads, however many there are.
PLANNED_THREADS = 2


def fixed_chunk(samples: int, bits: int) -> int:
    """The variants of a task, where neither threads nor memory may change them."""
    fitting = _FIXED_CHUNK_BYTES * 8 // (samples * bits) // SMALLEST_CHUNK * SMALLEST_CHUNK
    return min(max(fitting, 2 * SMALLEST_CHUNK), _LARGEST_CHUNK)


class Need(NamedTuple):
    """The least that part of a job takes. Those that are not `lasting` take turns."""

    what: str
    size: float = 0
    lasting: bool = False
    per_thread: float = 0

    @classmethod
    def of_columns(cls, what: str, columns: int, length: int, beside: float = 0) -> Self:
        """For vectors that go through the passes, and some bytes `beside` them."""
        copy = 4 * (length + _LARGEST_CHUNK) * columns
        # Lanczos vectors and their copies, then each thread's result and the partial sums.
        return cls(what, 12 * copy + beside, lasting=True, per_thread=2 * copy)

    @classmethod
    def of_chunks(cls, bytes_per_variant: int, context: int, fixed: int = 0) -> Self:
        """Chunks are cut at whole blocks, so one can be twice the size that was asked for.

        `fixed` is the length of any that cannot be made shorter.
        """
        calls = _CALL_COPIES * bytes_per_variant * max(2 * SMALLEST_CHUNK + context, fixed)
        return cls("the chunks of calls", lasting=True, per_thread=calls + 8 * MEGABYTE)

    def plus(self, other: "Need", times: int = 1) -> Self:
        per_thread = self.per_thread + times * other.per_thread
        return self._replace(size=self.size + times * other.size, per_thread=per_thread)

    def on(self, threads: int) -> float:
        return self.size + threads * self.per_thread


def _total(needs: Sequence[Need], threads: int) -> int:
    passing = max((need.on(threads) for need in needs if not need.lasting), default=0)
    return int(passing + sum(need.on(threads) for need in needs if need.lasting))


@dataclass(frozen=True)
class Resources:
    """`reserved` lets the job run in its smallest pieces. The spare memory makes it faster.

    Of that, longer chunks get 40%, more vectors 35% and kept results 20%. The first and the last
    shrink if the plan takes more than the rest.
    """

    threads: int
    memory: int
    reserved: int = 0
    chunk_variants: int | None = None
    # On a cluster, the memory that the smallest worker has for each of its threads.
    per_worker_thread: int = _DEFAULT_CAP
    reserved_columns: int = 0
    needs: tuple[Need, ...] = ()  # Those that are reserved.
    planned: int = 0  # What the plan holds of the spare memory.

    @classmethod
    def choose(cls, threads: int | None, megabytes: int | None, chunk: int | None) -> Self:
        memory = megabytes * MEGABYTE if megabytes else int(0.8 * available_memory())
        return cls(threads or available_threads(), memory, chunk_variants=chunk)

    @classmethod
    def with_spare(cls, spare: int, reserved_columns: int) -> Self:
        """The machine that a plan is made for."""
        return cls(PLANNED_THREADS, BASE_BYTES + spare, reserved_columns=reserved_columns)

    def reserve(self, needs: Sequence[Need]) -> Self:
        """Set the needs aside, or refuse the job with the memory that is enough for all of it."""
        reserved = _total(needs, self.threads)
        if BASE_BYTES + reserved > self.memory:
            needed = -(-(BASE_BYTES + reserved) // MEGABYTE)
            most = max(needs, key=lambda need: need.on(self.threads))
            raise InputError(
                f"This job needs about {needed:,} MB but may use {self.memory // MEGABYTE:,} MB. "
                f"Its largest part is {most.on(self.threads) / MEGABYTE:,.0f} MB for {most.what}. "
                f"Give it more with --memory {needed}, or use fewer threads, samples or variants."
            )
        return replace(self, reserved=reserved, needs=tuple(needs))

    def _on(self, threads: int) -> Self:
        return replace(self, threads=threads, reserved=_total(self.needs, threads))

    @property
    def spare_for_plan(self) -> int:
        """It is the same whatever the threads, so that those cannot change a plan."""
        return self._on(PLANNED_THREADS).spare

    def holding(self, plan: Need) -> Self:
        """With room for a plan. Any threads beyond those that it was made for give way to it."""
        threads = self.threads
        while threads > PLANNED_THREADS and plan.on(threads) > self._on(threads).spare:
            threads -= 1
        return replace(self._on(threads), planned=int(plan.on(threads)))

    def for_one_thread(self) -> Self:
        """A task's share, for a small job of its own."""
        return replace(
            self,
            threads=1,
            reserved=self.reserved + self.spare - self.spare // self.threads,
            reserved_columns=self.reserved_columns // self.threads,
            planned=self.planned // self.threads,
        )

    @property
    def spare(self) -> int:
        return max(self.memory - BASE_BYTES - self.reserved, 0)

    @property
    def room(self) -> Room:
        return Room(self.memory, self.spare)

    @property
    def _shared_out(self) -> int:
        return int(max(min(self.spare, (self.spare - self.planned) / 0.6), 0))

    @property
    def kept_bytes(self) -> int:
        return int(0.2 * self._shared_out)

    @property
    def task_bytes(self) -> int:
        return int(0.4 * min(self._shared_out // self.threads, self.per_worker_thread))

    def at_once(self, size: float) -> int:
        """How many tasks of this size may run together, where one is reserved."""
        return min(self.threads, 1 + int(self.threads * self.task_bytes // size))

    def chunk_size(self, bytes_per_variant: int) -> int:
        """Variants per task, beside their context."""
        fitting = SMALLEST_CHUNK + self.task_bytes // (_CALL_COPIES * bytes_per_variant)
        return min(self.chunk_variants or _LARGEST_CHUNK, fitting)

    def columns(self, samples: int) -> int:
        """How many vectors of `samples` entries one pass may carry."""
        column_bytes = Need.of_columns("a column", 1, samples).on(self.threads)
        return self.reserved_columns + int(0.35 * min(self.spare, _DEFAULT_CAP) // column_bytes)
