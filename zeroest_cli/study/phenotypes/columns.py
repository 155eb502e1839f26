"""What traits and covariates share: choosing columns from a flag's tables, and joining them."""

import difflib
import fnmatch
import logging
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, listed, shown
from zeroest_cli.formats.cells import Column
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.headings import Heading, Role
from zeroest_cli.formats.ranges import spelled_out
from zeroest_cli.formats.tables.in_memory import table_from_memory
from zeroest_cli.formats.tables.table import Request, SampleTable, read_table
from zeroest_cli.option_values import each_of
from zeroest_cli.study.phenotypes.units import Units

logger = logging.getLogger(__name__)


def columns_named(item: str, names: Sequence[str]) -> Sequence[int]:
    """By a name, by PLINK's range of columns PC1-PC10, by regenie's PC{1:10} or by PC*."""
    if item in names:
        return [k for k, name in enumerate(names) if name == item]
    if "*" in item or "?" in item:
        # Brackets are common in traits' names, so they stay text.
        pattern = re.compile(fnmatch.translate(item.replace("[", "[[]")))
        return [k for k, name in enumerate(names) if pattern.match(name)]
    if (wanted := spelled_out(item)) != [item]:
        return list(map(names.index, wanted)) if set(wanted) <= set(names) else []
    for cut in (k for k, character in enumerate(item) if character == "-"):
        ends = item[:cut].strip(), item[cut + 1 :].strip()
        if all(end in names for end in ends):
            first, last = sorted(map(names.index, ends))
            return range(first, last + 1)
    return []


def no_such_column(item: str, names: Sequence[str], path: str, remedy: str = "") -> InputError:
    near = difflib.get_close_matches(item, names[:2000], 3, 0.5) or names[:5]
    remedy = remedy or "Give one of its names, a range of them as FIRST-LAST, or a pattern with *."
    return InputError(
        f"{path}: there is no column called {shown(item)}. Its columns include "
        f"{listed(near) or 'only IDs'}. {remedy}"
    )


@dataclass
class Selection:
    """Chooses from each table in turn: the `wanted`, the `number`th, or else all of `roles`.

    It also chooses any `extra` names that a table has, and never those that `skipped` names.
    """

    roles: Collection[Role]
    wanted: Sequence[str] = ()
    number: int | None = None
    extra: Sequence[str] = ()
    skipped: Sequence[str] = ()
    seen: list[Heading] = field(default_factory=list)
    # Each chosen name's place among the wanted.
    rank: dict[str, int] = field(default_factory=dict)
    usual: set[str] = field(default_factory=set)  # The names that it chose, but for the `extra`.
    _matched: set[str] = field(default_factory=set)

    @property
    def counted(self) -> int:
        return sum(heading.counted for heading in self.seen)

    def __call__(self, headings: list[Heading]) -> list[int]:
        names = [heading.name for heading in headings]
        chosen = set(self._usual(headings))
        self.usual |= {names[index] for index in chosen}
        if not (self.wanted or self.number):
            chosen -= {index for item in self.skipped for index in columns_named(item, names)}
        return sorted(chosen.union(k for k, name in enumerate(names) if name in self.extra))

    def _usual(self, headings: list[Heading]) -> list[int]:
        before, names = self.counted, [heading.name for heading in headings]
        self.seen += headings
        if self.number:
            counted = [k for k, heading in enumerate(headings) if heading.counted]
            return counted[self.number - before - 1 :][:1] if self.number > before else []
        if not self.wanted:
            others = (heading.name for heading in headings if heading.role not in self.roles)
            unused = [name for name in others if name not in (*self.extra, *self.skipped)]
            if unused:
                logger.info("Not using %s, which would have to be named.", listed(unused))
            return [k for k, heading in enumerate(headings) if heading.role in self.roles]
        chosen = set()
        for place, item in enumerate(self.wanted):
            for index in columns_named(item, names):
                self.rank.setdefault(names[index], place)
                self._matched.add(item)
                chosen.add(index)
        return sorted(chosen)

    @property
    def unmatched(self) -> list[str]:
        return [item for item in self.wanted if item not in self._matched]

    def add_matches(self, items: Sequence[str], names: Sequence[str]) -> None:
        """For some of the `wanted` that were found in a table of these names."""
        self._matched.update(items)
        self.usual |= {names[index] for item in items for index in columns_named(item, names)}

    def require_all_found(self, paths: str, more_names: Sequence[str] = ()) -> None:
        for item in self.unmatched:
            raise no_such_column(item, [*(h.name for h in self.seen), *more_names], paths)


def read_tables(
    given: Any, label: str, samples: Samples, selection: Selection, request: Request
) -> Iterator[SampleTable]:
    """Columns with no header are numbered on from one file to the next."""
    start = len(selection.seen)
    for source in each_of(given):
        table_request = replace(request, skipped=len(selection.seen) - start)
        if isinstance(source, str):
            yield read_table(source, samples, table_request)
        else:
            yield table_from_memory(source, samples, label, table_request)


def joined(name: str, earlier: Array, later: Array, path: str, units: Units) -> Array:
    """A column that two files have. Each may hold other samples, but they may not disagree."""
    for index in np.flatnonzero((earlier != later) & ~np.isnan(earlier + later)):
        raise InputError(
            f"{path}: an earlier file also has a column called {shown(name)}, with another value "
            f"for {shown(units.label(index))}. Every file of a repeated flag is used, so rename "
            "one of the columns, or leave one file out."
        )
    logger.info("%s: joined column %s to an earlier one of that name.", path, shown(name))
    return np.where(np.isnan(earlier), later, earlier)


def describe_text(column: Column) -> str:
    assert column.first_text is not None
    line, cell = column.first_text
    spaced = re.fullmatch(r"[-+]?\d{1,3}([\s'\u2019,.]\d{3})+([.,]\d+)?", cell)
    why = "has a thousands separator" if spaced else "is not a number"
    return f"column {shown(column.name)} has {shown(cell)} on line {line}, which {why}"
