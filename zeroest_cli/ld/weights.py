"""One weight per variant, such that the filtered scores count every variant's signal alike.

The scores are u = X'V^-1 r. Near the diagonal, X'V^-1 X is proportional to T = S (I + cS)^-1, for
the LD matrix S and the filter's strength c. An effect on variant j adds

    T_jk^2 - nu_j nu_k / N   to u_k^2, and   nu_j = T_jj - c sum of T_jk^2   to |V^-1 r|^2,

where the term in 1 / N is what chance adds to T_jk^2 in N samples. The weights make the first,
summed over k, equal to the second: Q w = nu. At c = 0 that is the aim of LDAK's weights (Speed et
al. 2012, doi:10.1016/j.ajhg.2012.10.010): squared correlations times w are one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.band import Band
from zeroest_cli.ld.windows import Window

_ROUNDS = 60
# Chance can make an entry of Q w negative, so it is held to this share of its own term.
_LEAST_OF_OWN = 0.9
# A variant that the covariates explain would otherwise get a weight that magnifies rounding.
_LEAST_VARIANCE = 0.01


class LdSamples(NamedTuple):
    """Samples that show the LD, and an orthonormal basis of what is projected out of them."""

    genotypes: ScaledGenotypes
    basis: Array


@dataclass(frozen=True)
class StudyVariants:
    """What the weights must know of the variants as the study has them."""

    variance: Array
    missing_rate: Array
    # A sample's product with itself is left out of the forms, and takes this share of a signal.
    own_share: Array

    @classmethod
    def of(cls, study: ScaledGenotypes, kurtosis: Array) -> Self:
        added = study.imputation_variance
        own = np.minimum((kurtosis + 2) * (1 + added) / study.source.samples, 0.5)
        return cls(study.sd**2 * (1 + added), added / (1 + added), own)

    def take(self, variants: slice) -> Self:
        return type(self)(*(values[variants] for values in vars(self).values()))


class _WindowLd:
    """S in any window of a segment, net of the covariates and with the study's own variances."""

    def __init__(
        self, samples: Sequence[LdSamples], windows: Sequence[Window], study: StudyVariants
    ) -> None:
        groups = [group.genotypes for group in samples]
        self._band = Band(groups, [window.span for window in windows], np.float32)
        self._loadings = np.hstack([g.read().transpose_product(basis) for g, basis in samples])
        count = sum(group.source.samples for group in groups)
        self.residual_df = max(count - self._loadings.shape[1], 1)
        # Missing calls add to the diagonal alone, and these samples may miss more or fewer.
        raw = self._band.diagonal()
        added = sum(g.source.samples * g.imputation_variance for g in groups) / count
        ratio = np.minimum((1 + added) * (1 - study.missing_rate), 1)
        squares = np.divide(study.variance * ratio, raw, out=np.zeros_like(added), where=raw > 0)
        self._scale = np.sqrt(squares * count / self.residual_df).astype(np.float32)
        explained = squares * np.square(self._loadings).sum(axis=1)
        left = (study.variance - explained) * count / self.residual_df
        self._diagonal = np.maximum(left, _LEAST_VARIANCE * study.variance)

    def within(self, span: slice) -> Array:
        lower, loadings = np.tril(self._band.lower(span)), self._loadings[span]
        matrix = lower + lower.T - loadings @ loadings.T
        matrix *= self._scale[span]
        matrix *= self._scale[span, None]
        np.fill_diagonal(matrix, self._diagonal[span])
        return matrix


