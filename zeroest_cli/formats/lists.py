"""Lists of variants, and the list of samples that a run writes."""

import re
from collections.abc import Container, Iterable, Iterator, Sequence

from zeroest_cli.formats.text import Blocks, read_blocks, split_words

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f]")
_FORMULA = re.compile(r"[=+@]|-(?!\d+$)")
# How R and pandas start a file that has row numbers, and one of those.
_ROW_NUMBERS_HEADER = re.compile(r'(""|)[,;\t][^\n]+\n"?\d+"?[,;\t]|"[^"\n]+"\n"\d+"[ \t]+\S')
_ROW_NUMBER = re.compile(r'(?m)^"?\d+"?[,; \t]')


def read_variant_ids(path: str, known: Container[str], blocks: Blocks | None = None) -> set[str]:
    """Every word of the file, as PLINK reads it, without a spreadsheet's quotes and commas.

    A word is cut at commas and semicolons, unless it is a `known` ID as it stands.
    """
    words, numbered = set[str](), False
    for line, text in blocks or read_blocks(path):
        if line == 1 and (numbered := bool(_ROW_NUMBERS_HEADER.match(text))):
            text = text.partition("\n")[2]
        for word in split_words(_ROW_NUMBER.sub("", text) if numbered else text):
            whole = word.strip("\"',;")
            pieces = [whole] if whole in known else _pieces(whole, known)
            words.update(piece.strip("\"'") for piece in pieces)
    return words - {""}


def _pieces(word: str, known: Container[str]) -> Iterator[str]:
    """Commas first, as the IDs of a VCF may themselves be joined by semicolons."""
    for piece in word.split(","):
        yield from [piece] if piece.strip("\"'") in known else piece.split(";")


def as_listed(name: str) -> str:
    """An ID that neither a terminal nor a spreadsheet will run. Any other stays as it is."""
    name = _CONTROLS.sub(lambda match: f"\\x{ord(match[0]):02x}", name)
    return "'" + name if _FORMULA.match(name) else name


def sample_list(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join("\t".join(map(as_listed, row)) + "\n" for row in (header, *rows))
