"""Refusing a file while it is read, before its size is known and the memory is shared out."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from zeroest_cli.errors import InputError

T = TypeVar("T")
# A job that takes less than this is refused later, with the memory that all of it needs.
_ALWAYS_ROOM = 48 << 20


class Held(NamedTuple):
    """What a reader holds many of."""

    noun: str
    size: int  # The bytes that reading one takes.
    remedy: str


SAMPLES = Held("samples", 450, "or give a file of fewer samples")
VARIANTS = Held("variants", 300, "or choose some with --extract or --chr")
REGIONS = Held("regions", 600, "or split it, as by chromosome")
LISTED_IDS = Held("IDs", 200, "or give a shorter list")
VALUES = Held("values", 32, "or choose some of its rows by name, as with --pheno-name")


@dataclass(frozen=True)
class Room:
    """Both are in bytes: all that the job may use, and what is left of that."""

    memory: float = math.inf
    free: float = math.inf

    def require(self, path: str, count: int, held: Held) -> None:
        if count * held.size > max(self.free, _ALWAYS_ROOM):
            raise InputError(
                f"{path}: it has {count:,} {held.noun} or more, and so many do not fit in the "
                f"{self.memory / 2**20:,.0f} MB that this job may use. Give it more with --memory, "
                f"{held.remedy}."
            )

    def counted(self, path: str, items: Iterable[T], held: Held) -> Iterator[T]:
        for count, item in enumerate(items):
            if not count % 4096:
                self.require(path, count, held)
            yield item


AMPLE = Room()
