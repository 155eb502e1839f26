"""A long table that waits on disk, so that memory does not grow with its rows."""

import pickle
import tempfile
import weakref
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from zeroest_cli.errors import ZeroestError

T = TypeVar("T")
_IN_MEMORY = 1 << 21
BYTES_PER_ROW = 40


class Spool(Sequence[T]):
    """Rows are added in any order, and read in the order of their keys. The file has no name."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)
        self._keys, self._starts, self._sorted = array("q"), array("q"), True

    def add(self, key: int, row: T) -> None:
        try:
            self._starts.append(self._file.seek(0, 2))
            pickle.dump(row, self._file, protocol=5)
            self._file.flush()
        except OSError as error:
            raise ZeroestError(
                f"Cannot hold the results in a temporary file ({error.strerror}). Set TMPDIR to a "
                "folder with more room."
            ) from error
        self._keys.append(key)
        self._sorted = False

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, index: Any) -> Any:
        if not self._sorted:
            order = np.argsort(self._keys, kind="stable")
            self._keys, self._starts = (
                array("q", np.take(column, order).tobytes())
                for column in (self._keys, self._starts)
            )
            self._sorted = True
        self._file.seek(self._starts[index])
        return pickle.load(self._file)


def _discard(file: Any) -> None:
    with suppress(OSError):  # A full disk fails again when the file is closed.
        file.close()


class Mapped(Sequence[T]):
    """A function of each row, applied as it is read."""

    def __init__(self, function: Callable[[Any], T], rows: Sequence[Any]) -> None:
        self._function, self._rows = function, rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        rows = self._rows[index]
        return list(map(self._function, rows)) if isinstance(index, slice) else self._function(rows)

    def __iter__(self) -> Iterator[T]:
        return map(self._function, self._rows)
