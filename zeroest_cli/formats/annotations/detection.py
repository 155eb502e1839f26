"""Finding annotation files, and telling which of the formats each is.

A table is keyed by ID if its header says so, and otherwise follows the variants' order.
"""

import glob
import os
import re
from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import chain, islice

from zeroest_cli.errors import InputError
from zeroest_cli.formats.annotations.file import (
    KEY_NAMES,
    AnnotationFile,
    AnnotationFormat,
    data_lines,
)
from zeroest_cli.formats.annotations.gene_sets import is_gmt, lists_genes, read_gene_sets
from zeroest_cli.formats.annotations.region_values import columns_beside
from zeroest_cli.formats.cells import parse_number
from zeroest_cli.formats.regions.layout import (
    SAMPLED_LINES,
    RegionLayout,
    detect_regions,
    is_rewritten,
    named_columns,
    split_cells,
    starts_with_names,
)
from zeroest_cli.formats.tables.delimiter import split_line
from zeroest_cli.formats.tables.id_columns import ROW_NAME_HEADERS, plain_name
from zeroest_cli.formats.text import Blocks, lines_in, peeked

_TITLE_LINES = 10
_ENDINGS = re.compile(
    r"(?i)(\.(annot|bed|bedgraph|bdg|gff3?|gtf|gmt|loc|txt|tsv|csv|list|snps|snplist|b?gz))+$"
)
_OF_REGIONS = re.compile(r"(?i)\.(bed|bedgraph|bdg|gff3?|gtf)(\.b?gz)?$")
_CHROMOSOME = r"(?:chr)?(?:\d{1,9}|[XYZW]|XY|MT)"


def stem(path: str) -> str:
    name = os.path.basename(path)
    return _ENDINGS.sub("", name) or name


def files_of(given: str) -> dict[str, str]:
    """The file itself, or LDSC's PREFIX1.annot.gz and so on, each with its chromosome.

    An @ may stand for the chromosome.
    """
    if os.path.exists(given) and not os.path.isdir(given):
        return {given: ""}
    before, _, after = given.rpartition("@") if "@" in os.path.basename(given) else (given, "", "")
    ending = re.escape(after) + r"(\.annot(\.gz)?)" + "?" * bool(after)
    pattern, path_by_chromosome = re.compile(rf"[._-]?({_CHROMOSOME}){ending}"), dict[str, str]()
    for path in sorted(glob.glob(glob.escape(before) + "*")):
        if match := pattern.fullmatch(path, len(before)):
            path_by_chromosome.setdefault(match[1], path)
    names = sorted(path_by_chromosome, key=lambda name: (len(name), name))
    return {path_by_chromosome[name]: name for name in names} or {given: ""}


