"""How a response, a genetic value and noise are each spread over the eigenvalues of K."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.whitened.reference_noise import ReferenceNoise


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
