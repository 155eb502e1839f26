"""Matching an annotation table's rows to the variants: by order, by ID, or by position."""

import logging
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.annotations.detection import stem
from zeroest_cli.formats.annotations.file import AnnotationFile, AnnotationFormat, Rows
from zeroest_cli.formats.cells import parse_number
from zeroest_cli.formats.genotypes.bim import Variants, parse_position
from zeroest_cli.formats.genotypes.listing import Census
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.lists import HELD
from zeroest_cli.study.variants.chromosomes import UNPLACED, canonical
from zeroest_cli.study.variants.placing import ABSENT, chromosome_codes

logger = logging.getLogger(__name__)
_NO_ID = "."


class Doubt(NamedTuple):
    """Why rows that go by order may not be in that of the variants."""

    reason: str
    is_grave: bool


_SHUFFLED = Doubt("its row names show that it was sorted", is_grave=True)


class Matched(NamedTuple):
    """Each column's values for the variants at `indices`, among all that are held of the study."""

    indices: Array
    columns: list[Array]
    strays: Counter[str]  # The rows on each chromosome that the study lacks.
    doubt: Doubt | None = None


def compact(values: Array) -> Array:
    """Booleans, if all are 0 or 1."""
    return values.astype(bool) if ((values == 0) | (values == 1)).all() else values.copy()


def _joined(parts: Sequence[list[Array]], width: int) -> list[Array]:
    return [np.concatenate([np.zeros(0, bool), *(part[k] for part in parts)]) for k in range(width)]


def _places_on(chromosome: int, listed: Variants, census: Census) -> tuple[Array, Array, int]:
    """The held variants of a chromosome, their places among all of its own, and how many it has."""
    indices = np.flatnonzero(listed.chromosome == chromosome)
    ends = np.cumsum(sizes := 1 + census.unheld[indices])
    return indices, ends - sizes, int(sizes.sum())


def in_order(file: AnnotationFile, listed: Variants, census: Census, chromosome: str) -> Matched:
    """A row for every variant before any filter, or for those of one chromosome.

    That is given for a file of a set, and otherwise taken from the end of its name.
    """
    if chromosome and canonical(chromosome) not in listed.chromosome_names:
        strays = Counter({chromosome: sum(len(rows.values) for rows in file.rows())})
        return Matched(np.zeros(0, int), _joined([], len(file.columns)), strays)
    readings, sizes = [(np.arange(len(listed)), census.place, census.listed)], ""
    names = list(map(canonical, re.findall(r"\d+|[XY]+$", chromosome or stem(file.path))))
    for name in (name for name in names[-1:] if name in listed.chromosome_names):
        readings.append(_places_on(listed.chromosome_names.index(name), listed, census))
        sizes = f", with {readings[-1][2]:,} on chromosome {name}"
    # Only at its end does the file show which reading is right, so the rows of both are kept.
    wanted = np.unique(np.concatenate([places for _, places, _ in readings]))
    parts, count, last_name, is_shuffled = [], 0, -np.inf, False
    for rows in file.rows():
        start, count = count, count + len(rows.values)
        kept = wanted[slice(*wanted.searchsorted([start, count]))] - start
        parts.append(list(map(compact, rows.values[kept].T)))
        row_names = np.array([last_name, *map(parse_number, rows.keys.get("row", ()))], float)
        last_name, is_shuffled = row_names[-1], is_shuffled or any(np.diff(row_names) < 0)
    columns = _joined(parts, len(file.columns))
    for indices, places, size in readings:
        if count == size:
            doubt = _SHUFFLED if is_shuffled else _doubt(listed.take(indices), census.files)
            values = [column[wanted.searchsorted(places)] for column in columns]
            return Matched(indices, values, Counter(), doubt)
    header = " under its header" * (file.kind is AnnotationFormat.THIN)
    raise InputError(
        f"{file.path}: it was read as {file.kind.value}, whose rows follow the variants' order. It "
        f"has {count:,} rows{header}, but the genotypes list {census.listed:,} variants before any "
        f"filter{sizes}. Make it from this study's .bim, or add a column SNP with each row's ID."
    )


def _doubt(variants: Variants, files: int) -> Doubt | None:
    """An annotation is often made in the genome's order, which the genotypes may not have."""
    names, codes = variants.chromosome_names, variants.chromosome
    numbers = np.array([int(name) if name.isdecimal() else np.inf for name in names])
    placed = codes[np.array([name != UNPLACED for name in names])[codes]]
    for step in np.flatnonzero(numbers[placed[1:]] < numbers[placed[:-1]])[:1]:
        first, second = (shown(names[code]) for code in placed[step : step + 2])
        return Doubt(f"the genotypes have chromosome {first} before {second}", is_grave=files > 1)
    if (
        (np.diff(variants.position) < 0) & (np.diff(codes) == 0) & (variants.position[1:] > 0)
    ).any():
        return Doubt("the genotypes are not sorted by position", is_grave=False)
    return None