def _delimiter(lines: Sequence[str]) -> str | None:
    """A tab counts only if spaces part no numbers, so that a header's names may hold spaces."""
    for delimiter in "\t;,":
        rows = [split_line(line, delimiter) for line in (lines[0], lines[len(lines) // 2])]
        if min(map(len, rows)) > 1 and not any(" " in cell for cell in rows[1][:2] + rows[1][-1:]):
            return delimiter
    return None


def _is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def _are_regions(rows: Sequence[list[str]]) -> bool:
    """Whole numbers in order, and not the zeros and ones of a matrix."""
    # So GENIE's matrix would read, if its first two columns are categories and its third a count.
    first, second = ({row[k] for row in rows if len(row) > k} for k in (0, 1))
    if first | second <= {"0", "1"} and ("0" in first or len(second) == 2):
        return False
    spans = [[parse_number(cell) or 0 for cell in row[1:3]] for row in rows if len(row) >= 3]
    fitting = sum(end > 1 and 0 <= start <= end and not start % 1 + end % 1 for start, end in spans)
    return fitting > 0.9 * len(rows)


def _keys(header: Sequence[str]) -> tuple[dict[str, int], list[int]]:
    """The columns that name a row's variant, and those that hold values."""
    plain = list(map(plain_name, header))
    places = {
        key: [plain.index(name) for name in names if name in plain]
        for key, names in KEY_NAMES.items()
    }
    if not places["id"] and not (places["chromosome"] and places["position"]):
        places = {}
    taken = {*chain(*places.values()), *[0] * (header[0] in ROW_NAME_HEADERS)}
    keys = {key: indices[0] for key, indices in places.items() if indices and key != "unused"}
    return keys, [k for k in range(len(header)) if k not in taken]


def _are_named(rows: Sequence[list[str]]) -> bool:
    """Whether the first column could hold IDs."""
    ids = {row[0] for row in rows}
    return len(ids) > 0.9 * len(rows) > 1 and not ids <= {"0", "1"}


def _holds_regions(
    path: str, lines: Sequence[str], rows: list[list[str]], known: Container[str]
) -> bool:
    """`lines` are the first, with any comments, and `rows` the cells of the others."""
    first, body = rows[0], rows[1:] or rows
    if first[0].split()[:1] in (["track"], ["browser"]) or is_rewritten(lines):
        return True
    headers = (line for line in lines[:_TITLE_LINES] if not line.startswith(("##", "# ")))
    if any(named_columns(split_cells(line)[0]) for line in headers):
        return True
    if _keys(first)[0]:
        return False
    if _OF_REGIONS.search(path):
        return True
    if _are_named(body) and any(row[0] in known for row in body):
        return False
    is_gene_table = starts_with_names(body) and _are_regions([row[1:] for row in body])
    is_gene_table &= not {row[0] for row in body} <= {"0", "1"}
    return is_gene_table or _are_regions(body)


def _layout(
    path: str, rows: list[list[str]], known: Container[str]
) -> tuple[AnnotationFormat, bool]:
    """The kind of table that starts with these rows, and whether the first is a header."""
    first, body = rows[0], rows[1:] or rows
    keys, columns = _keys(first)
    if keys:
        return (AnnotationFormat.KEYED if columns else AnnotationFormat.LIST), True
    ids, named = [row[0] for row in body], _are_named(body)
    header = not all(map(_is_number, first))
    numeric = sum(map(_is_number, ids)) > len(ids) / 2
    by_rows = first[0] in ROW_NAME_HEADERS or len(body[0]) == len(first) + 1
    if numeric and (by_rows or not named or sum(cell in known for cell in ids) < len(ids) / 2):
        if by_rows and not all(map(_is_number, body[0][1:])):
            return AnnotationFormat.LIST, False
        return (AnnotationFormat.THIN if header else AnnotationFormat.MATRIX), header
    values = [cell for row in body for cell in row[1:]]
    several_ids = len(set(values)) > max(0.9 * len(values), 2) and all(v in known for v in values)
    if not several_ids and sum(map(_is_number, values)) > 0.9 * len(values):
        return AnnotationFormat.KEYED, not all(map(_is_number, first[1:]))
    # Every word of a list counts, so a table would put all its variants into one category.
    if any(set(column) == {"0", "1"} for column in zip(*body[len(body) // 2 :], strict=False)):
        raise InputError(
            f"{path}: it looks like a table of annotations, but its first line names no column of "
            "variant IDs. Start it with a header, and name that column SNP."
        )
    return AnnotationFormat.LIST, False


def _without_title(sample: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """From the header on, if one that names the variants' column follows a few other lines."""
    for k, (_, line) in enumerate(sample[:_TITLE_LINES]):
        cells = re.split(r'["\s,;]+', line.strip())
        if (keys := _keys(cells)[0]) and len(cells) > len(keys):
            return sample[k:]
    return sample


def _are_points(layout: RegionLayout) -> bool:
    _, start, end = layout.place
    is_point = [row[start] == row[end] for row in layout.rows if len(row) > max(start, end)]
    return not layout.is_one_based and len(is_point) > 0 and all(is_point)


def _region_file(path: str, lines: Sequence[tuple[int, str]], blocks: Blocks) -> AnnotationFile:
    layout = detect_regions(path, lines)
    beside = columns_beside(layout)
    whole = [row for row in layout.rows if len(row) > max(beside.values, default=0)]
    return AnnotationFile(
        path,
        AnnotationFormat.REGIONS,
        blocks,
        names=[layout.heading(k) for k in beside.values] if layout.header else (),
        columns=beside.values or (0,),
        continuous=_continuous(whole, beside.values),
        # A scan may open thousands of files.
        regions=replace(layout, rows=layout.rows[:1]),
        beside_regions=beside,
        are_points=_are_points(layout),
    )


def _gene_file(
    path: str, lines: Sequence[str], blocks: Blocks, genes: Container[str] | None, most: int
) -> AnnotationFile:
    if genes is None:
        raise InputError(f"{path}: it holds sets of genes. Add --gene-coords, to place them.")
    if not (sets := read_gene_sets(path, lines, blocks, genes, most)):
        raise InputError(f"{path}: it holds no set of genes. Give a name and its genes on a line.")
    names, columns = [name for name in sets if name], range(len(sets))
    return AnnotationFile(
        path, AnnotationFormat.GENES, (), names, columns, gene_sets=[*sets.values()]
    )


def _continuous(rows: Sequence[list[str]], columns: Sequence[int]) -> int:
    return sum(not {row[k] for row in rows} <= {"0", "1"} for k in columns)


def open_annotations(
    path: str, known: Container[str], genes: Container[str] | None, most: int
) -> AnnotationFile:
    """`known` holds the study's variant IDs, as those can look like numbers.

    `genes` holds the names of --gene-coords. Past `most` sets of genes, no more are read.
    """
    start, blocks = peeked(path, SAMPLED_LINES)
    lines, sample = (list(islice(of(start), SAMPLED_LINES)) for of in (lines_in, data_lines))
    if not sample:
        return AnnotationFile(path, AnnotationFormat.LIST, blocks)
    texts = [line for _, line in sample]
    if is_gmt(path):
        return _gene_file(path, texts, blocks, genes, most)
    sample = _without_title(sample)
    delimiter = _delimiter([line for _, line in sample])
    rows = [split_line(line, delimiter) for _, line in sample]
    while len(rows) > 2 and len(rows[0]) > 1 and not any(row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    if _holds_regions(path, [line for _, line in lines], rows, known):
        return _region_file(path, lines, blocks)
    is_keyed = all(_keys(rows[0]))
    if genes is not None and not is_keyed and lists_genes(texts, genes, known):
        return _gene_file(path, texts, blocks, genes, most)
    kind, has_header = _layout(path, rows, known)
    if kind is AnnotationFormat.LIST:
        return AnnotationFile(path, kind, blocks)
    header, body = rows[0], rows[has_header:]
    if has_header and body and len(body[0]) == len(header) + 1:  # R's row names have no heading.
        header = ["", *header]
    keys, columns = _keys(header) if has_header else ({}, list(range(len(header))))
    if kind is AnnotationFormat.KEYED and not keys:
        keys, columns = {"id": 0}, list(range(1, len(header)))
    if kind is AnnotationFormat.THIN and header[0] in ROW_NAME_HEADERS:
        keys = {"row": 0}
    continuous = _continuous([row for row in body if len(row) == len(header)], columns)
    names = [header[k] for k in columns] if has_header else []
    return AnnotationFile(
        path,
        kind,
        blocks,
        names=names,
        columns=columns,
        keys=keys,
        delimiter=delimiter,
        width=len(header),
        first_line=sample[0][0] + has_header,
        continuous=continuous,
    )
