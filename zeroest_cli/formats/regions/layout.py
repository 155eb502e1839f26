"""Telling from a file's first lines which of its columns hold the regions."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

from zeroest_cli.errors import InputError
from zeroest_cli.formats.cells import MISSING, starts_comment
from zeroest_cli.formats.genotypes.bim import parse_position
from zeroest_cli.formats.regions.features import FEATURE_HEADER, Features, is_feature, magma_cells
from zeroest_cli.formats.tables.delimiter import split_line
from zeroest_cli.formats.tables.id_columns import plain_name
from zeroest_cli.formats.text import split_words

SAMPLED_LINES = 2000
_LONGEST_LINE = 100_000  # A phenotype BED's are far longer, and only their start is needed.
_COLUMN_NAMES = (
    re.compile(r"(gene)?(chr|chrom)|chromosome(name|/scaffoldname)?|seqnames?|contig"),
    re.compile(r"(chrom|gene|tx)?start(pos|position|\(?bp\)?)?|from|begin"),
    re.compile(r"(chrom|gene|tx)?(end|stop)(pos|position|\(?bp\)?)?|to"),
    re.compile(
        r"(gene|region|phenotype|trait)(id|name|stableid|symbol)?|name|id|(hgnc)?symbol|pid"
        r"|(ensembl|entrez)(gene)?(id)?"
    ),
)
_CHROMOSOME = re.compile(r"(?i)chr.+|[1-9]\d?([.,]0+)?|[XYZW]|MT?")
_MOST = 0.9


class RegionFormat(Enum):
    BED = "a BED file"
    BEDGRAPH = "a bedGraph"
    LDAK = "a table of genes like LDAK's (starts count from 0)"
    MAGMA = "a table of genes like MAGMA's (starts count from 1)"
    GFF = "a GFF3 or GTF"


def split_cells(line: str) -> tuple[list[str], str | None]:
    """With their delimiter."""
    for delimiter in "\t;,":
        cells = split_line(line[:_LONGEST_LINE], delimiter)
        if len(cells) >= 3 and (" " not in cells[0] or not any(map(str.isdigit, cells[0]))):
            return cells, delimiter
    return split_line(line[:_LONGEST_LINE], None), None


def is_remark(line: str, cells: Sequence[str]) -> bool:
    first_word = split_words(line, 1)[0]
    return not any(cells) or first_word in ("track", "browser") or starts_comment(cells[0])


@dataclass(frozen=True)
class RegionLayout:
    """The columns count from 0, in a line's cells, or in what `rewrite` makes of the line."""

    format: RegionFormat = RegionFormat.BED
    place: Sequence[int] = (0, 1, 2)  # Of the chromosome, the start and the end.
    names: Sequence[int] = (3,)  # Of the region's name, and then of any others that it has.
    header: Sequence[str] = ()
    first_line: int = 1
    rows: Sequence[list[str]] = ()  # The first ones.
    delimiter: str | None = None
    rewrite: Callable[[str], list[str] | None] | None = None
    features: Features | None = field(default=None, compare=False)

    @property
    def is_one_based(self) -> bool:
        return self.format in (RegionFormat.MAGMA, RegionFormat.GFF)

    @property
    def holds_genes(self) -> bool:
        if self.features:
            return self.features.has_genes
        by_header = any("gene" in plain_name(self.heading(k)) for k in self.names)
        return by_header or self.format in (RegionFormat.LDAK, RegionFormat.MAGMA)

    def heading(self, column: int) -> str:
        return self.header[column] if column < len(self.header) else ""


def named_columns(header: Sequence[str]) -> tuple[list[int], list[int]] | None:
    """`RegionLayout.place` and `names`. None if the cells are no header that names the former."""
    names = [plain_name(name) for name in header]
    matching = [
        [k for k, name in enumerate(names) if pattern.fullmatch(name)] for pattern in _COLUMN_NAMES
    ]
    if not all(matching[:3]):
        return None
    place = [columns[0] for columns in matching[:3]]
    after = max(place) + 1
    return place, sorted(matching[3] or [after], key=lambda column: column != after)


def _is_span(cells: Sequence[str]) -> bool:
    start, end = map(parse_position, [*cells, "", ""][:2])
    return start is not None and end is not None and 0 <= start <= end


def _share(test: Callable[[list[str]], object], rows: Sequence[list[str]]) -> float:
    return sum(bool(test(row)) for row in rows) / len(rows)


def _has_strands(rows: Sequence[list[str]]) -> bool:
    return _share(lambda row: row[4:5] in (["+"], ["-"]), rows) > _MOST


