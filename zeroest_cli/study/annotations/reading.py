"""The annotations of --annot, on the study's variants."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.execution.resources import Need
from zeroest_cli.formats.annotations.detection import files_of, open_annotations, stem
from zeroest_cli.formats.annotations.file import AnnotationFile, AnnotationFormat
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.lists import read_variant_list
from zeroest_cli.formats.regions import read_regions
from zeroest_cli.ledger import Findings, Ledger
from zeroest_cli.results import is_partition_row
from zeroest_cli.study.annotations.rows import KeyedMatcher, Matched, compact, in_order
from zeroest_cli.study.lists import named_in
from zeroest_cli.study.variants.regions import variants_inside

logger = logging.getLogger(__name__)

MAX_ANNOTATIONS = 200
_NO_TABLES = (AnnotationFormat.LIST, AnnotationFormat.BED)
_MOSTLY_ABSENT = "Most variants have no row in an annotation, so add their rows or leave them out."
_CHROMOSOME_IN_NAME = re.compile(r"[._-]?(chr)?(\d+|(?<![A-Za-z])[XY]+$|(?<=chr)[XY]+$)(?=\D*$)")


@dataclass(frozen=True)
class Annotation:
    """A value for each variant: booleans for a category, and numbers if it is continuous."""

    name: str
    values: Array

    @property
    def is_category(self) -> bool:
        return bool(self.values.dtype == bool)

    @cached_property
    def variants(self) -> int:
        return int(np.count_nonzero(self.values))


@dataclass
class _Table:
    """One file, or those that each hold some chromosomes' rows of the same columns."""

    title: str
    files: list[AnnotationFile]
    parts: list[Matched]

    def absorbs(self, other: Self, chromosome: Array) -> bool:
        """Join a file of the same set, if it holds none of the chromosomes that these do."""
        file = other.files[0]
        if file.kind in _NO_TABLES or _family(file) != _family(self.files[0]):
            return False
        if np.isin(np.unique(chromosome[other.indices]), chromosome[self.indices]).any():
            return False
        self.title = _family(file).stem or self.title
        self.files, self.parts = self.files + other.files, self.parts + other.parts
        return True

    @property
    def indices(self) -> Array:
        return np.concatenate([part.indices for part in self.parts])

    @property
    def names(self) -> list[str]:
        names, count = self.files[0].names, len(self.files[0].columns)
        if count == 1 and list(names) in ([], ["ANNOT"]):  # LDSC's make_annot.py names it so.
            return [self.title]
        return [name or f"{self.title}_{k}" for k, name in enumerate(names or [""] * count, 1)]


class _Family(NamedTuple):
    """What the files of a set that is split by chromosome have in common."""

    stem: str  # The file's name, less its chromosome.
    kind: AnnotationFormat
    names: tuple[str, ...]
    width: int

    def has_columns_of(self, other: "_Family") -> bool:
        return (self.kind, self.names, self.width) == (other.kind, other.names, other.width)


def _family(file: AnnotationFile) -> _Family:
    rest = _CHROMOSOME_IN_NAME.sub("", stem(file.path))
    return _Family(rest, file.kind, tuple(file.names), len(file.columns))


def _require_few(count: int, path: str) -> None:
    if count > MAX_ANNOTATIONS:
        raise InputError(
            f"{path}: with it there are {count:,} annotations, and the limit is {MAX_ANNOTATIONS}. "
            "Fit them in several runs, each with those that the others may depend on."
        )


class _FileSet(NamedTuple):
    """The files that one argument of --annot stands for. Only the first is open."""

    argument: str
    paths: dict[str, str]  # With each file's chromosome, if they are split by chromosome.
    first: AnnotationFile


