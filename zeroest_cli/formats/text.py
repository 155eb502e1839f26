"""The one place where text files are opened, decompressed, decoded and held to limits."""

import codecs
import gzip
import io
import logging
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import NamedTuple, TypeAlias

from zeroest_cli.errors import InputError

logger = logging.getLogger(__name__)

MAX_LINE_CHARACTERS = 16 << 20
MAX_TEXT_BYTES = 256 << 30
# Real tables shrink at most a few dozen times. Small files may shrink as much as they like.
MAX_EXPANSION = 250
EXPANSION_ALLOWANCE = 64 << 20
_BLOCK_BYTES, _MOST_PEEKED = 1 << 21, 4
_ZSTD_BYTES = 1 << 10  # So few cannot expand to more than 32 MB.
INSTALL = "From zeroest's folder run pip install '.[formats]'."

Blocks: TypeAlias = Iterable[tuple[int, str]]
"""What `read_blocks` yields, for a file that has been opened already."""

_BLANKS = re.compile(r"[ \t\n\v\f]+")
_UNDECODED = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZSTD = b"\x28\xb5\x2f\xfd"
_NOT_TEXT = {
    b"PK\x03\x04": "is a zip archive or a spreadsheet. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook. Save the sheet as CSV",
    b"BZh91AY": "is compressed with bzip2. Decompress it, or use gzip",
    b"\xfd7zXZ": "is compressed with xz. Decompress it, or use gzip",
    _ZSTD: "is compressed with zstd. Decompress it, or use gzip",
    b"\x6c\x1b\x01": "is a PLINK .bed file, where a text file belongs. Check the flags",
}


def _as_windows_1252(path: str, number: int, text: str) -> str:
    """Read what was not UTF-8. Bytes that the code page lacks stay distinct, as in Latin-1."""
    undecoded = _UNDECODED.search(text)
    if undecoded is None:
        return text
    line = number + text.count("\n", 0, undecoded.start())
    logger.info("%s: line %d is not UTF-8, so such text was read as Windows-1252.", path, line)
    return text.translate(_WINDOWS_1252)


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Turn the system's complaints about a file into ours."""
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file. Check the path.") from error
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path}: the gzip data is damaged or cut short. Copy it again."
        ) from error
    except UnicodeError as error:
        raise InputError(
            f"{path}: the text is not valid UTF-16 or UTF-32. Save it as UTF-8."
        ) from error
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"{path}: cannot be read ({cause}). Check the path and its permissions."
        ) from error


class _Counting(io.RawIOBase):
    """Counts bytes as they are read, as a pipe cannot tell its position."""

    def __init__(self, stream: io.BufferedReader) -> None:
        self._stream, self.count = stream, 0

    def read(self, size: int = -1) -> bytes:
        data = self._stream.read(size)
        self.count += len(data)
        return data


def _zstd_blocks(path: str, raw: _Counting) -> Iterator[bytes]:
    """Frame by frame, as the library's own reader takes a file that is cut short for whole."""
    try:
        import zstandard
    except ImportError as error:
        raise InputError(f"{path}: reading it needs the zstandard package. {INSTALL}") from error
    decompressor, text = zstandard.ZstdDecompressor(), bytearray()
    frame = decompressor.decompressobj()
    while data := (frame.eof and frame.unused_data) or raw.read(_ZSTD_BYTES):
        if frame.eof:
            frame = decompressor.decompressobj()
        try:
            text += frame.decompress(data)
        except zstandard.ZstdError as error:
            raise InputError(f"{path}: the zstd data is damaged. Copy it again.") from error
        while len(text) >= _BLOCK_BYTES:
            yield bytes(text[:_BLOCK_BYTES])
            del text[:_BLOCK_BYTES]
    if not frame.eof:
        raise InputError(f"{path}: the zstd data is cut short. Copy it again.")
    if text:
        yield bytes(text)


def _byte_blocks(path: str, zstd: bool) -> Iterator[bytes]:
    with open(path, "rb") as file:
        raw = _Counting(file)
        gzipped = file.peek(2)[:2] == b"\x1f\x8b"
        read = gzip.GzipFile(fileobj=raw, mode="rb").read if gzipped else raw.read
        blocks: Iterator[bytes] = iter(lambda: read(_BLOCK_BYTES), b"")
        if zstd and file.peek(4).startswith(_ZSTD):
            blocks = _zstd_blocks(path, raw)
        total = 0
        for block in blocks:
            total += len(block)
            if total > min(MAX_TEXT_BYTES, max(EXPANSION_ALLOWANCE, MAX_EXPANSION * raw.count)):
                raise InputError(
                    f"{path}: it is past the limit of {MAX_TEXT_BYTES >> 30} GB of text, or "
                    f"expands more than {MAX_EXPANSION} times. If it is the right file, "
                    "decompress it or cut it down to the columns that you need."
                )
            yield block


