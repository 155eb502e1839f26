"""The fit of moments: from the components' forms to their variances, and those estimates' errors.

A filtered trait a has a form q_c = a'K_c a for each component. Whatever the filter, the forms'
means are linear in the components' variances t:

    E q = q0 + G (t - t0)

Probes go through the same filter as the trait, and give G in one of two ways.

- With a kind of probe for each component, G holds each form's mean on each kind, and t0 = 0.
- With probes of one kind that have the working model's covariance V, a filtered probe has the
  covariance P = V^-1. For two distinct ones, (a'K_c a*)(a'K_d a*) then has the mean
  G_cd = trace(K_c P K_d P). So B probes give B (B - 1) / 2 such values, however many components
  there are. Their mean forms are q0, and G's error touches only the departure from the working
  model t0. This is a step of REML's Fisher scoring.

Any linear function of the estimates is a form a'Ba, for a mix B of the K_c. For a normal trait its
variance is 2 E (u'Bv)^2, where u and v are independent copies of a. Pairs of distinct probes stand
for those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from zeroest_cli.arrays import Array

# Of the product of G's diagonal. Below it, the forms cannot tell the components apart.
_LEAST_DETERMINANT = 1e-7
# Components that the genotypes cannot tell apart get a huge variance, and not none.
_LEAST_EIGENVALUE = 1e-10
_ENTRIES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class MomentEquations:
    inverse: Array  # Of G, or NaN if it has none.
    determined: bool = True  # Whether the forms can tell the components apart.
    working: Array | float = 0.0  # t0
    working_forms: Array | float = 0.0  # q0

    @classmethod
    def of_means(cls, means: Array) -> Self:
        """`means` is (form, component): each form's mean under that component alone.

        `local` comes here a few times for every region and trait, and NumPy's wrappers would take
        several times as long as LAPACK does.
        """
        factors, pivots, singular = lapack.dgetrf(means)
        if singular:
            return cls(np.full(means.shape, np.nan), determined=False)
        swaps = sum(row != pivot for row, pivot in enumerate(pivots.tolist()))
        determinant = (-1) ** swaps * math.prod(factors.diagonal().tolist())
        inverse, _ = lapack.dgetri(factors, pivots)
        least = _LEAST_DETERMINANT * abs(math.prod(means.diagonal().tolist()))
        return cls(inverse, determined=determinant > least)

    @classmethod
    def of_information(cls, information: Array, working: Array, working_forms: Array) -> Self:
        """For the symmetric G of Fisher scoring."""
        scale = np.maximum(np.diag(information), 1e-300) ** -0.5
        values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
        vectors *= scale[:, None]
        inverse = (vectors / np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
        return cls(inverse, bool(values[0] > _LEAST_EIGENVALUE), working, working_forms)

    def solve(self, forms: Array) -> Array:
        """t. The first axis of `forms` runs over the components, and any others are kept."""
        departures = (forms - self.working_forms).reshape(len(forms), -1)
        return self.working + (self.inverse @ departures).reshape(forms.shape)

    def mix(self, contrast: Array) -> Array:
        """The weights on the forms that estimate contrast't. Each row may be a contrast."""
        return contrast @ self.inverse


def _kinds(counts: Sequence[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *counts]).tolist())]


def probe_means(grams: Array, counts: Sequence[int]) -> Array:
    """(..., kind): the mean of the diagonal over each kind of probe. The probes come first."""
    diagonal = np.diagonal(grams, axis1=-2, axis2=-1)
    return np.stack([diagonal[..., kind].mean(axis=-1, dtype=float) for kind in _kinds(counts)], -1)