def _keys(rows: Rows, by: str) -> Sequence[Hashable]:
    if by == "ID":
        return rows.keys["id"]
    names = {name: canonical(name) for name in set(rows.keys["chromosome"])}
    places = zip(rows.keys["chromosome"], rows.keys["position"], strict=True)
    return [(names[name], parse_position(position)) for name, position in places]


class _KeyIndex(NamedTuple):
    """The study's variants, by ID or by position."""

    keys: list[Hashable]  # In the variants' order.
    last_with_key: dict[Hashable, int]
    last_by_variant: Array  # For every variant, the last that has its key.


class KeyedMatcher:
    """Holds the study's keys for all the files that need them."""

    def __init__(self, listed: Variants, census: Census) -> None:
        self._listed, self._census = listed, census
        self._indices: dict[str, _KeyIndex] = {}

    def _index(self, by: str) -> _KeyIndex:
        if by not in self._indices:
            listed, keys = self._listed, self._listed.ids.tolist()
            if by != "ID":
                names = np.array(listed.chromosome_names, object)[listed.chromosome]
                keys = list(zip(names, listed.position.tolist(), strict=True))
            last = {key: k for k, key in enumerate(keys)} | {_NO_ID: -1}
            self._indices[by] = _KeyIndex(keys, last, np.array([last[key] for key in keys]))
        return self._indices[by]

    def match(self, file: AnnotationFile, ledger: Ledger) -> Matched:
        """By ID, unless positions match far more. Rows in the study's own order may share keys."""
        ways = ["ID"] * ("id" in file.keys)
        ways += ["position"] * ({"chromosome", "position"} <= file.keys.keys())
        hit_parts: dict[str, list[Array]] = {by: [np.zeros(0, int)] for by in ways}
        parts, count, ordered, example = [], 0, set(ways), ""
        is_held_parts, strays = [np.zeros(0, bool)], {by: Counter[str]() for by in ways}
        for rows in file.rows():
            start, count, hits = count, count + len(rows.values), {}
            example = example or ":".join(column[0] for column in rows.keys.values())
            held = slice(*self._census.place.searchsorted([start, count]))
            is_held = np.zeros(len(rows.values), bool)
            is_held[self._census.place[held] - start] = True
            chromosomes = rows.keys.get("chromosome", ())
            is_stray = chromosome_codes(chromosomes, self._listed.chromosome_names) == ABSENT
            for by in ways:
                keys, index = _keys(rows, by), self._index(by)
                ordered -= {by} if list(compress(keys, is_held)) != index.keys[held] else set()
                hits[by] = np.array([index.last_with_key.get(key, -1) for key in keys])
                if is_stray.any():
                    strays[by].update(compress(chromosomes, is_stray & (hits[by] < 0)))
            useful = (np.max(list(hits.values()), axis=0) >= 0) | (is_held & bool(ordered))
            is_held_parts.append(is_held[useful])
            parts.append(list(map(compact, rows.values[useful].T)))
            for by in ways:
                hit_parts[by].append(hits[by][useful])
        columns = _joined(parts, len(file.columns))
        hits = {by: np.concatenate(pieces) for by, pieces in hit_parts.items()}
        by = max(ways, key=lambda by: np.count_nonzero(hits[by] >= 0) * (1 + (by == "ID")))
        if by in ordered and count == self._census.listed:
            is_held = np.concatenate(is_held_parts)
            return Matched(self._listed.order, [column[is_held] for column in columns], Counter())
        matched = int(np.count_nonzero(hits[by] >= 0))
        counts = f"{matched:,} of its {count:,} rows"
        first = f" The first is {shown(example)}." * (not matched)
        among = HELD * (not self._census.is_whole)
        logger.info("%s: %s match a variant by %s%s.%s", file.path, counts, by, among, first)
        return Matched(*self._placed(file.path, hits[by], columns, by, ledger), strays[by])

    def _placed(
        self, path: str, hits: Array, columns: list[Array], by: str, ledger: Ledger
    ) -> tuple[Array, list[Array]]:
        """Variants that share a key share its first row."""
        rows, row_of = np.flatnonzero(hits >= 0), np.full(len(self._listed) + 1, -1)
        row_of[hits[rows[::-1]]] = rows[::-1]
        differing = np.logical_or.reduce(
            [column[rows] != column[row_of[hits[rows]]] for column in columns]
        )
        if differing.any():
            ledger.warn(
                "annotation_rows",
                f"{path}: {differing.sum():,} rows repeat the {by} of an earlier row with other "
                f"values, such as that of {shown(self._listed.ids[hits[rows][differing][0]])}. The "
                "first was used. Give each variant one row.",
            )
        row_of = row_of[self._index(by).last_by_variant]
        indices = np.flatnonzero(row_of >= 0)
        return indices, [column[row_of[indices]] for column in columns]
