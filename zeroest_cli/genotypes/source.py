"""A choice of samples and variants from one or more filesets. It holds indices, never calls."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.packed import SWAP_ALLELES, PackedCalls
from zeroest_cli.genotypes.block import PRECISE, GenotypeBlock, LinearScaling
from zeroest_cli.genotypes.calls import CallBlock
from zeroest_cli.genotypes.readers import Reader
from zeroest_cli.kernels.choice import fastest_kernel

# Giving unused samples no weight is cheaper than repacking, unless most are unused.
_REPACK_BELOW = 0.3
_REPACKED_BYTES = 1 << 22


@dataclass(frozen=True)
class Source:
    """Variant j is row `row[j]` of fileset `file[j]`, with its alleles swapped if `swap[j]`."""

    readers: tuple[Reader, ...]
    file: Array
    row: Array
    swap: Array
    # Each sample's index in each fileset. Filesets in the same order share one array.
    indices: tuple[Array, ...]

    @property
    def variants(self) -> int:
        return len(self.row)

    @property
    def samples(self) -> int:
        return len(self.indices[0])

    @property
    def bytes_per_variant(self) -> int:
        """An upper bound on what `read` holds."""
        return int(min(max(r.samples for r in self.readers), self.samples / _REPACK_BELOW)) // 4 + 1

    def take_variants(self, chosen: Array | slice, swap: Array | None = None) -> Self:
        swapped = self.swap[chosen] if swap is None else self.swap[chosen] ^ swap
        return replace(self, file=self.file[chosen], row=self.row[chosen], swap=swapped)

    def take_samples(self, chosen: Array | slice) -> Self:
        taken = {id(indices): indices[chosen] for indices in self.indices}
        return replace(self, indices=tuple(taken[id(indices)] for indices in self.indices))

    def read(
        self,
        scaling: LinearScaling | None = None,
        compact: bool = False,
        tolerance: float = PRECISE,
    ) -> GenotypeBlock:
        """By default the dosages are unscaled. `compact` leaves out unused samples, however few."""
        indices, width = self.indices[0], self.readers[0].samples
        same_order = all(other is indices for other in self.indices)
        if same_order and self.samples == width and (np.diff(indices) == 1).all():
            calls, repack = PackedCalls.empty(self.variants, width), False
        elif same_order and not compact and self.samples >= _REPACK_BELOW * width:
            calls, repack = PackedCalls.empty(self.variants, width, indices), False
        else:
            calls, repack = PackedCalls.empty(self.variants, self.samples), True
        breaks = [0, *(np.flatnonzero(np.diff(self.file)) + 1).tolist(), self.variants]
        for start, stop in pairwise(breaks):
            file, rows, out = int(self.file[start]), self.row[start:stop], calls.data[start:stop]
            if repack:
                self._read_repacked(file, rows, out)
            else:
                self.readers[file].read(rows, out)
        if self.swap.any():
            calls.data[self.swap] = SWAP_ALLELES[calls.data[self.swap]]
        return CallBlock(calls, scaling or LinearScaling.identity(self.variants), tolerance)

    def _read_repacked(self, file: int, rows: Array, out: Array) -> None:
        reader, indices, kernel = self.readers[file], self.indices[file], fastest_kernel()
        is_run = indices[0] % 4 == 0 and (np.diff(indices) == 1).all()
        step = max(8, 4 * _REPACKED_BYTES // reader.samples)
        order = np.argsort(rows, kind="stable")
        for start in range(0, len(rows), step):
            part = order[start : start + step]
            whole = PackedCalls.empty(len(part), reader.samples)
            reader.read(rows[part], whole.data)
            if is_run:
                out[part] = whole.data[:, indices[0] // 4 :][:, : out.shape[1]]
            else:
                out[part] = kernel.select_samples(whole, indices)
