"""Who turns a file into rows of calls or dosages. Each counts the first of a variant's alleles."""

import mmap
import os
import threading
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.genotypes.bed import BedFile
from zeroest_cli.formats.genotypes.encoded import EncodedFile, damaged
from zeroest_cli.formats.genotypes.fileset import Fileset
from zeroest_cli.formats.genotypes.packed import (
    ByteDosages,
    PackedCalls,
    StoredGenotypes,
    pack_dosages,
)
from zeroest_cli.formats.genotypes.pgen import PgenFile
from zeroest_cli.formats.genotypes.stamp import StampedFile
from zeroest_cli.native.choice import fastest_kernel

_UNPACKED_CALLS = 1 << 22
# Reading through a gap of such rows is quicker than a seek from Python.
_SHORT_ROW_BYTES = 4096
_opened = threading.local()


class Reader(Protocol):
    """One file's genotypes."""

    @property
    def samples(self) -> int: ...

    @property
    def kind(self) -> type[StoredGenotypes]: ...

    def read(self, variants: Array, out: Array) -> None:
        """Fill out, (len(variants), bytes), with those rows as its `kind` holds them."""


@dataclass(frozen=True)
class Undecoded:
    """Stands for a reader until the store makes one. Dosages may then turn out to be calls."""

    file: EncodedFile
    use_dosages: bool

    @property
    def samples(self) -> int:
        return self.file.samples

    @property
    def kind(self) -> type[StoredGenotypes]:
        return ByteDosages if self.use_dosages and self.file.may_hold_dosages else PackedCalls


@dataclass(frozen=True)
class PackedReader:
    """Copies a file's own bytes."""

    file: StampedFile
    samples: int
    header_bytes: int
    kind: type[StoredGenotypes] = PackedCalls

    def read(self, variants: Array, out: Array) -> None:
        # The file is read in its own order, and in long runs.
        wanted = np.sort(variants)
        if out.shape[1] <= _SHORT_ROW_BYTES and wanted[-1] - wanted[0] < 2 * len(wanted):
            wanted = np.arange(wanted[0], wanted[-1] + 1)
        is_direct = np.array_equal(wanted, variants)
        rows = out if is_direct else np.empty((len(wanted), out.shape[1]), np.uint8)
        breaks = [0, *(np.flatnonzero(np.diff(wanted) != 1) + 1).tolist(), len(wanted)]
        with self.file.open_unchanged() as stream:
            for start, stop in pairwise(breaks):
                stream.seek(self.header_bytes + int(wanted[start]) * out.shape[1])
                stream.readinto(rows[start:stop].data)
        if not is_direct:
            rows.take(np.searchsorted(wanted, variants), axis=0, out=out, mode="clip")


class StoreReader(PackedReader):
    """For a file that only this run writes. Another's could shrink, which is fatal under a map."""

    def mapped(self, first: int, count: int) -> Array:
        """Consecutive rows, read-only and with no copy."""
        size = self.kind.row_bytes(self.samples)
        skipped = first * size % mmap.ALLOCATIONGRANULARITY
        with self.file.open_unchanged() as stream:
            length, offset = skipped + count * size, first * size - skipped
            rows = mmap.mmap(stream.fileno(), length, access=mmap.ACCESS_READ, offset=offset)
        return np.frombuffer(rows, np.uint8, offset=skipped).reshape(count, size)


@dataclass(frozen=True)
class PgenReader:
    """Streams a .pgen's hard calls."""

    pgen: PgenFile
    kind: ClassVar[type[StoredGenotypes]] = PackedCalls

    @property
    def samples(self) -> int:
        return self.pgen.samples

    def _counts(self, variants: Array) -> Iterator[tuple[slice, Array]]:
        """A few variants at a time, a byte a call. A thread keeps its file, with the index."""
        if getattr(_opened, "file", None) != self.pgen.file:
            _opened.reader, _opened.file = self.pgen.open(), self.pgen.file
        counts = np.empty((max(1, _UNPACKED_CALLS // 2 // self.samples), self.samples), np.int8)
        for start in range(0, len(variants), len(counts)):
            batch = slice(start, start + len(counts))
            _opened.reader.read_list(rows := variants[batch].astype(np.uint32), counts)
            yield batch, counts[: len(rows)]

    def try_all(self, variants: Array) -> None:
        deque(self._counts(variants), 0)
        self.pgen.require_no_blanks(variants)

    def read(self, variants: Array, out: Array) -> None:
        with self.pgen.file.open_unchanged():
            try:
                for batch, counts in self._counts(variants):
                    out[batch] = fastest_kernel().pack_counts(counts)
            except RuntimeError as error:
                raise damaged(self.pgen.file.path, f"it cannot be decoded ({error})") from error


@dataclass(frozen=True)
class ArrayReader:
    """Reads (samples, variants) allele counts from a NumPy or Dask array."""

    dosages: Any
    kind: ClassVar[type[StoredGenotypes]] = PackedCalls

    @property
    def samples(self) -> int:
        return int(self.dosages.shape[0])

    def read(self, variants: Array, out: Array) -> None:
        step = max(1024, _UNPACKED_CALLS // self.samples)
        for start in range(0, len(variants), step):
            part = self.dosages[:, variants[start : start + step]]
            if hasattr(part, "compute"):
                # This already runs inside a task, so it must not start a second pool.
                part = part.compute(scheduler="synchronous")
            part = np.asarray(part).T
            odd = (part != 0) & (part != 1) & (part != 2) & ~np.isnan(part)
            if odd.any():
                raise InputError(
                    f"The genotype array holds {part[odd][0]}. Give hard calls: 0, 1, 2, "
                    "or NaN for a missing call."
                )
            out[start : start + step] = pack_dosages(part)


@lru_cache(maxsize=64)
def _pandas_plink_array(bed: BedFile, bim: str, fam: str) -> Any:
    from pandas_plink import read_plink1_bin

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # About its own use of pandas.
            # By default it counts the sixth column; "a0" is the fifth.
            # It would take a path given as text for a pattern.
            paths = map(Path, (bed.file.path, bim, fam))
            array = read_plink1_bin(*paths, verbose=False, ref="a0").data
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"{bed.file.path}: pandas-plink cannot read this fileset ({error}). Use --reader "
            "packed."
        ) from error
    if array.shape != (bed.samples, bed.variants):
        raise InputError(
            f"{bed.file.path}: pandas-plink counts other samples or variants than the .fam and "
            ".bim hold. Use --reader packed."
        )
    return array


@dataclass(frozen=True)
class PandasPlinkReader:
    """Lets pandas-plink decode the .bed."""

    bed: BedFile
    bim: str
    fam: str
    kind: ClassVar[type[StoredGenotypes]] = PackedCalls

    @classmethod
    def of(cls, bed: BedFile, fileset: Fileset) -> Self:
        if find_spec("pandas_plink") is None:
            raise InputError(
                "--reader pandas-plink needs the pandas-plink package. From zeroest's folder run "
                "pip install '.[pandas-plink]' (Python 3.11 or 3.12), or use --reader packed."
            )
        reader = cls(bed, os.path.abspath(fileset.variants), os.path.abspath(fileset.samples))
        _pandas_plink_array(bed, reader.bim, reader.fam)  # Fail now, and not inside a task.
        return reader

    @property
    def samples(self) -> int:
        return self.bed.samples

    def read(self, variants: Array, out: Array) -> None:
        with self.bed.file.open_unchanged():
            ArrayReader(_pandas_plink_array(self.bed, self.bim, self.fam)).read(variants, out)
