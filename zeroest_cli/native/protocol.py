"""What a kernel offers: raw products with one block's genotypes. It scales nothing."""

from typing import NamedTuple, Protocol

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.packed import ByteDosages, PackedCalls, StoredGenotypes


class Centred(NamedTuple):
    """C, (samples, variants): dosages less their variant's `mean`, and zero if missing."""

    stored: StoredGenotypes
    mean: Array
    complete: bool  # True promises that no sample in use misses any.

    def take(self, variants: slice) -> "Centred":
        return Centred(self.stored.take(variants), self.mean[variants], self.complete)


class Kernel(Protocol):
    """A product may be off by about `tolerance` of its size. A looser one can be faster."""

    @property
    def name(self) -> str: ...

    def per_variant(self, genotypes: Centred, vectors: Array, tolerance: float) -> Array:
        """C'V."""

    def per_sample(self, genotypes: Centred, weights: Array, tolerance: float) -> Array:
        """CW."""

    def cross(self, genotypes: Centred, last: int, tolerance: float) -> Array:
        """C'(E + 1 e'), for C's `last` columns E, and the `shift` e of their means.

        That shift makes the calls whole numbers, which need no rounding.
        """

    def sum_tables(self, calls: PackedCalls, tables: Array) -> Array:
        """For each sample, the sum over variants j of tables[j, the code of its call]."""

    def count_per_variant(self, calls: PackedCalls, membership: Array) -> Array:
        """(3, variants, groups): copies of the first allele, heterozygous and missing calls."""

    def select_samples(self, calls: PackedCalls, samples: Array) -> Array:
        """The packed rows of these samples, in this order."""

    def sum_powers(self, dosages: ByteDosages, membership: Array) -> Array:
        """(5, variants, groups): the sums of the stored bytes to the powers 0 to 4."""

    def sum_squares(self, dosages: Centred, weights: Array) -> Array:
        """For each sample, the sum over variants of weight * C^2."""

    def pack_counts(self, counts: Array) -> Array:
        """Packed rows, from bytes of 0, 1 or 2 copies, or -9 for missing."""