class AnnotationFiles:
    """Opened, so that their size is known before the memory is shared out."""

    def __init__(self, given: Sequence[str], variants: Variants) -> None:
        """`variants` are all that the genotypes list, with canonical chromosomes."""
        self._listed, self._matcher = variants, KeyedMatcher(variants)
        self._file_sets: list[_FileSet] = []
        self._known = known = set(variants.ids) if given else set()
        for argument in given:
            paths = files_of(argument)
            first = open_annotations(next(iter(paths)), known)
            self._file_sets.append(_FileSet(argument, paths, first))
            _require_few(self.count, argument)

    @property
    def _distinct(self) -> list[AnnotationFile]:
        """Wide files that were given one by one are taken for a set, if they look like one."""
        files = [file_set.first for file_set in self._file_sets]
        wide = {_family(file): file for file in files if len(file.columns) > 1}
        return [*wide.values(), *(file for file in files if len(file.columns) == 1)]

    @property
    def count(self) -> int:
        return sum(len(file.columns) for file in self._distinct)

    @property
    def needs(self) -> list[Need]:
        """The values in pieces and whole, the lookups by ID and position, and the text in hand."""
        bytes_per_variant = self.count + 3 * sum(file.continuous for file in self._distinct)
        text_bytes = 3 * len(self._file_sets) + 40 << 20
        size = len(self._listed) * (3 * bytes_per_variant + 350) + text_bytes
        return [Need("the annotations", size, lasting=True)] if self._file_sets else []

    def _matched(self, file: AnnotationFile, chromosome: str, ledger: Ledger) -> Matched:
        variants = self._listed
        if file.kind is AnnotationFormat.KEYED:
            return self._matcher.match(file, ledger)
        if file.kind is AnnotationFormat.LIST:
            inside = named_in(
                read_variant_list(file.path, file.blocks), "--annot", variants, self._known, ledger
            )
        elif file.kind is AnnotationFormat.BED:
            regions = read_regions(file.path, file.blocks)
            inside = variants_inside(regions, variants, file.path, ledger)
        else:
            return in_order(file, variants, chromosome)
        return Matched(np.flatnonzero(inside), [inside[inside]])

    def _table(self, file_set: _FileSet, ledger: Ledger) -> _Table:
        first, paths = file_set.first, file_set.paths
        title = stem(file_set.argument).replace("@", "").strip("._-") if paths[first.path] else ""
        table = _Table(title or stem(first.path), [], [])
        for path, chromosome in paths.items():
            file = open_annotations(path, self._known) if table.files else first
            if not _family(file).has_columns_of(_family(first)):
                raise InputError(
                    f"{path}: its columns are not those of {first.path}. Give every "
                    "chromosome's file the same columns, in the same order."
                )
            table.files.append(file)
            table.parts.append(self._matched(file, chromosome, ledger))
        return table

    def read(self, chosen: Variants, ledger: Ledger) -> list[Annotation]:
        """With a value for every listed variant. Only the `chosen` ones need a row."""
        tables: list[_Table] = []
        for file_set in self._file_sets:
            table = self._table(file_set, ledger)
            if not any(earlier.absorbs(table, self._listed.chromosome) for earlier in tables):
                tables.append(table)
            count = sum(len(table.files[0].columns) for table in tables)
            _require_few(count, file_set.argument)
        titled = [
            (table.title, annotation)
            for table in tables
            for annotation in self._filled(table, chosen, ledger)
        ]
        if titled and not any(annotation.values[chosen.order].any() for _, annotation in titled):
            first = self._file_sets[0].first
            raise InputError(
                f"{first.path}: it was read as {first.kind.value}, and no annotation holds any of "
                f"the study's variants, such as {_example(chosen, 0)}. Check the IDs, the "
                "chromosomes' names and the build."
            )
        return _named_apart(titled)

    def _filled(self, table: _Table, chosen: Variants, ledger: Ledger) -> list[Annotation]:
        """A variant with no row is in no category, and has a continuous annotation's mean."""
        first, others = table.files[0], len(table.files) - 1
        source = first.path + f" and {others} more files" * bool(others)
        count = len(first.columns)
        logger.info(
            "%s: %s, with %d annotation%s.", source, first.kind.value, count, "s" * (count > 1)
        )
        indices, annotations = table.indices, []
        for k, name in enumerate(table.names):
            column = np.concatenate([part.columns[k] for part in table.parts])
            # A table with no header lists only the variants that have a value, as LDAK's do.
            absent = 0 if column.dtype == bool or not first.names else column.mean(dtype=float)
            values = np.full(len(self._listed), absent, column.dtype)
            values[indices] = column
            annotations.append(Annotation(name, values))
        lacking = np.flatnonzero(~np.isin(chosen.order, indices))
        if len(lacking) and (first.names or first.kind is AnnotationFormat.MATRIX):
            # A table of IDs alone may list just the categories' members. LDSC's list every variant.
            unfit = 2 * len(lacking) > len(chosen) and set(first.keys) != {"id"}
            (findings := Findings()).warn(
                "annotation_rows",
                f"{source}: {len(lacking):,} of the study's {len(chosen):,} variants have no row, "
                f"such as {_example(chosen, lacking[0])}. They count as in none of its categories. "
                "If that is wrong, add their rows, or leave them out with --extract or --chr.",
                caution=_MOSTLY_ABSENT * unfit,
                rows=is_partition_row if unfit else None,
            )
            ledger.add(findings)
        return annotations


def _example(variants: Variants, index: int) -> str:
    name = variants.chromosome_names[variants.chromosome[index]]
    return f"{shown(variants.ids[index])} at {shown(f'{name}:{variants.position[index]}')}"


def _named_apart(titled: Sequence[tuple[str, Annotation]]) -> list[Annotation]:
    """A name that is used twice gets its file's before it, and then a number."""
    uses = Counter(annotation.name for _, annotation in titled)
    taken: dict[str, Annotation] = {}
    for title, annotation in titled:
        needs_title = uses[annotation.name] > 1 and title != annotation.name
        name = base = f"{title}:{annotation.name}" if needs_title else annotation.name
        repeat = 1
        while name in taken:
            name = f"{base}_{(repeat := repeat + 1)}"
        taken[name] = replace(annotation, name=name)
    return list(taken.values())


def on_analysed(annotations: Sequence[Annotation], variants: Variants) -> list[Annotation]:
    analysed = [
        replace(annotation, values=compact(annotation.values[variants.order]))
        for annotation in annotations
    ]
    counts = [
        f"{shown(annotation.name)} "
        + (f"{annotation.variants:,}" if annotation.is_category else "is continuous")
        for annotation in analysed
    ]
    if counts:
        logger.info("Analysed variants in each category: %s.", ", ".join(counts))
    return analysed
