"""Reading a large file at any offset, whether it is plain, gzipped or in BGZF's blocks."""

import io
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from zeroest_cli.formats.genotypes.encoded import damaged
from zeroest_cli.formats.genotypes.stamp import StampedFile

_GZIP = b"\x1f\x8b"
_BGZF_FIELD = slice(12, 14), b"BC"
# The empty block that ends a BGZF file: section 4.1.2 of the SAM specification.
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_READ_BYTES, _BUFFER_BYTES, _MARK_BYTES = 1 << 16, 1 << 18, 1 << 21


@dataclass(frozen=True)
class Marks:
    """Where some of gzip's members start, in the content and in the file. Reading adds to them."""

    content: list[int] = field(default_factory=lambda: [0])
    file: list[int] = field(default_factory=lambda: [0])


class _Inflating(io.RawIOBase):
    def __init__(self, stream: io.BufferedReader, marks: Marks, library: Any) -> None:
        self._stream, self._marks, self._library = stream, marks, library
        self._offset, self._pending, self._member = 0, b"", None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def _inflate(self, most: int) -> bytes:
        while True:
            if self._member is None:
                self._pending = self._pending or self._stream.read(_READ_BYTES)
                if not self._pending:
                    return b""
                if self._offset >= self._marks.content[-1] + _MARK_BYTES:
                    self._marks.file.append(self._stream.tell() - len(self._pending))
                    self._marks.content.append(self._offset)
            member = self._member or self._library.decompressobj(31)
            data = member.decompress(self._pending, most)
            self._pending = member.unused_data if member.eof else member.unconsumed_tail
            self._member = None if member.eof else member
            if data:
                self._offset += len(data)
                return data
            if self._member and not self._pending:
                self._pending = self._stream.read(_READ_BYTES)
                if not self._pending:
                    raise EOFError

    def readinto(self, buffer: Any) -> int:
        data = self._inflate(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        offset += self._offset * (whence == io.SEEK_CUR)
        mark = bisect_right(self._marks.content, offset) - 1
        if not self._marks.content[mark] <= self._offset <= offset:
            self._stream.seek(self._marks.file[mark])
            self._offset, self._pending, self._member = self._marks.content[mark], b"", None
        while self._offset < offset and self._inflate(min(offset - self._offset, _BUFFER_BYTES)):
            pass
        return self._offset


@contextmanager
def open_content(
    file: StampedFile, marks: Marks
) -> Iterator[tuple[io.BufferedReader, io.BufferedReader]]:
    """The content, and the file itself, whose position tells how far the reading has come."""
    from isal import isal_zlib

    with file.open_unchanged() as stream:
        start = stream.peek(len(_BGZF_END))
        if not start.startswith(_GZIP):
            yield stream, stream
            return
        if start[_BGZF_FIELD[0]] == _BGZF_FIELD[1]:
            stream.seek(max(file.size - len(_BGZF_END), 0))
            if stream.read() != _BGZF_END:
                raise damaged(file.path, "it lacks the block that ends a BGZF file")
            stream.seek(0)
        try:
            yield io.BufferedReader(_Inflating(stream, marks, isal_zlib), _BUFFER_BYTES), stream
        except (EOFError, isal_zlib.error) as error:  # type: ignore[misc]
            raise damaged(file.path, "its gzip data cannot be unpacked") from error
