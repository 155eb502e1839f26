"""The error that comes from fitting the whitening on N samples.

The calibration removes the average error of the fitted LD, but not its error along this trait's
own effects. That has a relative variance of c / N, where the concentration c is near zero when
the signal is spread over many bands of LD, two when it sits in one, and more for a rare variant.
"""

from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array

ONE_BAND = 2.0
_MOST_CONCENTRATED = 12.0
# How far above the typical product of two noise loadings a single variant must stand.
_STANDS_OUT = 25


@dataclass(frozen=True)
class ReferenceNoise:
    samples: float
    includes_study: bool
    concentration: float = ONE_BAND

    def variance(self, tau2: float, slope: Array, level: Array) -> Array:
        """What to add to the variances of some estimates.

        The whitened direction of the effects is stretched by a chance d of variance c / N. Per
        unit of tau2 an estimate has the mean `level`, and moves by `slope` d, which adds
        (slope tau2)^2 c / N. If the study helps to fit the whitening, d shrinks when its own
        genetic variance is high, which takes off 2 slope (level + slope). No net credit is taken.
        """
        weight = slope**2 - 2 * self.includes_study * slope * (level + slope)
        return np.maximum(weight, 0) * self.concentration * max(tau2, 0) ** 2 / self.samples


def concentration(halves: Array, blocks: Array, kurtosis: Array) -> float:
    """c, from the loadings Z'r of two halves of the sample, whose product s_j is unbiased.

        c = (2 sum of s_j s_k over j != k in one band + sum of (2 + kurtosis_j) s_j^2) / (sum s)^2

    That is the variance of the squared genetic value, over the entries of LD that were fitted.
    `blocks` has a row per block: the start of its context, its start and its stop.
    """
    signal = (halves[0] * halves[1]).astype(float)
    running = np.concatenate([[0], np.cumsum(signal)])[blocks]
    context, inside = running[:, 1] - running[:, 0], running[:, 2] - running[:, 1]
    pairs = inside @ (inside + 2 * context) - signal @ signal
    # A variant's own square is all noise unless it stands out.
    large = signal > _STANDS_OUT * np.median(np.abs(signal[:: 1 + len(signal) // 5000]))
    total = 2 * pairs + signal[large] ** 2 @ (2 + kurtosis[large])
    return float(np.clip(total / max(signal.sum() ** 2, 1e-300), 0, _MOST_CONCENTRATED))
