"""Lists of variants, and the list of samples that a run writes."""

import re
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass

from zeroest_cli.formats.room import AMPLE, LISTED_IDS, Room
from zeroest_cli.formats.text import Blocks, read_blocks, split_words

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f]")
_FORMULA = re.compile(r"[=+@]|-(?!\d+$)")
# How R and pandas start a file that has row numbers, and one of those.
_ROW_NUMBERS_HEADER = re.compile(r'(""|)[,;\t][^\n]+\n"?\d+"?[,;\t]|"[^"\n]+"\n"\d+"[ \t]+\S')
_ROW_NUMBER = re.compile(r'(?m)^"?\d+"?[,; \t]')
_SEPARATED = re.compile("[\"',;]")


@dataclass(frozen=True)
class VariantList:
    """Every word of a file, as PLINK reads it, without a spreadsheet's quotes and commas."""

    path: str
    words: set[str]
    joined: set[str]  # The words that hold a separator, which may or may not be part of an ID.

    def ids(self, known: Container[str]) -> set[str]:
        """A word is cut at commas and semicolons, unless it is a `known` ID as it stands."""
        if not self.joined:
            return self.words
        cut = ([word] if word in known else _pieces(word, known) for word in self.joined)
        return self.words | {piece.strip("\"'") for pieces in cut for piece in pieces} - {""}

    @property
    def spellings(self) -> set[str]:
        """All that `ids` could hold, whatever is known."""
        parts = {part.strip("\"'") for word in self.joined for part in word.split(",")}
        return self.ids(()) | self.joined | parts if parts else self.words


def read_variant_list(path: str, blocks: Blocks | None = None, room: Room = AMPLE) -> VariantList:
    words, joined, numbered = set[str](), set[str](), False
    for line, text in blocks or read_blocks(path):
        if line == 1 and (numbered := bool(_ROW_NUMBERS_HEADER.match(text))):
            text = text.partition("\n")[2]
        in_block = split_words(_ROW_NUMBER.sub("", text) if numbered else text)
        if _SEPARATED.search(text):
            for word in filter(None, (word.strip("\"',;") for word in in_block)):
                (joined if _SEPARATED.search(word) else words).add(word)
        else:
            words.update(in_block)
        room.require(path, len(words) + len(joined), LISTED_IDS)
    return VariantList(path, words, joined)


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
