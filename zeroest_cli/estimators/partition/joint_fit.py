"""One joint fit of the effect model's columns to the filtered scores, and its errors.

Let P = V^-1 be the filter, a = P r, and K_d = X diag(F_d) X' for each column of the effect model,
or a diagonal matrix for the noise. For r of covariance sum t_d K_d, the forms q_c = a'K_c a have

    E q = G t,      G_cd = trace(K_c P K_d P)

Probes drawn with covariance V have covariance P once filtered. So for any two of them,
(a'K_c a*)(a'K_d a*) has the mean G_cd, and B probes give B (B - 1) / 2 such values, however many
columns there are. The probes' own mean forms are those of the working model t0, so that

    t = t0 + G^-1 (q - the probes' mean q)

and G's error touches only the departure from t0. This is a step of REML's Fisher scoring.
"""

import math

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import upper_tail
from zeroest_cli.estimators.partition.effect_model import EffectModel

# Probes whose sums by stretch show how much those vary when no locus is large.
REFERENCE_PROBES = 32
CHEAP_CALLS = 1e8
# Columns that the genotypes cannot tell apart get a huge variance, and not none.
_LEAST_EIGENVALUE = 1e-10
# A fit with negative variances could otherwise claim to have no error.
_LEAST_VARIANCE = 0.1
_MEDIAN_CHI_SQUARE = 0.455


def probe_count(columns: int, samples: int, variants: int, given: int | None) -> int:
    """At least 50 pairs for each column. With one trait, they fill panels of 16."""
    cheap = samples * variants <= CHEAP_CALLS
    wanted = max(127 + 128 * cheap, 10 * math.sqrt(columns), given or 0)
    return 16 * math.ceil((wanted + 1) / 16) - 1


