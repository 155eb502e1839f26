"""The lines of a GFF3 or a GTF, and those of MAGMA's .genes.annot, as a region's cells."""

import re
from collections import Counter
from collections.abc import Sequence
from urllib.parse import unquote

from zeroest_cli.formats.genotypes.bim import parse_position

_COLUMNS = 9
# These describe a whole chromosome, and would put all of it into the category.
_SEQUENCES = {"chromosome", "contig", "region", "scaffold", "supercontig"}
_NAMES = ("Name", "gene_name", "gene_id", "ID")
_ATTRIBUTE = re.compile(r'(?:^|;)\s*(\w+)[= ]"?([^";]*)')
_PART_OF_ANOTHER = re.compile(r'(?:^|;)\s*(?:Parent=|gene_id ")')
_PREFIX = re.compile(r"^gene[:-]")  # Ensembl and NCBI put it before an ID.
_MAGMA_PLACE = re.compile(r"([^:\s]+):(\d+):(\d+)")

# What `Features.cells` gives.
FEATURE_HEADER = ("seqid", "start", "end", *_NAMES, "score")


def _split(line: str) -> list[str]:
    return line.split("\t", _COLUMNS - 1) if "\t" in line else line.split(None, _COLUMNS - 1)


def is_feature(line: str) -> bool:
    cells = _split(line)
    if len(cells) < _COLUMNS - 1 or cells[6] not in ("+", "-", ".", "?"):
        return False
    is_position = [parse_position(cell) is not None for cell in cells[2:5]]
    return is_position == [False, True, True]


def _is_gene(kind: str) -> bool:
    return kind.strip().lower().rpartition("_")[2] in ("gene", "pseudogene")


class Features:
    """Of a file that has genes, only those are regions. Of any other, all its features are."""

    def __init__(self, first_lines: Sequence[str]) -> None:
        self.has_genes = any(_is_gene(_split(line)[2]) for line in filter(is_feature, first_lines))
        self.left_out = Counter[str]()  # By type, of those that are no part of a gene.

    def cells(self, line: str) -> list[str] | None:
        """None for a line that is no region."""
        cells = [*_split(line), *[""] * _COLUMNS]
        chromosome, _, kind, start, end, score, _, _, attributes = cells[:_COLUMNS]
        if kind in _SEQUENCES:
            return None
        # A line that is cut short goes on, and is refused.
        if self.has_genes and end and not _is_gene(kind):
            self.left_out[kind] += not _PART_OF_ANOTHER.search(attributes)
            return None
        stated = dict(_ATTRIBUTE.findall(attributes))
        names = [_PREFIX.sub("", unquote(stated[key]).strip()) for key in _NAMES if key in stated]
        return [
            unquote(chromosome),
            start,
            end,
            *[*names, *[""] * len(_NAMES)][: len(_NAMES)],
            score,
        ]


def magma_cells(line: str) -> list[str] | None:
    """A gene, its place as 1:69091:70008, and its variants. None for any other line."""
    name, place, *_ = *line.split(None, 2), ""
    match = _MAGMA_PLACE.fullmatch(place)
    return [*match.groups(), name] if match else None