def _filtered_rows(ld: Array, own: slice, c: float) -> tuple[Array, Array, Array]:
    """For the rows `own` of T: their squares off the diagonal, T_jj and nu.

    With G = (I + cS)^-1, T = (I - G) / c. Its diagonal is taken from G S, which does not cancel.
    """
    places = np.arange(own.stop - own.start), np.arange(own.start, own.stop)
    if c:
        # Above one, nu is a small difference of large terms.
        system = np.multiply(ld, c, dtype=np.float32 if c < 1 else float).T
        system[np.diag_indices_from(system)] += 1
        factor = cho_factor(system, lower=True, overwrite_a=True, check_finite=False)
        unit = np.eye(len(ld), len(places[0]), -own.start, system.dtype, order="F")
        inverse = cho_solve(factor, unit, overwrite_b=True, check_finite=False).T
        rows, diagonal = inverse / c, np.einsum("ij,ij->i", inverse, ld[own], dtype=float)
    else:
        rows, diagonal = ld[own], ld[places[1], places[1]].astype(float)
    squares = np.square(rows)
    squares[places] = 0
    nu = diagonal - c * (diagonal**2 + squares.sum(axis=1, dtype=float))
    return squares.astype(np.float32, copy=False), diagonal, np.maximum(nu, 1e-6 * diagonal)


class _Responses:
    """Q and nu on one segment, for effects on the calls as seen and on the complete genotypes.

    Missing calls add noise of variance E to a variant, and effects act on the variant without it.
    Its row of T becomes (1 + cE) T_j - E e_j, and its nu becomes (1 + cE)^2 nu - E (1 + cE).
    """

    def __init__(
        self, ld: _WindowLd, windows: Sequence[Window], study: StudyVariants, c: float
    ) -> None:
        parts = [_filtered_rows(ld.within(window.span), window.own, c) for window in windows]
        self._squares = [squares for squares, _, _ in parts]
        self._spans = np.array([(w.first, w.last, w.stop - w.start) for w in windows]).T
        self._samples, self._kept = ld.residual_df, 1 - study.own_share
        diagonal, nu = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        # The noise cannot exceed what the covariates and the neighbours leave of the variant.
        noise = np.minimum(study.variance * study.missing_rate, 0.9 * nu / (1 - c * nu).clip(1e-9))
        gain = 1 + c * noise
        self.seen = np.ones_like(gain), diagonal, nu
        self.complete = gain, gain * diagonal - noise, gain * (gain * nu - noise)

    def times(self, kind: tuple[Array, Array, Array], weights: Array) -> Array:
        """Q w, for `seen` or `complete`."""
        (gain, diagonal, nu), (firsts, lasts, sizes) = kind, self._spans
        single = weights.astype(np.float32)
        parts = zip(self._squares, firsts, lasts, strict=True)
        near = np.concatenate([squares @ single[first:last] for squares, first, last in parts])
        running = np.concatenate([[0], np.cumsum(self.seen[2] * weights)])
        chance = nu * np.repeat(running[lasts] - running[firsts], sizes) / self._samples
        return self._kept * (gain**2 * near + diagonal**2 * weights - chance)

    def solve(self) -> Array:
        """Q w = nu with w >= 0, by multiplicative updates. Where w nears zero, Q w stays above."""
        _, diagonal, nu = self.complete
        weights, floor = np.ones(len(nu)), _LEAST_OF_OWN * self._kept * diagonal**2
        for _ in range(_ROUNDS):
            weights *= nu / np.maximum(self.times(self.complete, weights), floor * weights)
            # Denormal numbers would slow every later product.
            weights = np.maximum(weights, 1e-12)
        return weights


def fit_weights(
    samples: Sequence[LdSamples],
    windows: Sequence[Window],
    study: StudyVariants,
    strengths: Sequence[float],
    own: slice,
) -> list[tuple[Array, Array]]:
    """For each c, the weights of a segment's `own` variants, and four sums over them.

    The sums are those of Q w and nu: first for complete genotypes, then for the calls as seen.
    """
    ld = _WindowLd(samples, windows, study)

    def fit(c: float) -> tuple[Array, Array]:
        found = _Responses(ld, windows, study, c)
        weights = found.solve()
        sides = [(found.times(kind, weights), kind[2]) for kind in (found.complete, found.seen)]
        return weights[own].astype(np.float32), np.array(sides)[:, :, own].sum(axis=2).ravel()

    return [fit(c) for c in strengths]
