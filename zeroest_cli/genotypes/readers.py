"""Who turns a fileset into packed calls. Every reader counts the .bim's fifth column."""

import os
import warnings
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.bed import HEADER_BYTES, BedFile
from zeroest_cli.formats.fileset import Fileset
from zeroest_cli.formats.packed import pack_dosages

_UNPACKED_CALLS = 1 << 22


class Reader(Protocol):
    """One fileset's calls."""

    @property
    def samples(self) -> int: ...

    def read(self, variants: Array, out: Array) -> None:
        """Fill out, (len(variants), bytes), with those rows as a .bed would hold them."""


@dataclass(frozen=True)
class PackedReader:
    """Copies the .bed's own bytes."""

    bed: BedFile

    @property
    def samples(self) -> int:
        return self.bed.samples

    def read(self, variants: Array, out: Array) -> None:
        order = np.argsort(variants, kind="stable")
        if shuffled := (np.diff(order) != 1).any():  # Read in the file's order, in long runs.
            variants = variants[order]
        rows = np.empty_like(out) if shuffled else out
        breaks = [0, *(np.flatnonzero(np.diff(variants) != 1) + 1).tolist(), len(variants)]
        with self.bed.open_unchanged() as stream:
            for start, stop in pairwise(breaks):
                stream.seek(HEADER_BYTES + int(variants[start]) * out.shape[1])
                stream.readinto(rows[start:stop].data)
        if shuffled:
            out[order] = rows


@dataclass(frozen=True)
class ArrayReader:
    """Reads (samples, variants) allele counts from a NumPy or Dask array."""

    dosages: Any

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
            paths = map(Path, (bed.path, bim, fam))
            array = read_plink1_bin(*paths, verbose=False, ref="a0").data
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"{bed.path}: pandas-plink cannot read this fileset ({error}). Use --reader packed."
        ) from error
    if array.shape != (bed.samples, bed.variants):
        raise InputError(
            f"{bed.path}: pandas-plink counts other samples or variants than the .fam and .bim "
            "hold. Use --reader packed."
        )
    return array


@dataclass(frozen=True)
class PandasPlinkReader:
    """Lets pandas-plink decode the .bed."""

    bed: BedFile
    bim: str
    fam: str

    @classmethod
    def of(cls, bed: BedFile, fileset: Fileset) -> Self:
        if find_spec("pandas_plink") is None:
            raise InputError(
                "--reader pandas-plink needs the pandas-plink package. From zeroest's folder run "
                "pip install '.[pandas-plink]' (Python 3.11 or 3.12), or use --reader packed."
            )
        reader = cls(bed, os.path.abspath(fileset.bim), os.path.abspath(fileset.fam))
        _pandas_plink_array(bed, reader.bim, reader.fam)  # Fail now, and not inside a task.
        return reader

    @property
    def samples(self) -> int:
        return self.bed.samples

    def read(self, variants: Array, out: Array) -> None:
        with self.bed.open_unchanged():
            ArrayReader(_pandas_plink_array(self.bed, self.bim, self.fam)).read(variants, out)
