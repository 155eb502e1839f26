"""What a decoder's process does with its records: it checks, rounds and writes them as rows."""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import ZeroestError
from zeroest_cli.formats.genotypes.encoded import UNCALLED, Decoder, UnusableRecordError
from zeroest_cli.formats.genotypes.isolated import RecordError
from zeroest_cli.formats.genotypes.packed import MISSING_DOSAGE, ByteDosages
from zeroest_cli.formats.genotypes.pgen import MISSING
from zeroest_cli.native.choice import fastest_kernel

# How far from a whole number a dosage may be: to be stored as one, and for PLINK to call it.
_WHOLE, _CALLED = 0.5 / ByteDosages.PER_COPY, 0.10001
_ROUNDING = 0.02  # How far three printed probabilities can take a dosage past 0 or 2.
_BATCH_VALUES = 1 << 16


class Written(NamedTuple):
    """The first `calls` variants are in the file of calls, and the rest in that of dosages."""

    calls: int
    quality: Array
    notes: Counter[str]


def imputation_quality(dosages: Array, males: Array | None = None) -> float:
    """MaCH's r2: the variance over 2f(1 - f). It is 1 for whole numbers, which were not imputed.

    On X, `males` is a mask. They have twice the variance but for the pseudoautosomal regions, so
    they are judged only where there are hardly any others.
    """
    haploid = males is not None and males.mean() > 0.9
    judged = dosages if males is None else dosages[males == haploid]
    judged = judged[~np.isnan(judged)]
    if not (np.abs(judged - np.rint(judged)) > _WHOLE).any():
        return 1.0
    mean = float(judged.mean(dtype=float))
    return float(judged.var(dtype=float)) / max(mean * (1 - mean / 2), 1e-12) / (1 + haploid)


@dataclass(frozen=True)
class Decoding:
    """Of a file's variants `rows`, for its `samples`, into two files that exist and are empty."""

    decoder: Decoder
    rows: Array
    samples: Array
    paths: tuple[str, str]
    hard_calls: bool
    rated: Array  # Which variants need their quality computed.
    on_x: Array
    males: Array

    def _batches(self, notes: Counter[str], quality: Array) -> Iterator[Array]:
        """(variants, samples). The same memory serves every batch."""
        width, records = len(self.samples), self.decoder(notes)
        batch = np.empty((max(1, _BATCH_VALUES // width), width), np.float32)
        first = (self.samples == np.arange(width)).all()
        chosen = slice(width) if first else self.samples
        for index, row in enumerate(self.rows.tolist()):
            dosages = batch[index % len(batch)]
            try:
                if (record := next(records, None)) is None:
                    raise ValueError("the records end early")
                dosages[:] = record.dosages[chosen]
                if self.rated[index]:
                    quality[index] = imputation_quality(
                        dosages, self.males if self.on_x[index] else None
                    )
                if self.hard_calls and record.calls:
                    uncertain = np.isnan(calls := record.calls()[chosen]) & ~np.isnan(dosages)
                    notes[UNCALLED] += np.count_nonzero(uncertain)
                    dosages[:] = calls
            except Exception as error:
                raise RecordError(row) from error
            if index % len(batch) == len(batch) - 1 or index == len(self.rows) - 1:
                full = batch[: index % len(batch) + 1]
                _clip_rounding(full, self.rows[index + 1 - len(full) :])
                yield full

    def _calls(self, values: Array, notes: Counter[str]) -> Array | None:
        """Packed, or None if they must be kept as dosages."""
        nearest = np.rint(values)
        far = np.abs(values - nearest) > (_CALLED if self.hard_calls else _WHOLE)
        if count := np.count_nonzero(far):
            if not self.hard_calls:
                return None
            nearest[far] = np.nan
            notes[UNCALLED] += count
        return fastest_kernel().pack_counts(np.fmax(nearest, MISSING).astype(np.int8))

    def __call__(self) -> Written:
        notes, quality = Counter[str](), np.full(len(self.rows), np.nan, np.float32)
        calls, whole, parent = 0, True, os.getppid()
        try:
            with open(self.paths[0], "r+b") as packed, open(self.paths[1], "r+b") as dosages:
                for values in self._batches(notes, quality):
                    if os.getppid() != parent:  # The run was killed.
                        sys.exit(1)
                    if whole and (rows := self._calls(values, notes)) is not None:
                        packed.write(rows.data)
                        calls += len(rows)
                    else:
                        whole = False
                        dosages.write(_as_bytes(values).data)
        except OSError as error:
            raise cannot_write(self.paths[0], error) from error
        return Written(calls, quality, notes)


def _clip_rounding(dosages: Array, rows: Array) -> None:
    if np.fmin.reduce(dosages, None) < 0 or np.fmax.reduce(dosages, None) > 2:
        for index, sample in np.argwhere(np.abs(dosages - 1) > 1 + _ROUNDING)[:1]:
            raise RecordError(int(rows[index])) from UnusableRecordError(
                f"has the dosage {dosages[index, sample]:g}, which is not between 0 and 2. Correct "
                "it; a missing one is written as a dot"
            )
        np.clip(dosages, 0, 2, out=dosages)


def _as_bytes(values: Array) -> Array:
    values *= ByteDosages.PER_COPY
    if np.isnan(values.max()):
        np.copyto(values, MISSING_DOSAGE, where=np.isnan(values))
    return np.rint(values, out=values).astype(np.uint8)


def cannot_write(path: str, error: OSError) -> ZeroestError:
    return ZeroestError(
        f"{os.path.dirname(path)}: cannot write the decoded genotypes ({error.strerror}). Give "
        "--temp-dir a folder with more room."
    )
