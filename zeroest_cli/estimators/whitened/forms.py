"""The few numbers about one trait that the estimators need.

`exact_forms.py` computes them for a matrix in memory, and `stochastic_forms.py` for any operator.
Notation: r is the response, K0 is K with a zero diagonal, and M projects out the covariates.
g stands for a genetic value and e for noise, both of variance one after M.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.whitened.reference_noise import ReferenceNoise


@dataclass(frozen=True)
class Quadrature:
    """v' f(A) v = sum of weights * f(nodes), for A = MKM scaled to mean eigenvalue one."""

    nodes: Array
    weights: Array

    def integrate(self, function: Callable[[Array], Array]) -> Array:
        return function(self.nodes) @ self.weights

    @classmethod
    def mean_of(cls, nodes: Array, weights: Array) -> Self:
        """The mean of the rules in the rows."""
        return cls(nodes.ravel(), weights.ravel() / len(nodes))

    @classmethod
    def sum_of(cls, rules: Sequence[Self], shares: Sequence[float]) -> Self:
        weights = (share * rule.weights for rule, share in zip(rules, shares, strict=True))
        return cls(np.concatenate([rule.nodes for rule in rules]), np.concatenate(list(weights)))

    def with_exact_mean(self) -> Self:
        """A noise rule, tilted so that its mean eigenvalue is the exact one: a control variate."""
        mean = np.average(self.nodes, weights=self.weights)
        variance = np.average((self.nodes - mean) ** 2, weights=self.weights)
        tilt = (1 - mean) * (self.nodes - mean) / max(variance, 1e-30)
        return type(self)(self.nodes, self.weights * (1 + tilt))


@dataclass(frozen=True)
class Spectrum:
    """Quadrature rules for r, and for the expectations over g and over e.

    The probe counts are infinite when the expectations are exact.
    """

    response: Quadrature
    signal: Quadrature
    noise: Quadrature
    kurtosis: float  # r's excess kurtosis.
    known_variants: int | None = None  # p, if Cov(z) = I is known.
    signal_probes: float = np.inf
    noise_probes: float = np.inf
    settled: bool = True
    reference: ReferenceNoise | None = None

    @property
    def residual_df(self) -> float:
        return float(self.noise.weights.sum())

    def signal_energy(self) -> Callable[[Array], Array]:
        """s(x), the mean square of g along an eigenvector, as a straight line in x."""
        signal, noise, size = self.signal, self.noise, self.residual_df
        centre = noise.nodes @ noise.weights / size
        scatter = (noise.nodes - centre) ** 2 @ noise.weights
        level = signal.weights.sum() / size
        slope = (signal.nodes - centre) @ signal.weights / scatter
        return lambda x: np.maximum(level + slope * (x - centre), 0)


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
        own = self.calibration
        total = own.scale_variance + own.signs_variance
        return replace(self, calibration=replace(own, scale_variance=total))

    def with_reference(self, reference: ReferenceNoise | None) -> Self:
        spectra = {name: replace(s, reference=reference) for name, s in self.spectra.items()}
        return replace(self, spectra=spectra, reference=reference)


def excess_kurtosis(response: Array) -> float:
    squares = np.square(response)
    return float(len(squares) * (squares @ squares) / squares.sum() ** 2 - 3)


def column_dots(left: Array, right: Array) -> Array:
    """The inner product of each pair of matching columns, summed in double precision."""
    return np.einsum("ij,ij->j", left, right, dtype=float)
