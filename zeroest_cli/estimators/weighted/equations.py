"""The weighted estimator: REML's filter, then weights that take every signal out of sigma2.

For a = V^-1 r, the two forms are the weighted scores a'K_w a, with K_w = X W X', and a'a.
Each gives an equation, for genetic values g and noise e that go through the same filter:

    form(r) = t * E form(g) + sigma2 * E form(e)

Under the weights, every variant's signal moves the two forms in one ratio, so sigma2 is free of
the architecture. t is not, as the filter passes more of a signal in little LD. So h2 = 1 - sigma2.

With fewer samples than independent variants, K_w's diagonal is left out: a few badly called samples
would sway it as much as all the pairs do. With more, the pairs outweigh it, and it must stay, as a
strong filter ties each a_i to its own diagonal entry in a way that the weights do not foresee.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.solver import Level
from zeroest_cli.estimators.estimate import NO_CONTRAST, NOT_SETTLED, Estimate, upper_tail
from zeroest_cli.grm.operator import WeightedKernel

_LARGEST_PLAUSIBLE = 0.98


@dataclass(frozen=True)
class FilteredFit:
    """One trait's answers on the plain K. `weighted` is None if only REML was asked for."""

    reml: Estimate
    level: Level | None = None
    weighted: Estimate | None = None


def as_settled(found: Estimate, settled: bool) -> Estimate:
    return found if settled else replace(found, note=NOT_SETTLED, settled=False)


def hidden_response(kernel: WeightedKernel, first: Level, second: Level) -> float:
    """How much less the weighted scores gain from a real signal than from a signal probe.

    A probe's effects act on the calls as they are seen, and real ones on the complete genotypes.
    """
    lost = (1 - kernel.captured_variance_fraction) * kernel.near_response
    return lost * first.trace * second.trace / float(np.sqrt(first.unit * second.unit))


@dataclass(frozen=True)
class Expectations:
    """What the two forms do to pure signal and to pure noise.

    `products` holds their mean products on independent pairs (g, g*), (g, e) and (e, e*). For the
    last, each form is taken less its mean times e'e* / df, whose variance is known.
    """

    means: Array  # (form, signal or noise)
    products: Array  # (kind of pair, form, form)
    residual_df: int
    probes: tuple[float, float] = (np.inf, np.inf)
    hidden: float = 0.0  # See `hidden_response`.

    @classmethod
    def of_probes(cls, grams: Array, noise: Array, residual_df: int) -> Self:
        """`grams` is (form, probe, probe), with the probes `noise` last."""
        count = grams.shape[1] - noise.shape[1]
        g, e = slice(count), slice(count, None)
        own = np.diagonal(grams, axis1=1, axis2=2)
        means = np.column_stack([own[:, g].mean(axis=1), own[:, e].mean(axis=1)])
        excess = grams[:, e, e] - means[:, 1, None, None] * (noise.T @ noise) / residual_df
        pairs = [
            grams[:, g, g][:, ~np.eye(count, dtype=bool)],
            grams[:, g, e].reshape(2, -1),
            excess[:, ~np.eye(noise.shape[1], dtype=bool)],
        ]
        products = np.array([values @ values.T / values.shape[1] for values in pairs])
        return cls(means, products, residual_df, (count, noise.shape[1]))

    @classmethod
    def mean_of(cls, parts: Sequence[Self], shares: Sequence[float], residual_df: int) -> Self:
        """For a design of `residual_df`. Per sample, they change slowly with a design's size."""
        scales = [s * residual_df / p.residual_df for p, s in zip(parts, shares, strict=True)]
        means = np.tensordot(scales, [part.means for part in parts], 1)
        products = np.tensordot(scales, [part.products for part in parts], 1)
        return cls(means, products, residual_df, parts[0].probes)

    def with_scores(self, scale: float, shift: float) -> Self:
        """If K_w becomes scale K_w + shift I."""
        change = np.array([[scale, shift], [0, 1]])
        return replace(self, means=change @ self.means, products=change @ self.products @ change.T)

    def less_hidden(self, response: float) -> Self:
        return replace(self, hidden=response)


def weighted(forms: Array, expected: Expectations, kurtosis: float) -> Estimate:
    """From the two forms of a response of variance one.

    Write sigma2 = r'Br. B sees the signal at the size t, so with B0 = B - I / df,

        common = 2 t^2 E (g'B g*)^2 + 4 t sigma2 E (g'B e)^2 + 2 sigma2^2 E (e'B0 e*)^2

    is in all three variances. The rest comes from vy = r'r / df, with Var vy = 2 / df and
    Cov(sigma2, vy) = 2 sigma2^2 / df. A probe errs as much as one more data set would.
    """
    means, df = expected.means - np.array([[expected.hidden, 0], [0, 0]]), expected.residual_df
    if not all(a * d - b * c > 1e-7 * abs(a * d) for (a, b), (c, d) in (means, expected.means)):
        return NO_CONTRAST
    inverse = np.linalg.inv(means)
    sigma2 = float(inverse[1] @ forms)
    both, mixed, noise = np.maximum(expected.products @ inverse[1] @ inverse[1], 0)
    both, noise = np.array([both, noise]) * (1 + 1 / np.array(expected.probes))
    # The spread follows the data as they are seen, where what missing calls hide acts as noise.
    t, seen = np.linalg.solve(expected.means, forms).tolist()
    # Variances are taken inside the possible range, where they cannot vanish.
    h = min(max(1 - seen, 0), _LARGEST_PLAUSIBLE)
    t, s = max(t, 0) * h / max(1 - seen, 1e-9), 1 - h
    common = 2 * t**2 * both + 4 * t * s * mixed + 2 * s**2 * noise
    # Heavy tails: the fourth cumulant is shared out by squared variance.
    genetic, residual = max(kurtosis, 0) * np.array([h**2, s**2]) / (h**2 + s**2)
    rest = [
        2 * (1 - s**2) + genetic,
        2 * s**2 + residual,
        4 * h * s**2 + s**2 * genetic + h**2 * residual,
    ]
    tau2_se, sigma2_se, h2_se = np.sqrt(common + np.array(rest) / df).tolist()
    # With no signal, h2 is near a chi-square on df^2 E (e'B0 e*)^2 degrees of freedom.
    null = np.sqrt(2 * noise)
    p = upper_tail((1 - sigma2) / null, 4 / (df * null)) if null else np.nan
    return Estimate(1 - sigma2, sigma2, tau2_se, sigma2_se, h2_se, p)
