"""A choice of samples and variants from one or more filesets. It holds indices, never calls."""

from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.packed import ByteDosages, PackedCalls, StoredGenotypes
from zeroest_cli.genotypes.block import PRECISE, LinearScaling, StoredBlock
from zeroest_cli.genotypes.calls import CallBlock
from zeroest_cli.genotypes.dosages import DosageBlock
from zeroest_cli.genotypes.readers import Reader, StoreReader, Undecoded
from zeroest_cli.native.choice import fastest_kernel

# Giving unused samples no weight is cheaper than repacking, unless most are unused.
_REPACK_BELOW = 0.3
_REPACKED_BYTES = 1 << 22
# The index of a sample that a file lacks. Reading it fails, where -1 would give the last sample.
ABSENT = 1 << 40


@dataclass(frozen=True)
class Source:
    """Variant j is row `row[j]` of fileset `file[j]`, with its alleles swapped if `swap[j]`."""

    readers: tuple[Reader | Undecoded, ...]
    file: Array
    row: Array
    swap: Array
    # Each sample's index in each fileset. Filesets in the same order share one array.
    indices: tuple[Array, ...]
    # With chromosome X: the variants of which males have one copy, and the males.
    on_x: Array | None = None
    males: Array | None = None

    @property
    def variants(self) -> int:
        return len(self.row)

    @property
    def samples(self) -> int:
        return len(self.indices[0])

    @property
    def bits(self) -> int:
        """The most that one genotype takes."""
        return max(reader.kind.BITS for reader in self.readers)

    @property
    def holds_dosages(self) -> bool:
        return any(self.readers[file].kind is ByteDosages for file in np.unique(self.file))

    @property
    def is_ready(self) -> bool:
        return not any(isinstance(reader, Undecoded) for reader in self.readers)

    @property
    def bytes_per_variant(self) -> int:
        """An upper bound on what `read` holds."""
        width = int(min(max(r.samples for r in self.readers), self.samples / _REPACK_BELOW))
        return (width * self.bits // 8 + 1) * (1 if self.on_x is None else 2)

    @property
    def stored_calls(self) -> int:
        """What reading it takes from the files, whose rows also hold any unused samples."""
        return int(np.array([reader.samples for reader in self.readers])[self.file].sum())

    def take_variants(self, chosen: Array | slice, swap: Array | None = None) -> Self:
        swapped = self.swap[chosen] if swap is None else self.swap[chosen] ^ swap
        on_x = None if self.on_x is None else self.on_x[chosen]
        return replace(self, file=self.file[chosen], row=self.row[chosen], swap=swapped, on_x=on_x)

    def take_samples(self, chosen: Array | slice) -> Self:
        taken = {id(indices): indices[chosen] for indices in self.indices}
        males = None if self.males is None else self.males[chosen]
        return replace(
            self, indices=tuple(taken[id(indices)] for indices in self.indices), males=males
        )

    def without_idle_readers(self) -> Self:
        used, file = np.unique(self.file, return_inverse=True)
        readers, indices = zip(*((self.readers[k], self.indices[k]) for k in used), strict=True)
        return replace(self, readers=readers, indices=indices, file=file.astype(np.int32))

    def read(
        self,
        scaling: LinearScaling | None = None,
        compact: bool = False,
        tolerance: float = PRECISE,
    ) -> StoredBlock:
        """By default the dosages are unscaled. `compact` leaves out unused samples, however few."""
        breaks = [0, *(np.flatnonzero(np.diff(self.file)) + 1).tolist(), self.variants]
        files = self.file[breaks[:-1]].tolist()
        kind = max((self.readers[file].kind for file in files), key=attrgetter("BITS"))
        indices, width = self.indices[files[0]], self.readers[files[0]].samples
        alike = all(self.indices[k] is indices and self.readers[k].samples == width for k in files)
        whole = alike and self.samples == width and (np.diff(indices) == 1).all()
        repack = not (whole or (alike and not compact and self.samples >= _REPACK_BELOW * width))
        stored_width, rows_in_use = (self.samples, None) if repack or whole else (width, indices)
        scaling, first = scaling or LinearScaling.identity(self.variants), self.readers[files[0]]
        as_stored = len(files) == 1 and not repack and not self.swap.any()
        if as_stored and isinstance(first, StoreReader) and (np.diff(self.row) == 1).all():
            stored = kind(first.mapped(int(self.row[0]), self.variants), stored_width, rows_in_use)
            return _block(stored, scaling, tolerance)
        stored = kind.empty(self.variants, stored_width, rows_in_use)
        for file, (start, stop) in zip(files, pairwise(breaks), strict=True):
            reader, rows, out = self.readers[file], self.row[start:stop], stored.data[start:stop]
            assert not isinstance(reader, Undecoded)
            # Calls among dosages are read apart, and then widened.
            calls = None if reader.kind is kind else PackedCalls.empty(len(rows), stored.width)
            if repack:
                _read_repacked(reader, self.indices[file], rows, calls.data if calls else out)
            else:
                reader.read(rows, calls.data if calls else out)
            if calls:
                out[:] = calls.as_dosages().data
        if self.swap.any():
            stored.swap_alleles(self.swap)
        return _block(stored, scaling, tolerance)


def _block(stored: StoredGenotypes, scaling: LinearScaling, tolerance: float) -> StoredBlock:
    if isinstance(stored, ByteDosages):
        return DosageBlock(stored, scaling, tolerance)
    assert isinstance(stored, PackedCalls)
    return CallBlock(stored, scaling, tolerance)


def _read_repacked(reader: Reader, indices: Array, rows: Array, out: Array) -> None:
    per_byte = 8 // reader.kind.BITS
    is_run = indices[0] % per_byte == 0 and (np.diff(indices) == 1).all()
    step = max(8, per_byte * _REPACKED_BYTES // reader.samples)
    order = np.argsort(rows, kind="stable")
    for start in range(0, len(rows), step):
        part = order[start : start + step]
        whole = reader.kind.empty(len(part), reader.samples)
        reader.read(rows[part], whole.data)
        if is_run:
            out[part] = whole.data[:, indices[0] // per_byte :][:, : out.shape[1]]
        elif isinstance(whole, PackedCalls):
            out[part] = fastest_kernel().select_samples(whole, indices)
        else:
            out[part] = whole.data.take(indices, axis=1)
