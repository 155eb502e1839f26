"""A table of summary statistics: its header now, and its rows in batches later."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, listed, shown
from zeroest_cli.formats.sumstats import gwas_vcf
from zeroest_cli.formats.sumstats.programs import (
    BOLT_LINEAR,
    BOLT_MIXED,
    GWAS_VCF,
    UNKNOWN,
    GwasProgram,
    find_columns,
    plain,
    recognise,
)
from zeroest_cli.formats.tables.delimiter import split_line
from zeroest_cli.formats.text import Blocks, lines_in, read_blocks, read_lines, split_words

Cells = dict[str, list[str]]
_MOST_TITLE_LINES = 100_000
_STATISTICS = {"z", "chisq", "p", "mlogp", "logp"}
_SPLIT_TRAIT = re.compile(r"(?i)chisq\.(Y\d+)")
_META = re.compile(r"[\s-]*(sample_size|case_count|coordinate_system):\s*['\"]?(\d+)")


class _SplitRows(NamedTuple):
    """All the rows' cells in one list, in which a row starts at every `step`."""

    line_numbers: Array
    tokens: list[str]
    step: int


@dataclass(frozen=True)
class SumstatsFile:
    """One trait's statistics. `columns` has each field's place in `header`."""

    path: str
    program: GwasProgram
    header: Sequence[str]
    columns: Mapping[str, int]
    delimiter: str | None
    first_line: int  # Of the rows.
    width: int
    label: str = ""  # The trait's name, if the file holds several.
    stated: Mapping[str, float] = field(default_factory=dict)  # `n` and `cases`, for all rows.
    zero_based: bool = False
    sample: int | None = None  # In a GWAS-VCF, the trait's column.
    _opened: list[Blocks] = field(default_factory=list, repr=False)

    @property
    def names(self) -> dict[str, str]:
        return {name: self.header[k] for name, k in self.columns.items()}

    @property
    def is_log_odds(self) -> bool:
        marks = set(self.program.log_odds.split()).intersection(map(plain, self.header))
        return "or" in self.columns or bool(marks)

    def batches(self) -> Iterator[tuple[Array, Cells]]:
        """The rows' line numbers, and each field's cells."""
        blocks = self._opened.pop() if self._opened else read_blocks(self.path, zstd=True)
        wanted = self.columns if self.sample is None else gwas_vcf.columns(self.sample)
        for first, text in blocks:
            if (skipped := self.first_line - first) > 0:
                first, text = self.first_line, text.split("\n", skipped)[-1]
            numbers, tokens, step = self._split(first, text)
            if len(numbers):
                yield numbers, {name: tokens[k::step] for name, k in wanted.items()}

    def _split(self, first: int, text: str) -> _SplitRows:
        lines, step, mark = text.count("\n"), self.width + 1, self.delimiter or " "
        # Text never holds a NUL, so one after each line proves that all have the same width.
        marked = text.replace("\n", f"{mark}\0{mark}")
        padded = self.delimiter and (f"{mark} " in marked or f" {mark}" in marked)
        if '"' not in text and not padded:
            tokens = marked.split(mark) if self.delimiter else split_words(marked)
            del tokens[step * lines :]
            if tokens[self.width :: step].count("\0") == lines:
                return _SplitRows(np.arange(first, first + lines), tokens, step)
        rows = [(k, row) for k, line in lines_in([(first, text)]) if (row := self._row(k, line))]
        tokens = [cell for _, row in rows for cell in row]
        return _SplitRows(np.array([k for k, _ in rows], int), tokens, self.width)

    def _row(self, number: int, line: str) -> list[str]:
        row = split_line(line, self.delimiter)
        if len(row) >= self.width and not any(row[self.width :]):
            return row[: self.width]
        if line.startswith("#") or not any(row):
            return []
        if len(words := split_line(line, None)) == self.width:
            return words
        raise InputError(
            f"{self.path}: line {number} has {len(row)} columns, but the header has {self.width}. "
            "If the file is cut short, copy it again. Otherwise write NA in empty cells."
        )

    def with_columns(self, named: Mapping[str, str]) -> Self:
        """Those of the user's names that the header lacks are passed over."""
        present = set(map(plain, self.header))
        named = {key: name for key, name in named.items() if plain(name) in present}
        program = BOLT_MIXED if self.program == BOLT_LINEAR and "beta" in named else self.program
        return replace(self, program=program, columns=find_columns(program, self.header, named))

    def require_usable(self) -> None:
        has = self.columns.keys()
        lacking = {
            "the variants: id=NAME, or chr=NAME,pos=NAME": "id" in has or {"chr", "pos"} <= has,
            "the statistic: z=NAME, or beta=NAME,se=NAME, or p=NAME": has & _STATISTICS
            or ("se" in has and has & {"beta", "or"}),
        }
        for what in (what for what, present in lacking.items() if not present):
            raise InputError(
                f"{self.path}: its header is {listed(self.header, 20)}, which names no column for "
                f"{what.replace(': ', '. Add --columns ')}."
            )


