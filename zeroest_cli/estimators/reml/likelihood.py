"""One-component REML, the model of GCTA and BOLT-REML, from a trait's spectrum.

With v(x) = h x + 1 - h, and the total variance profiled out, twice the negative log likelihood is

    sum over eigenvalues of log v  +  df log r' v(A)^-1 r
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate
from zeroest_cli.estimators.whitened.spectral import (
    SpectralEquations,
    null_p_value,
    weight_functions,
)
from zeroest_cli.estimators.whitened.spectrum import Spectrum

_LARGEST = 0.9999
# The likelihood can have two peaks, and a narrow one near h = 1.
_GRID = np.r_[np.linspace(0, 0.95, 20), 0.97, 0.99, 0.997, _LARGEST]
_ZOOMED_POINTS = 9


def _losses(response: Quadrature, noise: Quadrature, grid: Array) -> Array:
    squares = (1 / (1 + np.outer(grid, response.nodes - 1))) @ response.weights
    logs = np.log1p(np.outer(grid, noise.nodes - 1)) @ noise.weights
    return logs + noise.weights.sum() * np.log(squares)


def _p_value(spectrum: Spectrum, h: float) -> float:
    """GCTA's likelihood ratio test: half of a chi-square's tail. At h = 0 it cannot rank traits."""
    null, fitted = _losses(spectrum.response, spectrum.noise, np.array([0, h]))
    if not fitted < null:
        return null_p_value(spectrum)
    return max(float(ndtr(-np.sqrt(null - fitted))), 1e-300)


def _downhill(losses: Array, place: int) -> int:
    while True:
        first = max(place - 1, 0)
        lowest = first + int(np.argmin(losses[first : place + 2]))
        if not losses[lowest] < losses[place]:
            return place
        place = lowest


def most_likely_h2(
    response: Quadrature, noise: Quadrature, zooms: int = 6, near: float | None = None
) -> float:
    """Within 0 to 1. Each zoom makes the grid four times as fine.

    Rules from a few Lanczos steps hold only `near` the h that they were checked at, and can show a
    false peak elsewhere. Given that h, only its own peak is climbed.
    """
    grid = _GRID
    for zoom in range(zooms + 1):
        losses = _losses(response, noise, grid)
        start = losses if zoom or near is None else np.abs(grid - near)
        best = _downhill(losses, int(np.argmin(start)))
        h, around = float(grid[best]), grid[max(best - 1, 0) : best + 2]
        grid = np.linspace(around[0], around[-1], _ZOOMED_POINTS)
    return h


def plain_spectrum(response: Quadrature, noise: Quadrature, kurtosis: float) -> Spectrum:
    """REML's model: a genetic value's mean square along an eigenvector is its eigenvalue."""
    signal = Quadrature(noise.nodes, noise.nodes * noise.weights)
    return Spectrum(response, signal, noise, kurtosis)


def probe_variances(
    noise: Quadrature, by_steps: Sequence[tuple[Array, Array]], h: float
) -> tuple[float, Array]:
    """What one noise probe's error adds to REML's variance, as a share of it: in all, and after
    each number of steps. `by_steps` holds the probes' nodes and weights after each.

    The score needs the trace of f = (A - 1) / v(A). A probe errs by as much as a data set does,
    less the part of f that is a straight line, whose trace is known.
    """

    def f(nodes: Array) -> Array:
        return (nodes - 1) / (1 + h * (nodes - 1))

    scatter = np.cov(f(noise.nodes), noise.nodes, aweights=np.maximum(noise.weights, 0))
    whole = 1 - scatter[0, 1] ** 2 / max(scatter[0, 0] * scatter[1, 1], 1e-300)
    traces = np.array([np.sum(f(nodes) * weights, axis=1) for nodes, weights in by_steps])
    of_data = max(2 * noise.weights.sum() * scatter[0, 0], 1e-300)
    return float(whole), np.var(traces[-1] - traces, axis=1, ddof=1) / of_data


def reml(spectrum: Spectrum, near: float | None = None) -> Estimate:
    """At a bound, one step of scoring goes on past it, so that the estimate is never clipped."""
    h = most_likely_h2(spectrum.response, spectrum.noise, near=near)
    solution = SpectralEquations(spectrum).solve(h)
    if solution is None or (total := solution.tau2 + solution.sigma2) <= 0:
        return NO_CONTRAST
    x, counts, df = spectrum.noise.nodes, spectrum.noise.weights, spectrum.residual_df
    genetic, residual = min(h, 0.99) * total, (1 - min(h, 0.99)) * total
    slopes = np.array([[1, 0], [0, 1], [residual / total**2, -genetic / total**2]])
    w = solution.equations.mix(slopes) @ weight_functions(h)(x)
    # Var r'w(A)r = 2 sum of w^2 (tau2 x + sigma2)^2 is the error about the variance component.
    # Among relatives the samples' own genetic variance, g'g / df, can be further off,
    # so the larger of the two holds.
    noise_part = w**2 * residual * (residual + 2 * genetic * x) @ counts
    targets = [(genetic * x * (w - target)) ** 2 @ counts for target in (0, slopes[:, :1] / df)]
    variances = 2 * (noise_part + np.maximum(*targets))
    # Heavy tails, as in `spectral`.
    tails = max(spectrum.kurtosis, 0) * total**2 / (genetic**2 + residual**2) / df
    variances += tails * ((genetic * w * x @ counts) ** 2 + (residual * w @ counts) ** 2)
    tau2_se, sigma2_se, h2_se = np.sqrt(np.abs(variances)).tolist()
    inside = 0 < h < _LARGEST
    tau2, sigma2 = (h * total, (1 - h) * total) if inside else (solution.tau2, solution.sigma2)
    return Estimate(tau2, sigma2, tau2_se, sigma2_se, h2_se, _p_value(spectrum, h))
