"""A list of pairs of traits: two names on each line."""

import difflib
import logging
from collections.abc import Container, Sequence

from zeroest_cli.errors import InputError, listed, shown
from zeroest_cli.formats.cells import starts_comment
from zeroest_cli.formats.tables.delimiter import split_line
from zeroest_cli.formats.text import read_lines

logger = logging.getLogger(__name__)

MAX_LINES = 1_000_000
_DELIMITERS = (None, "\t", ",", ";", "|", "\xa0")


def _splits(line: str) -> list[list[str]]:
    """The line's cells that hold anything, under each delimiter."""
    return [list(filter(None, split_line(line, delimiter))) for delimiter in _DELIMITERS]


def _pair(splits: list[list[str]], known: Container[str]) -> tuple[str, str] | None:
    """R and pandas put a row number first, and .rg.tsv has more columns after the two."""
    for cells in splits:
        if len(names := [cell for cell in cells if cell in known]) == 2:
            return names[0], names[1]
        if len(cells) > 2 and cells[0] in known and cells[1] in known and cells[2] not in known:
            return cells[0], cells[1]
    return None


def _refusal(path: str, number: int, line: str, traits: Sequence[str]) -> InputError:
    cells = max(_splits(line), key=lambda cells: (sum(c in traits for c in cells), len(cells) == 2))
    where = f"{path}: line {number}"
    if len(cells) == 2:
        unknown = next(cell for cell in cells if cell not in traits)
        near = difflib.get_close_matches(unknown, traits[:2000], 3, 0.5) or traits[:5]
        return InputError(
            f"{where} names {shown(unknown)}, which is not among the traits that were read. Those "
            f"include {listed(near)}. Correct it, or add it to --pheno-name."
        )
    return InputError(f"{where} is not a pair of traits: {shown(line)}. Give two names a line.")


def read_pairs(path: str, traits: Sequence[str]) -> list[tuple[str, str]]:
    """Each pair once. Lines before the first that names a trait are titles or a header."""
    known, pairs = set(traits), dict[frozenset[str], tuple[str, str]]()
    folded = {name.casefold() for name in traits}
    for number, line in read_lines(path):
        if number > MAX_LINES:
            raise InputError(f"{path}: it has over the limit of {MAX_LINES:,} lines. Split it.")
        splits = _splits(line)
        is_blank = not all(splits)
        if is_blank or (starts_comment(line.split()[0]) and line.split()[0] not in known):
            continue
        if pair := _pair(splits, known):
            if pair[0] == pair[1]:
                raise InputError(
                    f"{path}: line {number} pairs {shown(pair[0])} with itself. Remove it. To "
                    "correlate a trait with itself across groups, give --by."
                )
            pairs.setdefault(frozenset(pair), pair)
        elif pairs or any(cell.casefold() in folded for cells in splits for cell in cells):
            raise _refusal(path, number, line, traits)
        else:
            logger.info("%s: line %d names no trait, so it is taken as a header.", path, number)
    if not pairs:
        raise InputError(
            f"{path}: no line names two of the traits, which include {listed(traits[:5])}. Give "
            "two names a line."
        )
    return list(pairs.values())