def _pair_products(grams: Sequence[Array], rows: slice, columns: slice) -> Array:
    """(form, form): the mean product of two forms' entries, over pairs of distinct probes."""
    size, width = sum(map(len, grams)), columns.stop - columns.start
    total, step = np.zeros((size, size)), max(1, _ENTRIES_AT_ONCE // (size * width))
    for start in range(rows.start, rows.stop, step):
        probes = np.arange(start, min(start + step, rows.stop))
        parts = [part[:, start : probes[-1] + 1, columns] for part in grams]
        entries = np.concatenate(parts, dtype=float)
        if rows == columns:
            entries[:, probes - start, probes - columns.start] = 0
        flat = entries.reshape(size, -1)
        total += flat @ flat.T
    return total / ((rows.stop - rows.start) * (width - (rows == columns)))


@dataclass(frozen=True)
class ProbeMoments:
    """What some forms do to probes of each kind. With exact traces, the counts are infinite."""

    means: Array  # (form, kind): of u'Ku.
    products: Array  # (kind of u, kind of v, form, form): the mean of (u'Kv)(u'K*v).
    counts: tuple[float, ...]

    @classmethod
    def of(cls, grams: Sequence[Array], counts: Sequence[int], symmetric: bool = True) -> Self:
        """`grams` are as in `Forms`, with the probes in the order of their kinds."""
        means = np.concatenate([probe_means(part, counts) for part in grams])
        kinds, products = _kinds(counts), np.empty((len(counts),) * 2 + (len(means),) * 2)
        for c, d in combinations_with_replacement(range(len(kinds)), 2):
            products[c, d] = products[d, c] = _pair_products(grams, kinds[c], kinds[d])
            if c != d and not symmetric:
                products[d, c] = _pair_products(grams, kinds[d], kinds[c])
        return cls(means, products, tuple(counts))

    def mixed(self, mix: Array) -> Self:
        """For new forms, each of which is a row of `mix` times these."""
        return replace(self, means=mix @ self.means, products=mix @ self.products @ mix.T)

    @property
    def information(self) -> Array:
        """G, from probes of one kind that follow the working model.

        The inverse of a mean of N outer products is too large by N / (N - size - 1).
        """
        pairs = self.counts[0] * (self.counts[0] - 1) / 2
        return self.products[0, 0] * pairs / (pairs - len(self.means) - 1)

    def variance_terms(self, mix: Array, covariances: Array) -> Array:
        """(kind, kind) terms that add up to the variance of y'Wy, for one trait y or several.

        Block (s, t) of W is `mix[s, t]` times the forms. `covariances` is (kind, trait, trait):
        the traits' covariances C under each kind of probe. Then the term of kinds c and d is

            2 sum over s, t, u and v of C_c[s, u] C_d[t, v] E (W_st W_uv on a pair of those kinds)
        """
        kinds, traits = covariances.shape[:2]
        products = self.mixed(mix.reshape(traits**2, -1)).products
        products = products.reshape(kinds, kinds, *[traits] * 4)
        return 2 * np.einsum("cdstuv,csu,dtv->cd", products, covariances, covariances)


class CycleTraces(NamedTuple):
    """Probes of one kind show the variance 2 trace(BP BP) under the working model alone.

    A filtered trait has the covariance P + PDP, for D = the sum of (t - t0)_c K_c. That adds
    4 `three` + 2 `four` to the variance. Each is a mean over cycles of distinct probes.
    """

    three: float  # trace(BP BP DP)
    four: float  # trace(BP DP BP DP)
    information_variance: float  # That of the probes' estimate of trace(BP DP).

    @classmethod
    def of(cls, form: Array, change: Array) -> Self:
        """From B and D between the probes, each with a zero diagonal."""
        count, product, both = len(form), form @ change, (form * change).ravel()
        rows, squares = np.diag(product).astype(float), float(both @ both)
        three = float(np.vdot(product, form)) / math.perm(count, 3)
        walks = float(np.einsum("ij,ji->", product, product))
        four = (walks - 2 * rows @ rows + squares) / math.perm(count, 4)
        # The variance of a U-statistic: that of its rows' means counts each pair's own twice.
        pair = squares / math.perm(count, 2) - (rows.mean() / (count - 1)) ** 2
        variance = 4 * rows.var() / (count - 1) ** 3 - 2 * pair / math.perm(count, 2)
        return cls(three, four, max(variance, 0))
