"""EigenPrism (Janson, Barber and Candes 2017).

It picks weights w on the squared projections of r that minimise v = max(sum w^2, sum w^2 s^2),
subject to sum w = 0 and sum w s = 1, where s is the signal's energy along each eigenvector.
The optimum is w = (a + b s) / (d + (1 - d) s^2) for one d in (0, 1], so a search for the d that
balances the two sums takes the place of a cone solver.
"""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate
from zeroest_cli.estimators.whitened.spectral import null_p_value
from zeroest_cli.estimators.whitened.spectrum import Spectrum

_SMALLEST_MIX = 1e-9


def eigenprism(spectrum: Spectrum) -> Estimate:
    from scipy.optimize import brentq

    signal, noise, response = spectrum.signal, spectrum.noise, spectrum.response
    energy = spectrum.signal_energy()
    at_noise, at_signal = energy(noise.nodes), energy(signal.nodes)
    if not np.ptp(at_noise) > 1e-6:
        return NO_CONTRAST

    def weights(mix: float, at: Array) -> Array:
        def basis(s: Array) -> Array:
            return np.array([np.ones_like(s), s]) / (mix + (1 - mix) * s**2)

        constraints = np.array([basis(at_noise) @ noise.weights, basis(at_signal) @ signal.weights])
        return np.linalg.solve(constraints, [0.0, 1.0]) @ basis(at)

    def imbalance(mix: float) -> float:
        return float(weights(mix, at_noise) ** 2 * (at_noise**2 - 1) @ noise.weights)

    if imbalance(1) <= 0:
        mix = 1.0
    elif imbalance(_SMALLEST_MIX) >= 0:
        mix = _SMALLEST_MIX
    else:
        mix = brentq(imbalance, _SMALLEST_MIX, 1)
    on_noise = weights(mix, at_noise)
    bound = max(on_noise**2 @ noise.weights, (on_noise * at_noise) ** 2 @ noise.weights)
    tau2 = float(weights(mix, energy(response.nodes)) @ response.weights)
    variance = float(response.weights.sum()) / spectrum.residual_df
    relative = float(np.sqrt(2 * bound * (1 + 1 / spectrum.signal_probes)))
    note = "its interval is conservative, and sigma2 has no standard error"
    p = null_p_value(spectrum)
    return Estimate(tau2, variance - tau2, relative * variance, h2_se=relative, p=p, note=note)
