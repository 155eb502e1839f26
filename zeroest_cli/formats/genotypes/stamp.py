"""A file of genotypes, which is read many times and must be the same each time."""

import io
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

from zeroest_cli.errors import InputError, ZeroestError
from zeroest_cli.formats.text import reading


def require_local(path: str) -> None:
    if re.match(r"[a-zA-Z][\w+.-]+://", path) and not os.path.exists(path):
        raise InputError(f"{path}: only local paths are opened. Download the file, or mount it.")


@dataclass(frozen=True)
class StampedFile:
    path: str
    size: int
    changed: int

    @classmethod
    def of(cls, path: str) -> Self:
        require_local(path)
        with reading(path):
            status = os.stat(path)
            if not stat.S_ISREG(status.st_mode):
                raise InputError(
                    f"{path}: this is a folder or a pipe, but genotypes are read more than once. "
                    "Give a file."
                )
            open(path, "rb").close()
        return cls(os.path.abspath(path), status.st_size, status.st_mtime_ns)

    def _require_unchanged(self, status: os.stat_result) -> None:
        if (status.st_size, status.st_mtime_ns) != (self.size, self.changed):
            raise ZeroestError(
                f"{self.path}: the file changed during the run, or a worker sees another copy of "
                "it. Wait until nothing writes to it, and run again."
            )

    @contextmanager
    def open_unchanged(self) -> Iterator[io.BufferedReader]:
        """The open file, which is checked both before and after it is read."""
        try:
            with open(self.path, "rb") as stream:
                self._require_unchanged(os.fstat(stream.fileno()))
                yield stream
                self._require_unchanged(os.fstat(stream.fileno()))
        except OSError as error:
            raise ZeroestError(
                f"{self.path}: cannot be read any more ({error.strerror}). It must stay in place "
                "during the run, and every worker of a cluster must see it at this path."
            ) from error

    def start(self, size: int) -> bytes:
        with self.open_unchanged() as stream:
            return stream.read(size)
