"""Lists of genes: one set in a file, or a set on each line, as in a GMT or in MAGMA's sets."""

import re
import sys
from collections.abc import Container, Sequence
from itertools import chain

from zeroest_cli.errors import InputError
from zeroest_cli.formats.cells import parse_number, starts_comment
from zeroest_cli.formats.lists import read_variant_list
from zeroest_cli.formats.text import Blocks, lines_in

MAX_GENES = 5_000_000  # In all the sets of one file.
_WORD = re.compile(r"""[^\s,;"']+""")
_HEADINGS = re.compile(r"(?i)x|v1|(hgnc_|ensembl_)?(genes?|symbol)([_.]?(id|name|symbol))?")


def is_gmt(path: str) -> bool:
    return bool(re.search(r"(?i)\.gmt(\.b?gz)?$", path))


def _words(line: str) -> list[str]:
    """The first may hold spaces, if a tab follows it."""
    first, tab, rest = line.partition("\t")
    return [first.strip('" '), *_WORD.findall(rest)] if tab else _WORD.findall(line)


def _share(words: Sequence[str], known: Container[str]) -> float:
    return sum(word in known for word in words) / max(len(words), 1)


def lists_genes(lines: Sequence[str], genes: Container[str], variants: Container[str]) -> bool:
    """A gene's ID may be a number, as an annotation's value or a variant's ID may."""
    rows = list(filter(None, map(_words, lines)))
    words = list(dict.fromkeys(chain(*rows)))
    firsts = [row[0] for row in rows[1:] or rows]
    is_numeric = all(parse_number(word) is not None for word in firsts)
    if is_numeric and (len(set(firsts)) < 0.9 * len(firsts) or set(words) <= {"0", "1"}):
        return False
    return _share(words, genes) > _share(words, variants)


def read_gene_sets(
    path: str, lines: Sequence[str], blocks: Blocks, genes: Container[str], most: int
) -> dict[str, list[str]]:
    """By name, or under "" for a plain list. `lines` are the first. It stops past `most` sets."""
    rows = [row for row in map(_words, lines[1:] or lines) if row]
    firsts, others = [row[0] for row in rows], [word for row in rows for word in row[1:]]
    if (
        len(others) >= len(rows) > 1
        and _share(firsts, genes) > 0.1
        and _share(others, genes) < _share(firsts, genes) / 2
    ):
        raise InputError(
            f"{path}: its first column holds genes, but it has other columns too. For one "
            "category, list only its genes. For several, start each line with a set's name."
        )
    is_named = all(parse_number(word) is None for word in firsts) and _share(firsts, genes) < 0.1
    if not is_gmt(path) and not (is_named and _share(others, genes)):
        listed = read_variant_list(path, blocks).ids(genes)
        _require_few(path, len(listed))
        return {"": [word for word in listed if word in genes or not _HEADINGS.fullmatch(word)]}
    sets, total = dict[str, list[str]](), 0
    for _, line in lines_in(blocks):
        cells = line.split("\t")
        if is_gmt(path) and len(cells) > 2 and cells[1] not in genes:
            line = "\t".join(cells[:1] + cells[2:])  # Less its description.
        name, *members = _words(line) or [""]
        if name and not starts_comment(name) and not all(map(_HEADINGS.fullmatch, members)):
            sets.setdefault(name, []).extend(map(sys.intern, members))  # Sets share their genes.
            _require_few(path, total := total + len(members))
        if len(sets) > most:
            break
    return sets


def _require_few(path: str, genes: int) -> None:
    if genes > MAX_GENES:
        raise InputError(f"{path}: it lists more than the limit of {MAX_GENES:,} genes. Split it.")
