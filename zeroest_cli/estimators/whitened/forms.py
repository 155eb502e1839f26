"""The few numbers about one trait that the estimators need.

`exact.py` computes them for a matrix in memory, and `stochastic.py` for any operator.
Notation: r is the response, K0 is K with a zero diagonal, and M projects out the covariates.
g stands for a genetic value and e for noise, both of variance one after M.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.whitened.reference_noise import ReferenceNoise
from zeroest_cli.estimators.whitened.spectrum import Spectrum

# The relative spread of the weights' response, from one variant to the next.
_ONE_VARIANTS_ERROR = 0.025


@dataclass(frozen=True)
class Calibration:
    """What one design's K does to pure signal and to pure noise."""

    signal_pairs: float  # kappa = E g'K0 g
    noise_pairs: float  # t = E e'K0 e
    signal_excess: float  # E g'K g - E e'K e
    mean_eigenvalue: float
    effective_variants: float
    triple_ratio: float = np.nan  # The ratio of g's sums over triples and over pairs.
    scale_variance: float = 0.0  # The relative Monte Carlo variance of kappa - t.
    # Unless Z is white, g'K0 g also depends on which neighbours' effects agree in sign. This is
    # its relative variance from one set of signs to the next, less what sampling explains.
    signs_variance: float = 0.0

    @property
    def scale(self) -> float:
        return self.signal_pairs - self.noise_pairs


@dataclass(frozen=True)
class QuadraticForms:
    response: Array  # r
    variance: float  # The variance of r.
    pair_product: Array  # M K0 r
    diagonal_form: float  # The sum of K_ii r_i^2.
    squared_pairs: float  # The sum over i != k of r_i^2 r_k^2 K_ik^2.
    squared_rows: float  # The sum over i != k of r_i^2 K_ik^2.
    calibration: Calibration
    spectra: Mapping[str, Spectrum]  # By the name of the estimator that uses it.
    reference: ReferenceNoise | None = None
    weights: Array | None = None  # The design's, if it has any.
    gaussian: bool = False  # Whether the variances may take X and the noise as normal.
    loci_squares: Array | None = None  # Each sample's sum of (x b)^2 over any large loci.

    @property
    def centred_pairs(self) -> float:
        """r' K0 r - t vy, whose mean is (kappa - t) tau2."""
        return (
            float(self.response @ self.pair_product) - self.calibration.noise_pairs * self.variance
        )

    @property
    def influence(self) -> Array:
        """Each sample's share of r' K0 r / (kappa - t)."""
        return self.response * self.pair_product / self.calibration.scale

    @property
    def null_variance(self) -> float:
        """The naive estimator's second-order variance, which is all of it if there is no signal."""
        return 2 * self.squared_pairs / self.calibration.scale**2

    def with_signs_error(self) -> Self:
        """For a K that is not whitened. It matters in a short genome, such as a cross has."""
        total = self.calibration.scale_variance + self.calibration.signs_variance
        return replace(self, calibration=replace(self.calibration, scale_variance=total))

    def with_loci(self, parts: Array) -> Self:
        """For the (samples, loci) values x b of large loci, on a K that has weights.

        A locus has no neighbour's sign to agree with. But the weights answer to one variant only
        roughly as they do to the average one.
        """
        calibration, squares = self.calibration, np.square(parts, dtype=float)
        shares = squares.mean(axis=0)
        tau2 = max(self.centred_pairs / calibration.scale, shares.sum())
        alone = float(shares @ shares) / tau2**2
        variance = (1 - alone) * calibration.signs_variance + alone * _ONE_VARIANTS_ERROR**2
        calibration = replace(calibration, signs_variance=variance)
        return replace(self, calibration=calibration, loci_squares=squares.sum(axis=1))

    def with_reference(self, reference: ReferenceNoise | None) -> Self:
        spectra = {name: replace(s, reference=reference) for name, s in self.spectra.items()}
        return replace(self, spectra=spectra, reference=reference)