def _inverse(matrix: Array) -> Array:
    scale = np.maximum(np.diag(matrix), 1e-300) ** -0.5
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    vectors *= scale[:, None]
    return (vectors / np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T


class Calibration:
    """What the probes show of one design and filter. The noise's columns come first.

    `pairs` is (columns, probes, probes), and is taken over. `stretches` holds the probes' mean
    sums by stretch, then those of a few single probes.
    """

    def __init__(self, model: EffectModel, h: float, pairs: Array, stretches: Array) -> None:
        self.model, self._pairs, self.probes = model, pairs, pairs.shape[1]
        self.noises, index = len(pairs) - model.size, np.arange(self.probes)
        self.working = np.r_[1 - h, np.zeros(self.noises - 1), h * model.even]
        self._means = stretches[0]
        self._references = self.within_stretches(stretches[1:])
        noise = pairs[: self.noises, index, index].mean(axis=1, dtype=float)
        self.mean = np.r_[noise, self._means[:, :-1].sum(axis=0)]
        pairs[:, index, index] = 0
        rows = (pairs[:, b, :b].astype(float) for b in range(1, self.probes))
        # The inverse of a mean of N outer products is too large by N / (N - size - 1).
        count = self.probes * (self.probes - 1) // 2 - len(pairs) - 1
        gram = sum((row @ row.T for row in rows), np.zeros(1)) / count
        self.inverse = _inverse(gram)
        named = slice(self.noises + model.named)
        self._named_inverse = _inverse(gram[named, named])

    def padded(self, weights: Array) -> Array:
        """For weights on the effect model's columns alone."""
        return np.concatenate([np.zeros((*weights.shape[:-1], self.noises)), weights], axis=-1)

    def on_pairs(self, weights: Array) -> Array:
        """The sum of weight_d K_d, between distinct probes."""
        return np.tensordot(weights.astype(np.float32), self._pairs, 1)

    def within_stretches(self, sums: Array) -> Array:
        """Each stretch's forms, less what they would be if its scores were all raised alike."""
        level = sums[..., -1:] / np.maximum(self._means[:, -1:], 1e-300)
        return (sums - level * self._means)[..., :-1]

    def plausible(self, residual: Array) -> Array:
        """t - t0 for the variances. The baseline's many columns are shrunk, as noise would add."""
        whole, named = self.inverse @ residual, np.zeros(len(residual))
        size = len(self._named_inverse)
        named[:size] = self._named_inverse @ residual[:size]
        length = max(float((whole - named) @ residual), 1e-30)
        return named + max(1 - 2 * (len(residual) - size) / length, 0) * (whole - named)

    def large_loci(self, weights: Array, own: Array, inflation: float) -> float:
        """What a few large effects add to the variance: their neighbours take part of the credit.

        It is the scatter between stretches, as in a block jackknife, beyond that of the probes.
        """
        weights = weights[self.noises :]
        parts: Array = np.vstack([own @ weights, self._references @ weights])
        expected = np.square(parts[1:]).mean(axis=0) + 1e-300
        parts -= parts.sum(axis=1, keepdims=True) * (expected / expected.sum())
        # Enrichment alone raises all the stretches, which their weighted median shows.
        order = np.argsort(ratios := parts[0] ** 2 / expected)
        middle = order[np.searchsorted(np.cumsum(expected[order]), expected.sum() / 2)]
        level = max(inflation, ratios[middle] / _MEDIAN_CHI_SQUARE)
        scatter = np.square(parts).sum(axis=1)
        return max(scatter[0] - level * (scatter[1:].mean() + scatter[1:].std()), 0)


def cycle_traces(form: Array, change: Array) -> tuple[float, float, float]:
    """For B and D between distinct probes: trace(BP BP DP), trace(BP DP BP DP), and the variance
    of the probes' estimate of trace(BP DP). Each trace is a mean over cycles of distinct probes.
    """
    count, product, both = len(form), form @ change, (form * change).ravel()
    rows, squares = np.diag(product).astype(float), float(both @ both)
    triples = float(np.vdot(product, form)) / math.perm(count, 3)
    walks = float(np.einsum("ij,ji->", product, product))
    quadruples = (walks - 2 * rows @ rows + squares) / math.perm(count, 4)
    # The variance of a U-statistic: that of its rows' means counts each pair's own twice.
    pair = squares / math.perm(count, 2) - (rows.mean() / (count - 1)) ** 2
    error = 4 * rows.var() / (count - 1) ** 3 - 2 * pair / math.perm(count, 2)
    return triples, quadruples, max(error, 0)


class JointFit:
    """One trait's t, and the errors of its linear functions."""

    def __init__(self, calibration: Calibration, noise_forms: Array, stretches: Array) -> None:
        self._probed, self._stretches = calibration, calibration.within_stretches(stretches)
        residual = np.r_[noise_forms, stretches[:, :-1].sum(axis=0)] - calibration.mean
        self.t = calibration.working + calibration.inverse @ residual
        self._plausible = calibration.working + calibration.plausible(residual)
        self._fitted = calibration.on_pairs(self._plausible - calibration.working)

    def nearest(self, zero: Array, slopes: Array, kept: float) -> Array:
        """D for the nearest model with zero't = 0, and with slopes `kept` times as steep."""
        probed, rules = self._probed, np.vstack([zero, slopes])
        excess = rules @ self._plausible * np.r_[1, np.full(len(slopes), 1 - kept)]
        directions = probed.inverse @ rules.T
        step = directions @ np.linalg.lstsq(rules @ directions, excess, rcond=1e-9)[0]
        return self._fitted - probed.on_pairs(step)

    def error(self, contrast: Array, change: Array | None = None) -> float:
        """Of contrast't, under the fitted model, or that of another D.

        The estimate is a'Ba, and a has the covariance C = P + PDP for D = sum (t - t0)_d K_d.
        So its variance is 2 trace(BCBC), to which the probes' own errors are added.
        """
        probed, change = self._probed, self._fitted if change is None else change
        weights = probed.inverse @ contrast
        if not (base := float(weights @ contrast)) > 0:
            return 0.0
        triples, quadruples, of_gram = cycle_traces(probed.on_pairs(weights / base**0.5), change)
        inflation = max(1 + 2 * triples + quadruples, _LEAST_VARIANCE)
        variance = base * (2 * inflation + 2 / probed.probes + of_gram)
        return math.sqrt(variance + probed.large_loci(weights, self._stretches, inflation))

    def test(self, contrast: Array, null: Array) -> float:
        """Two-sided, for contrast't = 0, with the spread that the D of that `null` gives it."""
        form = self._probed.on_pairs(self._probed.inverse @ contrast)
        form /= np.sqrt(np.vdot(form, form) / math.perm(len(form), 2))
        skewness = 8**0.5 * float(np.vdot(form @ form, form)) / math.perm(len(form), 3)
        score = float(contrast @ self.t) / self.error(contrast, null)
        # A chi-square has a least value, and this has none, so its short tail is taken as normal.
        tail = upper_tail(abs(score), skewness * math.copysign(1, score))
        return min(2 * tail, 1)
