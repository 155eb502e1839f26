"""The eigenvalues of the population's LD matrix S, which are all that a study's size acts on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import brentq, nnls

from zeroest_cli.arrays import Array
from zeroest_cli.ld.weights.sums import STRENGTHS, PopulationSums

_EIGENVALUES = 2.0 ** np.arange(-8, 13, 0.5)
# Where a window's variants take up more of the samples than this leaves, its sums are noise.
_LEAST_KAPPA = 0.4


@dataclass(frozen=True)
class LdSpectrum:
    """S has `counts` of each of the `eigenvalues`, which add up to its trace.

    At each of the `strengths`, the weights raise the variance that REML has by their `losses`.
    """

    eigenvalues: Array
    counts: Array
    strengths: Array
    losses: Array
    # trace((SW)^2 S) / trace S, for the weights of c = 0. It is one if they make SW a projection.
    unevenness: float

    @classmethod
    def of(cls, sums: PopulationSums, variants: int) -> Self:
        """For this many variants like those of the `sums`.

        With x for an eigenvalue, nu sums x / (1 + cx)^2, and Q sums x^2 / (1 + cx)^2. Counts that
        cannot be negative are fitted to those, which carries them to any other strength.
        """
        kappa = sums.kappa / sums.variants
        usable = (kappa > _LEAST_KAPPA) | (np.arange(len(kappa)) < 2)
        strengths = np.multiply(STRENGTHS, kappa)[usable]
        nu, squares = sums.nu[usable], sums.squares[usable]
        # The unknowns are each eigenvalue's part of the trace, and the errors are relative.
        gains = (1 + np.outer(strengths, _EIGENVALUES)) ** -2
        rows = np.vstack([gains / nu[:, None], gains * _EIGENVALUES / squares[:, None]])
        parts = nnls(rows * nu[0], np.ones(len(rows)), maxiter=100 * len(_EIGENVALUES))[0]
        counts = parts * nu[0] / _EIGENVALUES * variants / sums.variants[0]
        losses = sums.weighted_squares * sums.squares / sums.weighted_response**2
        # At first w'Qw falls by 2c trace((SW)^2 S).
        falls = np.sqrt(sums.unfiltered_squares[0] / sums.unfiltered_squares[1]) - 1
        unevenness = falls / strengths[1] * sums.unfiltered_squares[0] / sums.weighted_response[0]
        return cls(_EIGENVALUES, counts, strengths, losses[usable].clip(1), max(unevenness, 1))

    def with_kinship(self, directions: Array, independent_variants: float) -> "LdSpectrum":
        """With the eigenvalues of some directions that span the genome, as families' do.

        A pilot's leading directions are too large by chance. So each gives the same amount back to
        the rest, until Me is that of the pilot's own relationships.
        """

        def less(cut: float) -> "LdSpectrum":
            kept = np.maximum(directions - cut, 0)
            scale = 1 + (directions - kept).sum() / self.trace
            return replace(
                self,
                eigenvalues=np.r_[scale * self.eigenvalues, kept],
                counts=np.r_[self.counts, np.ones(len(kept))],
                strengths=self.strengths / scale,
            )

        def excess(cut: float) -> float:
            return less(cut).independent_variants - independent_variants

        # Directions that are only chance span about a factor of two.
        most = 2 * float(directions.min()) if len(directions) else 0
        if excess(0) >= 0:
            return less(0)
        return less(most if excess(most) <= 0 else brentq(excess, 0, most))

    @property
    def trace(self) -> float:
        return float(self.eigenvalues @ self.counts)

    @property
    def independent_variants(self) -> float:
        """Me. The relationships between samples have the variance 1 / Me."""
        return self.trace**2 / float(self.eigenvalues**2 @ self.counts)

    def loss(self, c: float) -> float:
        shift = self.strengths[1]  # So that zero has a place on the log scale.
        return float(np.interp(np.log(c + shift), np.log(self.strengths + shift), self.losses))
