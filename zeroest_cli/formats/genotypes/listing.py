"""Listing a file's variants, while holding only those that are wanted and a sample of the rest.

The sample is spread evenly along each chromosome. It serves the checks that look at the whole
genome, whatever is analysed. A small file is thus held whole.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import Variants, VariantsBuilder
from zeroest_cli.formats.room import AMPLE, VARIANTS, Room

MOST_UNWANTED = 100_000


class Sites(NamedTuple):
    """A batch of variants, as their file spells them."""

    chromosomes: Sequence[str]
    ids: Sequence[str]
    positions: Array


class Screened(NamedTuple):
    wanted: Array
    named: Sequence[str] = ()  # The IDs of the others that some list names.


Screen: TypeAlias = Callable[[Sites], Screened]


@dataclass(frozen=True)
class Census:
    """Where the held variants stand among all that the files list. The arrays go by `order`."""

    place: Array
    unheld: Array  # How many follow each on its chromosome, up to the next that is held.
    named: Sequence[str] = ()
    files: int = 1

    @classmethod
    def of_all(cls, variants: int) -> Self:
        return cls(np.arange(variants), np.zeros(variants, np.int32))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        starts = np.cumsum([0, *(part.listed for part in parts)])
        places = [part.place + start for part, start in zip(parts, starts, strict=False)]
        unheld = np.concatenate([part.unheld for part in parts])
        named = [name for part in parts for name in part.named]
        return cls(np.concatenate(places), unheld, named, len(parts))

    @property
    def listed(self) -> int:
        return len(self.place) + int(self.unheld.sum())

    @property
    def is_whole(self) -> bool:
        return not self.unheld.any()


class Listed(NamedTuple):
    """One file's variants. `spans` has what its reader gave with each, to find it again."""

    variants: Variants
    census: Census
    spans: Array


@dataclass(frozen=True)
class ListingPlan:
    screen: Screen | None = None
    room: Room = AMPLE
    files: int = 1  # They share the sample.


class _Kept(NamedTuple):
    """In step with the held variants."""

    row: Array
    rank: Array  # On its chromosome.
    wanted: Array
    spans: Array


class Lister:
    """Takes batches as a `VariantsBuilder` does."""

    def __init__(self, path: str, plan: ListingPlan) -> None:
        self._path, self._plan, self._builder = path, plan, VariantsBuilder()
        self._codes: dict[str, int] = defaultdict(count().__next__)
        self._sizes = np.zeros(0, np.int64)  # Of the chromosomes so far.
        self._kept: list[_Kept] = []
        self._named: list[str] = []
        self._stride, self._sampled, self.size = 1, 0, 0

    def _ranks(self, codes: Array) -> Array:
        sizes = np.bincount(codes, minlength=len(self._codes))
        before = np.pad(self._sizes, (0, len(sizes) - len(self._sizes)))
        order, ranks = np.argsort(codes, kind="stable"), np.empty(len(codes), np.int64)
        ranks[order] = np.arange(len(codes)) + (before - np.cumsum(sizes) + sizes)[codes[order]]
        self._sizes = before + sizes
        return ranks

    def _wanted(self, chromosomes: Sequence[str], ids: Sequence[str], positions: Array) -> Array:
        if not self._plan.screen:
            return np.ones(len(ids), bool)
        wanted, named = self._plan.screen(Sites(chromosomes, ids, positions))
        self._named += named
        return wanted | (positions < 0)  # Those are counted as dropped for that.

    def add(
        self,
        chromosomes: Sequence[str],
        ids: Sequence[str],
        positions: Array,
        first: Sequence[str],
        second: Sequence[str],
        quality: Array | None = None,
        spans: Array | None = None,
    ) -> None:
        codes = np.fromiter(map(self._codes.__getitem__, chromosomes), np.int32, len(ids))
        ranks, wanted = self._ranks(codes), self._wanted(chromosomes, ids, positions)
        rows = np.arange(self.size, self.size + len(ids))
        kept = _Kept(rows, ranks, wanted, np.zeros((len(ids), 0)) if spans is None else spans)
        self.size += len(ids)
        if not (held := wanted | (ranks % self._stride == 0)).all():
            chosen = np.flatnonzero(held).tolist()
            chromosomes, ids, first, second = (
                [column[k] for k in chosen] for column in (chromosomes, ids, first, second)
            )
            positions, quality = positions[held], None if quality is None else quality[held]
            kept = _Kept(*(column[held] for column in kept))
        self._builder.add(chromosomes, ids, positions, first, second, quality)
        self._kept.append(kept)
        # A chromosome's first variant is always held, so it does not count towards the sample.
        self._sampled += np.count_nonzero(~kept.wanted & (kept.rank > 0))
        while self._sampled > max(MOST_UNWANTED // self._plan.files, 1):
            self._thin()
        self._plan.room.require(self._path, self._builder.size, VARIANTS)

    def _joined(self) -> _Kept:
        return _Kept(*map(np.concatenate, zip(*self._kept, strict=True)))

    def _thin(self) -> None:
        self._stride *= 2
        kept, variants = self._joined(), self._builder.build()
        held = kept.wanted | (kept.rank % self._stride == 0)
        self._builder = VariantsBuilder()
        self._builder.extend(variants.take(held))
        self._kept = [_Kept(*(column[held] for column in kept))]
        self._sampled = np.count_nonzero(held & ~kept.wanted & (kept.rank > 0))

    def build(self) -> Listed:
        kept, variants = self._joined(), self._builder.build()
        order = np.argsort(variants.chromosome, kind="stable")
        codes, ranks = variants.chromosome[order], kept.rank[order]
        sizes = self._sizes[[self._codes[name] for name in variants.chromosome_names]]
        is_last = np.r_[codes[1:] != codes[:-1], True]
        unheld = np.empty(len(order), np.int32)
        unheld[order] = np.where(is_last, sizes[codes], np.roll(ranks, -1)) - ranks - 1
        return Listed(variants, Census(kept.row, unheld, self._named), kept.spans)