def starts_with_names(rows: Sequence[list[str]]) -> bool:
    """Whether rows with no header have a name, and then the chromosome, the start and the end.

    With a numbered chromosome they also read as a BED file's, whose start would be that number.
    """
    if not rows or _share(lambda row: _is_span(row[2:4]), rows) <= _MOST:
        return False
    if _share(lambda row: _is_span(row[1:3]), rows) <= 0.5 or _has_strands(rows):
        return True
    first = _share(lambda row: _CHROMOSOME.fullmatch(row[0]), rows)
    second = _share(lambda row: _CHROMOSOME.fullmatch("".join(row[1:2])), rows)
    return second > _MOST and (first < 0.5 or len({row[0] for row in rows}) == len(rows) > 30)


def _refuse_row_numbers(path: str, rows: Sequence[list[str]]) -> None:
    """They push a chromosome into the start, and the end into the name."""
    first = parse_position(rows[0][0])
    if first in (0, 1) and all(
        row[0] == str(number) and _is_span(row[2:4]) and 0 < (parse_position(row[1]) or 0) < 100
        for number, row in enumerate(rows, first)
    ):
        raise InputError(
            f"{path}: its first column seems to number the rows. Remove it, or add a header that "
            "names the columns chrom, start and end."
        )


def _gene_table(path: str, layout: RegionLayout) -> RegionLayout:
    """LDAK's has no sixth column, and calls its genes by name. MAGMA's has the name there."""
    rows = layout.rows
    has_symbols = _has_strands(rows) and len(rows[0]) > 5
    by_number = _share(lambda row: row[0].isdecimal(), rows) > _MOST
    is_magma = has_symbols or by_number or re.search(r"(?i)\.loc(\.b?gz)?$", path)
    format = RegionFormat.MAGMA if is_magma else RegionFormat.LDAK
    return replace(layout, format=format, place=(1, 2, 3), names=(0, 5) if has_symbols else (0,))


def _with_header(layout: RegionLayout, header: list[str]) -> RegionLayout:
    named = named_columns(header)
    assert named is not None
    row = layout.rows[0] if layout.rows else []
    # R leaves its row names without a header.
    shift = len(row) == len(header) + 1 and _is_span([row[k + 1] for k in named[0][1:]])
    place, names = ([column + shift for column in columns] for columns in named)
    # So LDSC heads its genes' coordinates, and MAGMA its results.
    format = RegionFormat.MAGMA if {"GENE", "CHR", "START"} <= set(header) else layout.format
    return replace(layout, format=format, place=place, names=names, header=[""] * shift + header)


def _rewritten(lines: Sequence[str]) -> RegionLayout | None:
    """For the formats whose cells are not their columns."""
    body = [line for line in lines if not line.startswith(("#", "track", "browser"))]
    if lines[0].startswith("##gff-version") or 2 * sum(map(is_feature, body)) > len(body):
        features = Features(body)
        # A reader of its own, as `features` counts what it leaves out of the whole file.
        rows = list(filter(None, map(Features(body).cells, filter(is_feature, body))))
        layout = RegionLayout(RegionFormat.GFF, names=(3, 4, 5, 6), header=FEATURE_HEADER)
        return replace(layout, rows=rows, rewrite=features.cells, features=features)
    if 2 * len(rows := list(filter(None, map(magma_cells, body)))) > len(body):
        return RegionLayout(RegionFormat.MAGMA, rows=rows, rewrite=lambda x: magma_cells(x) or [x])
    return None


def is_rewritten(lines: Sequence[str]) -> bool:
    return _rewritten(lines) is not None


def _is_title(cells: Sequence[str]) -> bool:
    """Or a header in words that name no column."""
    return not any(cell in MISSING - {""} or cell[-1:].isdigit() for cell in cells[:3])


def detect_regions(path: str, lines: Sequence[tuple[int, str]]) -> RegionLayout:
    """`lines` are the file's first, with their numbers."""
    if lines and (rewritten := _rewritten([line for _, line in lines])):
        return rewritten
    header: list[str] = []
    is_graph, layout = bool(re.search(r"(?i)\.(bedgraph|bdg|bg)(\.b?gz)?$", path)), RegionLayout()
    rows: list[list[str]] = []
    for number, line in lines:
        cells, delimiter = split_cells(line)
        is_graph |= line.startswith("track") and "type=bedgraph" in line.lower()
        if not rows and not line.startswith(("track", "browser")) and named_columns(cells):
            header = cells
        elif not is_remark(line, cells) and cells != header and (rows or not _is_title(cells)):
            rows.append(cells)
        if not rows:
            layout = RegionLayout(first_line=number + 1)
        elif len(rows) == 1:
            layout = replace(layout, delimiter=delimiter)
    layout = replace(layout, rows=rows, format=RegionFormat.BEDGRAPH if is_graph else layout.format)
    if header:
        return _with_header(layout, header)
    if not is_graph and starts_with_names(rows):
        return _gene_table(path, layout)
    if rows:
        _refuse_row_numbers(path, rows)
    return layout
