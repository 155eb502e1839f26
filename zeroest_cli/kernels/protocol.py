"""What a kernel offers: raw products with one block's dosages. It standardises nothing."""

from typing import Protocol

from zeroest_cli.arrays import Array


class Kernel(Protocol):
    """D is (samples, variants): copies of the first allele, with fill[j] for a missing call.

    Where a method takes `start`, its arrays belong to the variants from that one on.
    """

    def per_variant(self, vectors: Array, fill: Array | None) -> Array:
        """D'V. With no `fill`, a missing call counts as zero, which saves a product."""

    def per_sample(self, weights: Array, fill: Array, start: int) -> Array:
        """DW."""

    def row_squares(self, weights: Array, offset: Array, fill: Array, start: int) -> Array:
        """Each sample's sum of squares of DW + offset.

        W is a vector that stands for a diagonal matrix, or the last columns of an upper triangle.
        The offset goes in before the square, as single precision could not take it out after.
        """

    def count_per_variant(self, membership: Array) -> Array:
        """(3, variants, groups): copies of the first allele, heterozygous and missing calls."""

    def count_per_sample(self) -> Array:
        """(2, samples): missing and heterozygous calls."""