def _decoder(path: str, start: bytes) -> codecs.IncrementalDecoder:
    for magic, complaint in _NOT_TEXT.items():
        if start.startswith(magic):
            raise InputError(f"{path}: this {complaint}.")
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    even, odd = start[0:200:2].count(0), start[1:200:2].count(0)
    if encoding is None and max(even, odd) > 0.4 * len(start[:200]) > 2 * min(even, odd):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding:
        return codecs.getincrementaldecoder(encoding)()
    return codecs.getincrementaldecoder("utf-8")("surrogateescape")


def read_blocks(
    path: str, zstd: bool = False, end_last_line: bool = True
) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each ending in a line feed, with the number of the first.

    Without `end_last_line`, a last line that has no line feed comes as it is.
    """
    number, rest, decoder = 1, "", None
    with reading(path):
        for block in _byte_blocks(path, zstd):
            decoder = decoder or io.IncrementalNewlineDecoder(_decoder(path, block), translate=True)
            text = rest + decoder.decode(block).replace("\ufeff", "")
            text = text if text.isascii() else _as_windows_1252(path, number, text)
            if "\0" in text:
                raise InputError(f"{path}: this is not a text file. Give plain or gzipped text.")
            cut = text.rfind("\n") + 1
            if (text.find("\n") if cut else len(text)) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}: line {number} is longer than the limit of {MAX_LINE_CHARACTERS:,} "
                    "characters. Check the file's line ends, or cut it to the columns you need."
                )
            rest = text[cut:]
            if cut:
                yield number, text[:cut]
                number += text.count("\n")
        # Old DOS programs end a file with Ctrl-Z.
        rest += decoder.decode(b"", final=True) if decoder else ""
        rest = _as_windows_1252(path, number, rest).rstrip("\x1a")
        if rest:
            yield number, rest + "\n" * (end_last_line and not rest.endswith("\n"))


def split_words(text: str, most: int = -1) -> list[str]:
    """At spaces and tabs only, as PLINK does. `str.split` would also cut at a no-break space."""
    if text.isascii():
        return text.split(None, most)
    return list(filter(None, map(str.strip, _BLANKS.split(text.strip(), max(most, 0)))))


class EvenCells(NamedTuple):
    """All the lines' cells in one list, in which a line starts at every `step`."""

    tokens: list[str]
    step: int
    is_padded: bool  # Some cell has a space beside its delimiter.


def even_cells(text: str, width: int, delimiter: str | None) -> EvenCells | None:
    """None if some line of the block has another width, or a quote."""
    if '"' in text:
        return None
    # Text never holds a NUL, so one after each line proves that all have the same width.
    lines, step, mark = text.count("\n"), width + 1, delimiter or " "
    marked = text.replace("\n", f"{mark}\0{mark}")
    tokens = marked.split(mark) if delimiter else split_words(marked)
    if delimiter:
        tokens.pop()  # What follows the last line's mark.
    if len(tokens) != step * lines or tokens[width::step].count("\0") != lines:
        return None
    is_padded = bool(delimiter) and (f"{mark} " in marked or f" {mark}" in marked)
    return EvenCells(tokens, step, is_padded)


def even_columns(text: str, width: int, delimiter: str | None = None) -> list[list[str]] | None:
    """A block's columns. None if some line has another width, a padded cell, a quote or a #."""
    if "#" in text or not (cells := even_cells(text, width, delimiter)) or cells.is_padded:
        return None
    return [cells.tokens[k :: cells.step] for k in range(width)]


def peeked(path: str, enough: int) -> tuple[Blocks, Blocks]:
    """The first blocks, up to `enough` lines, and then the whole file again.

    Many files' first blocks would fill the memory, so only what cannot be read again is held.
    """
    blocks, first, lines = read_blocks(path), list[tuple[int, str]](), 0
    while lines < enough and len(first) < _MOST_PEEKED and (block := next(blocks, None)):
        first.append(block)
        lines += block[1].count("\n")
    return first, read_blocks(path) if os.path.isfile(path) else chain(first, blocks)


def read_lines(path: str) -> Iterator[tuple[int, str]]:
    return lines_in(read_blocks(path))


def lines_in(blocks: Blocks) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    for first, text in blocks:
        if not text.isspace():
            for number, line in enumerate(text.split("\n"), first):
                if line and not line.isspace():
                    yield number, line
