"""The annotations of --annot or --scan, on the study's variants."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.annotations.detection import files_of, open_annotations, stem
from zeroest_cli.formats.annotations.file import AnnotationFile, AnnotationFormat
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.genotypes.listing import Census
from zeroest_cli.formats.lists import read_variant_list
from zeroest_cli.ledger import Findings, Ledger
from zeroest_cli.results import is_partition_row
from zeroest_cli.study.annotations.checks import (
    check_codes,
    check_lacking,
    check_order,
    check_strays,
    example_of,
)
from zeroest_cli.study.annotations.regions import GeneTable, match_regions
from zeroest_cli.study.annotations.rows import KeyedMatcher, Matched, in_order
from zeroest_cli.study.lists import named_in
from zeroest_cli.study.variants.placing import VariantMap

logger = logging.getLogger(__name__)

MAX_ANNOTATIONS, MAX_SCANNED = 200, 5000
_NO_TABLES = (AnnotationFormat.LIST, AnnotationFormat.REGIONS, AnnotationFormat.GENES)
_CHROMOSOME_IN_NAME = re.compile(r"[._-]?(chr)?(\d+|(?<![A-Za-z])[XY]+$|(?<=chr)[XY]+$)(?=\D*$)")


@dataclass(frozen=True)
class Annotation:
    """A value for each variant: booleans for a category, and numbers if it is continuous."""

    name: str
    values: Array
    caution: str = ""  # The codes of the warnings that undermine it, between commas.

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


class Flag(NamedTuple):
    """--annot or --scan."""

    name: str
    most: int
    remedy: str
    are_fitted_together: bool

    def require_few(self, count: int, path: str) -> None:
        if count > self.most:
            raise InputError(
                f"{path}: with it there are {count:,} annotations, and the limit is {self.most:,}. "
                f"{self.remedy}"
            )


ANNOT = Flag(
    "--annot",
    MAX_ANNOTATIONS,
    "To test them one at a time, give them with --scan. Otherwise fit them in several runs, each "
    "with those that the others may depend on.",
    are_fitted_together=True,
)
SCAN = Flag("--scan", MAX_SCANNED, "Scan them in several runs.", are_fitted_together=False)


class Target:
    """The variants that are held of a study, with canonical chromosomes, and ways to find them."""

    def __init__(self, variants: Variants, census: Census, window: int) -> None:
        self.variants, self.census, self.window = variants, census, window
        self.matcher = KeyedMatcher(variants, census)
        self.genes: GeneTable | None = None

    @cached_property
    def ids(self) -> set[str]:
        return set(self.variants.ids)

    @cached_property
    def sites(self) -> VariantMap:
        return VariantMap(self.variants)


class _FileSet(NamedTuple):
    """The files that one argument of a flag stands for. Only the first is open."""

    argument: str
    paths: dict[str, str]  # With each file's chromosome, if they are split by chromosome.
    first: AnnotationFile


class AnnotationFiles:
    """Those of one flag. They are opened, so that their size is known before any is read."""

    def __init__(self, given: Sequence[str], flag: Flag, target: Target) -> None:
        self._flag, self._target = flag, target
        self._file_sets: list[_FileSet] = []
        for argument in given:
            paths = files_of(argument)
            self._file_sets.append(_FileSet(argument, paths, self._open(next(iter(paths)))))
            flag.require_few(self.count, argument)

    def _open(self, path: str) -> AnnotationFile:
        return open_annotations(path, self._target.ids, self._target.genes, self._flag.most)

    @property
    def files(self) -> list[AnnotationFile]:
        """Tables that were given one by one are taken for a set, if they look like one."""
        by_family, others = dict[_Family, AnnotationFile](), []
        for file in (file_set.first for file_set in self._file_sets):
            if len(file.columns) > 1 and file.kind not in _NO_TABLES:
                by_family[_family(file)] = file
            else:
                others.append(file)
        return [*by_family.values(), *others]

    @property
    def count(self) -> int:
        return sum(len(file.columns) for file in self.files)

    def _matched(self, file: AnnotationFile, chromosome: str, ledger: Ledger) -> Matched:
        target = self._target
        if file.kind is AnnotationFormat.KEYED:
            return target.matcher.match(file, ledger)
        if file.kind is AnnotationFormat.REGIONS:
            return match_regions(file, target.sites, target.window, ledger)
        if file.kind is AnnotationFormat.GENES and target.genes:
            return target.genes.match(file, ledger)
        if file.kind is not AnnotationFormat.LIST:
            return in_order(file, target.variants, target.census, chromosome)
        listed, of_sample = read_variant_list(file.path, file.blocks), not target.census.is_whole
        inside = named_in(listed, self._flag.name, target.variants, target.ids, ledger, of_sample)
        return Matched(target.variants.order[inside], [inside[inside]], Counter())

    def _table(self, file_set: _FileSet, ledger: Ledger) -> _Table:
        first, paths = file_set.first, file_set.paths
        title = stem(file_set.argument).replace("@", "").strip("._-") if paths[first.path] else ""
        table = _Table(title or stem(first.path), [], [])
        for path, chromosome in paths.items():
            file = self._open(path) if table.files else first
            if not _family(file).has_columns_of(_family(first)):
                raise InputError(
                    f"{path}: its columns are not those of {first.path}. Give every "
                    "chromosome's file the same columns, in the same order."
                )
            table.files.append(file)
            table.parts.append(self._matched(file, chromosome, ledger))
        return table

    def read(self, chosen: Variants, ledger: Ledger) -> list[Annotation]:
        """With a value for every variant that is held. Only the `chosen` ones need a row."""
        tables: list[_Table] = []
        for file_set in self._file_sets:
            table, chromosome = self._table(file_set, ledger), self._target.variants.chromosome
            if not any(earlier.absorbs(table, chromosome) for earlier in tables):
                tables.append(table)
            count = sum(len(table.files[0].columns) for table in tables)
            self._flag.require_few(count, file_set.argument)
        titled = [
            (table.title, annotation)
            for table in tables
            for annotation in self._filled(table, chosen, ledger)
        ]
        if titled and not any(annotation.values[chosen.order].any() for _, annotation in titled):
            first = self._file_sets[0].first
            may_be_genes = first.kind is AnnotationFormat.LIST and not self._target.genes
            raise InputError(
                f"{first.path}: it was read as {first.description}, and no annotation holds any of "
                f"the study's variants, such as {example_of(chosen, 0)}. Check the IDs, the "
                "chromosomes' names and the build."
                + " If it lists genes, add --gene-coords."
                * may_be_genes
            )
        return _named_apart(titled)

    def _filled(self, table: _Table, chosen: Variants, ledger: Ledger) -> list[Annotation]:
        """A variant with no row is in no category, and has a continuous annotation's mean."""
        first, others, variants = table.files[0], len(table.files) - 1, self._target.variants
        source = first.path + f" and {others} more files" * bool(others)
        count = len(first.columns)
        logger.info(f"{source}: {first.description}, with {count:,} annotation{'s' * (count > 1)}.")
        # A table with no header lists only the variants that have a value, as LDAK's do.
        has_all_rows = bool(first.names) and first.kind not in _NO_TABLES
        indices, annotations, findings = table.indices, [], Findings()
        for k, name in enumerate(table.names):
            column = np.concatenate([part.columns[k] for part in table.parts])
            check_codes(source, name, column, findings)
            absent = column.mean(dtype=float) if has_all_rows and column.dtype != bool else 0
            values = np.full(len(variants), absent, column.dtype)
            values[indices] = column
            annotations.append(Annotation(name, values))
        if has_all_rows or first.kind is AnnotationFormat.MATRIX:
            # A table of IDs alone may list just the categories' members. LDSC's list every variant.
            check_lacking(source, chosen, indices, set(first.keys) != {"id"}, findings)
        if strays := sum((part.strays for part in table.parts), Counter[str]()):
            codes = np.setdiff1d(chosen.chromosome, variants.chromosome[indices]).tolist()
            bare = [variants.chromosome_names[code] for code in codes]
            check_strays(source, strays, bare, findings)
        for doubt in dict.fromkeys(part.doubt for part in table.parts if part.doubt):
            check_order(source, doubt, findings)
        return self._marked(annotations, findings, ledger)

    def _marked(
        self, annotations: list[Annotation], findings: Findings, ledger: Ledger
    ) -> list[Annotation]:
        """A wrong annotation undermines all that are fitted with it, but not the total."""
        grave = [notice for notice in findings.warnings if notice.caution]
        scope = is_partition_row if self._flag.are_fitted_together else _marks_no_other_row
        ledger.add(replace(findings, scopes=dict.fromkeys(grave, scope)))
        codes = ",".join(dict.fromkeys(notice.code for notice in grave))
        return [replace(annotation, caution=codes) for annotation in annotations]


def _marks_no_other_row(_: object) -> bool:
    return False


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
