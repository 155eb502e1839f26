"""The spectral estimator: every power of K as a zero-estimator, weighted as REML would.

For a working heritability h, take f1(x) = x / (h x + 1 - h)^2 and f2(x) = 1 / (h x + 1 - h)^2.
Each gives one unbiased equation, whatever h is:

    r' f(A) r = tau2 E g' f(A) g + sigma2 E e' f(A) e

Solve the pair, set h to the answer, and repeat. If g is a sum of Z's own columns, these are REML's
score equations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.moment_fit import MomentEquations
from zeroest_cli.estimators.estimate import NO_CONTRAST, NOT_SETTLED, Estimate, upper_tail
from zeroest_cli.estimators.whitened.spectrum import Spectrum

LARGEST_WORKING_H2 = 0.95
_TOLERANCE = 1e-6
_MAX_ROUNDS = 100


def weight_functions(h: float) -> Callable[[Array], Array]:
    return lambda x: np.array([x, np.ones_like(x)]) / (h * x + (1 - h)) ** 2


class SpectralSolution(NamedTuple):
    tau2: float
    sigma2: float
    equations: MomentEquations


class SpectralEquations:
    """The two equations, with the three rules laid end to end so that each round is one product."""

    def __init__(self, spectrum: Spectrum) -> None:
        rules = (spectrum.signal, spectrum.noise, spectrum.response)
        self._nodes = np.concatenate([rule.nodes for rule in rules])
        self._terms = np.zeros((2, len(rules), len(self._nodes)))
        start = 0
        for number, rule in enumerate(rules):
            span = slice(start, start + len(rule.nodes))
            self._terms[:, number, span] = rule.weights * rule.nodes, rule.weights
            start = span.stop

    def solve(self, h: float) -> SpectralSolution | None:
        """None if the forms cannot tell signal from noise."""
        integrals = self._terms @ (h * self._nodes + (1 - h)) ** -2.0
        equations = MomentEquations.of_means(integrals[:, :2])
        if not equations.determined:
            return None
        tau2, sigma2 = equations.solve(integrals[:, 2]).tolist()
        return SpectralSolution(tau2, sigma2, equations)


def _fixed_point(equations: SpectralEquations) -> float:
    """The h that gives itself, by iteration in a shrinking bracket, which stops any oscillation.

    A root finder would do, but importing scipy.optimize adds 0.2 s to every run.
    """
    low, high, h = 0.0, LARGEST_WORKING_H2, 0.25
    for _ in range(_MAX_ROUNDS):
        solution = equations.solve(h)
        if solution is None:
            break
        tau2, sigma2, _ = solution
        target = min(max(tau2, 0) / max(max(tau2, 0) + max(sigma2, 0), 1e-300), LARGEST_WORKING_H2)
        if abs(target - h) < _TOLERANCE:
            return target
        low, high = (h, high) if target > h else (low, h)
        at_limit = target in (0.0, LARGEST_WORKING_H2) and low <= target <= high
        h = target if low < target < high or at_limit else (low + high) / 2
    return h


def _variances(
    spectrum: Spectrum, weights: Callable[[Array], Array], tau2: float, sigma2: float
) -> Array:
    """The variance of r' w(A) r, for fixed effects, for each row w of `weights`.

    For normal r it is 2 trace (w(A) Cov r)^2. With s the signal's energy along an eigenvector,

        2 sum of w^2 (sigma2 + tau2 s)^2  -  2 tau2^2 (sum of w s)^2 / p_eff

    The second term takes out the variance of |beta|^2, as only the effects' direction is random.
    The noise rule gives each sum over eigenvalues, and the signal rule the same sum times s.
    """
    signal, noise, size = spectrum.signal, spectrum.noise, spectrum.residual_df
    energy = spectrum.signal_energy()
    on_signal, on_noise = weights(signal.nodes), weights(noise.nodes)
    signal_mean = on_signal @ signal.weights / signal.weights.sum()
    noise_mean = on_noise @ noise.weights / size
    noise_part = on_noise**2 @ noise.weights
    cross_part = on_signal**2 @ signal.weights
    by_energy = signal.weights * (signal.nodes if spectrum.known_variants else energy(signal.nodes))
    variants = spectrum.known_variants or size / max(by_energy.sum() / size - 1, 1e-12)
    sized = (on_signal @ signal.weights) ** 2 / variants
    signal_part = np.maximum(on_signal**2 @ by_energy - sized, 0)
    variance = 2 * (sigma2**2 * noise_part + 2 * tau2 * sigma2 * cross_part + tau2**2 * signal_part)

    # Heavy tails add kurtosis times the sum of w(A)'s squared diagonal, shared by squared variance.
    tails = max(spectrum.kurtosis, 0) * (tau2 + sigma2) ** 2 / (tau2**2 + sigma2**2)
    variance += tails * size * (tau2**2 * signal_mean**2 + sigma2**2 * noise_mean**2)

    # A probe errs as one data set would, less what is known exactly: its size, and for e, e'Ae.
    direction = (on_signal - signal_mean[:, None]) ** 2 @ (signal.weights * energy(signal.nodes))
    centred = noise.nodes - noise.nodes @ noise.weights / size
    along_x = (on_noise @ (centred * noise.weights)) ** 2 / (centred**2 @ noise.weights)
    curvature = np.maximum(noise_part - size * noise_mean**2 - along_x, 0)
    variance += 2 * tau2**2 * direction / spectrum.signal_probes
    return variance + 2 * sigma2**2 * curvature / spectrum.noise_probes


def _reference_variances(spectrum: Spectrum, h: float, mix: Array, tau2: float) -> Array | float:
    """Stretching the effects' direction changes g'f(A)g by the mean divided difference of f."""
    if spectrum.reference is None:
        return 0.0
    signal, size = spectrum.signal, spectrum.residual_df
    first, second = (signal.weights @ (h * signal.nodes + 1 - h) ** -k for k in (1.0, 2.0))
    differences = np.array([2 * (1 - h) * first * second - first**2, -2 * h * first * second])
    per_variant = (signal.nodes @ signal.weights / size - 1) / size
    level = mix @ signal.integrate(weight_functions(h))
    return spectrum.reference.variance(tau2, per_variant * mix @ differences, level)


def null_p_value(spectrum: Spectrum) -> float:
    """The score test of tau2 = 0. Weights fitted to a large h2 would have little power.

    For noise and B = A - mean eigenvalue, r'Br / vy has cumulants 0, 2 trace B^2 and 8 trace B^3.
    """
    noise, response = spectrum.noise, spectrum.response
    centre = float(noise.nodes @ noise.weights) / spectrum.residual_df
    second, third = (float((noise.nodes - centre) ** k @ noise.weights) for k in (2, 3))
    variance = response.weights.sum() / spectrum.residual_df
    score = float((response.nodes - centre) @ response.weights) / variance
    if not second > 0:
        return np.nan
    return upper_tail(score / np.sqrt(2 * second), 8 * third / (2 * second) ** 1.5)


def spectral(spectrum: Spectrum) -> Estimate:
    equations = SpectralEquations(spectrum)
    h = _fixed_point(equations)
    solution = equations.solve(h)
    if solution is None or (total := solution.tau2 + solution.sigma2) <= 0:
        return NO_CONTRAST
    tau2, sigma2 = solution.tau2, solution.sigma2
    # The weight functions of tau2, of sigma2 and, by the delta method, of h2.
    share = min(max(tau2 / total, 0), 1)
    mix = solution.equations.mix(np.array([[1, 0], [0, 1], [(1 - share) / total, -share / total]]))
    basis = weight_functions(h)
    # Variances are taken inside the possible range, where they cannot vanish.
    plausible = min(share, 0.99) * total
    variances = _variances(spectrum, lambda x: mix @ basis(x), plausible, total - plausible)
    variances += _reference_variances(spectrum, h, mix, plausible)
    tau2_se, sigma2_se, h2_se = np.sqrt(np.abs(variances)).tolist()
    note = "" if spectrum.settled else NOT_SETTLED
    return Estimate(tau2, sigma2, tau2_se, sigma2_se, h2_se, null_p_value(spectrum), note=note)
