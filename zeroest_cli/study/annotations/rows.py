"""Matching an annotation table's rows to the variants: by order, by ID, or by position."""

import logging
import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.annotations.detection import stem
from zeroest_cli.formats.annotations.file import AnnotationFile, AnnotationFormat, Rows
from zeroest_cli.formats.genotypes.bim import Variants, parse_position
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.variants.chromosomes import canonical

logger = logging.getLogger(__name__)
_NO_ID = "."


class Matched(NamedTuple):
    """Each column's values for the variants at `indices`, among all that the study lists."""

    indices: Array
    columns: list[Array]


def compact(values: Array) -> Array:
    """Booleans, if all are 0 or 1."""
    return values.astype(bool) if ((values == 0) | (values == 1)).all() else values.copy()


def _joined(parts: Sequence[list[Array]], width: int) -> list[Array]:
    return [np.concatenate([np.zeros(0, bool), *(part[k] for part in parts)]) for k in range(width)]


def in_order(file: AnnotationFile, listed: Variants, chromosome: str) -> Matched:
    """A row for every variant before any filter, or for those of one chromosome.

    That is given for a file of a set, and otherwise taken from the end of its name.
    """
    if chromosome and canonical(chromosome) not in listed.chromosome_names:
        return Matched(np.zeros(0, int), _joined([], len(file.columns)))
    parts, count = [], 0
    for rows in file.rows():
        if (count := count + len(rows.values)) <= len(listed):
            parts.append(list(map(compact, rows.values.T)))
    columns = _joined(parts, len(file.columns))
    if count == len(listed):
        return Matched(np.arange(count), columns)
    names = list(map(canonical, re.findall(r"\d+|[XY]+$", chromosome or stem(file.path))))
    sizes = ""
    for name in (name for name in names[-1:] if name in listed.chromosome_names):
        on_chromosome = np.flatnonzero(listed.chromosome == listed.chromosome_names.index(name))
        if len(on_chromosome) == count:
            return Matched(on_chromosome, columns)
        sizes = f", with {len(on_chromosome):,} on chromosome {name}"
    header = " under its header" * (file.kind is AnnotationFormat.THIN)
    raise InputError(
        f"{file.path}: it was read as {file.kind.value}, whose rows follow the variants' order. It "
        f"has {count:,} rows{header}, but the genotypes list {len(listed):,} variants before any "
        f"filter{sizes}. Make it from this study's .bim, or add a column SNP with each row's ID."
    )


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

    def __init__(self, listed: Variants) -> None:
        self._listed = listed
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
        for rows in file.rows():
            start, count, hits = count, count + len(rows.values), {}
            example = example or ":".join(column[0] for column in rows.keys.values())
            for by in ways:
                keys, index = _keys(rows, by), self._index(by)
                ordered -= {by} if keys != index.keys[start:count] else set()
                hits[by] = np.array([index.last_with_key.get(key, -1) for key in keys])
            useful = (np.max(list(hits.values()), axis=0) >= 0) | bool(ordered)
            parts.append(list(map(compact, rows.values[useful].T)))
            for by in ways:
                hit_parts[by].append(hits[by][useful])
        columns = _joined(parts, len(file.columns))
        hits = {by: np.concatenate(pieces) for by, pieces in hit_parts.items()}
        by = max(ways, key=lambda by: np.count_nonzero(hits[by] >= 0) * (1 + (by == "ID")))
        if by in ordered and count == len(self._listed):
            return Matched(np.arange(count), columns)
        matched = int(np.count_nonzero(hits[by] >= 0))
        counts = f"{matched:,} of its {count:,} rows"
        first = f" The first is {shown(example)}." * (not matched)
        logger.info("%s: %s match a variant by %s.%s", file.path, counts, by, first)
        return self._placed(file.path, hits[by], columns, by, ledger)

    def _placed(
        self, path: str, hits: Array, columns: list[Array], by: str, ledger: Ledger
    ) -> Matched:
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
        return Matched(indices, [column[row_of[indices]] for column in columns])