def _cells(line: str) -> tuple[list[str], str | None]:
    """A header's names, by whichever delimiter gives the most that are known."""
    splits = [(split_line(line, mark), mark) for mark in ("\t", ",", ";", None)]
    return max(splits, key=lambda s: (len(find_columns(UNKNOWN, s[0], {})), len(s[0]) > 1))


def _is_header(line: str) -> bool:
    return not line.startswith("##") and len(find_columns(UNKNOWN, _cells(line)[0], {})) > 2


def _start(path: str) -> tuple[list[tuple[int, str]], Blocks]:
    """The lines before the rows and some of those, and the whole file."""
    blocks, seen = iter(read_blocks(path, zstd=True)), []
    lines: list[tuple[int, str]] = []
    for block in blocks:
        seen.append(block)
        lines += islice(lines_in([block]), _MOST_TITLE_LINES)
        if len(lines) > _MOST_TITLE_LINES or sum(line[0] != "#" for _, line in lines) > 20:
            break
    return lines, chain(seen, blocks)


def _beside(path: str) -> tuple[dict[str, float], bool]:
    """GWAS-SSF's metadata: the cohorts' samples and cases, and whether positions start at 0."""
    stated: dict[str, float] = {}
    if os.path.isfile(meta := f"{path}-meta.yaml"):
        for match in filter(None, (_META.match(line) for _, line in read_lines(meta))):
            stated[match[1]] = stated.get(match[1], 0) + float(match[2])
    names = {"sample_size": "n", "case_count": "cases"}
    totals = {name: stated[key] for key, name in names.items() if key in stated}
    return totals, stated.get("coordinate_system") == 0


def _by_trait(table: SumstatsFile) -> list[SumstatsFile]:
    """regenie's --no-split writes BETA.Y1, SE.Y1 and so on."""
    labels = [match[1] for match in map(_SPLIT_TRAIT.fullmatch, table.header) if match]
    return [
        replace(
            table, label=label, header=[name.removesuffix(f".{label}") for name in table.header]
        )
        for label in labels
    ] or [table]


def open_sumstats(path: str, named: Mapping[str, str]) -> list[SumstatsFile]:
    """One for each trait in the file. `named` gives the user's column for some fields."""
    lines, blocks = _start(path)
    uncommented = [k for k, (_, line) in enumerate(lines) if line[0] != "#"] or [len(lines)]
    early = enumerate(lines[: uncommented[:10][-1] + 1])
    at = next((k for k, (_, line) in early if _is_header(line)), uncommented[0])
    if at + 1 >= len(lines):
        raise InputError(f"{path}: it has no rows under a header. Give the GWAS's results table.")
    number, (header, delimiter) = lines[at][0], _cells(lines[at][1])
    while header and not header[-1]:
        header.pop()
    first_row = split_line(lines[at + 1][1], delimiter)
    if len(first_row) == len(header) + 1 and first_row[-1]:  # R writes no name over its row names.
        header.insert(0, "")
    table = SumstatsFile(path, recognise(header), header, {}, delimiter, number + 1, len(header))
    # Many files' first blocks would fill the memory, so only what cannot be read again is held.
    if is_pipe := not os.path.isfile(path):
        table._opened.append(blocks)
    if gwas_vcf.is_header(header):
        meta, rows = ([line for _, line in part] for part in (lines[:at], lines[at + 1 :]))
        tables = [
            replace(
                table,
                program=GWAS_VCF,
                header=trait.header,
                label=trait.label,
                stated=trait.totals,
                sample=trait.column,
            )
            for trait in gwas_vcf.traits(path, meta, header, rows)
        ]
    elif table.program.name == "GWAS-SSF":
        stated, zero_based = _beside(path)
        tables = [replace(table, stated=stated, zero_based=zero_based)]
    else:
        tables = _by_trait(table)
    if is_pipe and tables[1:]:
        raise InputError(
            f"{path}: it holds {len(tables)} traits, and a pipe can be read for only one. Give the "
            "file itself."
        )
    tables = [trait_table.with_columns(named) for trait_table in tables]
    for trait_table in tables:
        trait_table.require_usable()
        _require_distinct(trait_table)
    return tables


def _require_distinct(table: SumstatsFile) -> None:
    names = list(map(plain, table.header))
    for k in (k for k in table.columns.values() if names.count(names[k]) > 1):
        raise InputError(
            f"{table.path}: two columns are called {shown(table.header[k])}. Rename or remove one."
        )
