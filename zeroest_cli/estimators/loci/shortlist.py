"""The variants that may be large loci, chosen before any trait is filtered.

The choice is by forward selection under a rough filter, which knows only the leading principal
components. That keeps ancestry from passing for a locus, and needs no pass of its own. It is a
little looser than `confirm.py`, which has the last word.
"""

from collections.abc import Sequence
from functools import cache
from typing import Self

import numpy as np
from scipy.special import chdtri

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, Shortlist
from zeroest_cli.estimators.core.pca import LeadingPcs

MOST_LOCI = 15
_LEAST_SHARE = 0.04  # Of the variance that the other loci leave.
# The scores' sizes are known only roughly, and later loci need less, as less is left.
_FIRST_SCORE, _LEAST_SCORE = 0.5, 0.125
# One wide peak must not fill the list, so half of it is for the best of each run of this length.
_RUN = 32
# A variant must keep this much of its variance after the covariates, and then after the loci.
_LEAST_AFTER_COVARIATES, _LEAST_AFTER_LOCI = 0.05, 0.2
_ROUNDING = 1e-4
# A variant whose chi-square is this near to the lead's could well be the causal one.
_RIVAL_WITHIN = 10


def bonferroni_bound(variants: int) -> float:
    """The chi-square that has a 5% chance among this many tests."""
    return float(chdtri(1, 0.05 / variants))


class RoughFilter:
    """W = V^-1 for V = I + U diag(gains) U'. It is REML's at h = 1/2, along the components."""

    def __init__(self, vectors: Array, gains: Array) -> None:
        self.vectors, self.gains = vectors.astype(np.float32), gains.astype(np.float32)

    @classmethod
    def of(cls, pcs: LeadingPcs | None, samples: int) -> Self:
        """With no components, W is the identity."""
        if pcs is None:
            return cls(np.zeros((samples, 0)), np.zeros(0))
        return cls(pcs.vectors, np.maximum(pcs.values - 1, 0) / 2)

    def within(self, design: Design) -> Self:
        scaled = design.project(design.take(self.vectors)) * np.sqrt(self.gains)
        vectors, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
        return type(self)(vectors, lengths**2)

    def times(self, columns: Array, power: float) -> Array:
        """W to this power, times the columns."""
        removed = 1 - (1 + self.gains) ** -power
        return columns - self.vectors @ (removed[:, None] * (self.vectors.T @ columns))

    def share_kept(self, loadings: Array) -> Array:
        """x'Wx / x'x for each standardised variant, from its (components, variants) loadings."""
        removed = (self.gains / (1 + self.gains)) @ np.square(loadings) / len(self.vectors)
        return np.maximum(1 - removed, 1 / (1 + self.gains.max(initial=0)))


def _least_share(bound: float, residual_df: int) -> float:
    return max(_LEAST_SHARE, bound / (residual_df + bound))


def _largest(values: Array, count: int) -> Array:
    return np.argsort(-values, kind="stable")[:count]


def candidates(shares: Array, residual_df: int, count: int) -> Array:
    """Up to `count` variants, given the share of the filtered trait that each explains alone."""
    least = _least_share(bonferroni_bound(len(shares)), residual_df)
    if shares.max() < _FIRST_SCORE * least:
        return np.zeros(0, int)
    strong = np.flatnonzero(shares >= _LEAST_SCORE * least)
    strong = strong[_largest(shares[strong], len(strong))]
    leads = strong[np.sort(np.unique(strong // _RUN, return_index=True)[1])][: count // 2]
    return np.sort(np.r_[leads, strong[~np.isin(strong, leads)][: count - len(leads)]])


class _LeastSquares:
    """Of a response on a few of many columns."""

    def __init__(self, columns: Array, response: Array) -> None:
        self._scores, self.total = (response @ columns).astype(float), float(response @ response)
        self._squares = np.einsum("ij,ij->j", columns, columns, dtype=float)
        self._cross = cache(lambda column: (columns[:, column] @ columns).astype(float))

    def _crosses(self, chosen: Sequence[int]) -> Array:
        return np.array([self._cross(k) for k in chosen]).reshape(len(chosen), len(self._scores))

    def effects(self, chosen: list[int]) -> Array:
        return np.linalg.solve(self._crosses(chosen)[:, chosen], self._scores[chosen])

    def gains(self, chosen: list[int]) -> tuple[Array, float]:
        """What each column would explain after the chosen ones, and what those leave."""
        crosses, effects = self._crosses(chosen), self.effects(chosen)
        explained = np.sum(crosses * np.linalg.solve(crosses[:, chosen], crosses), axis=0)
        scores, squares = self._scores - effects @ crosses, self._squares - explained
        is_new = squares > _LEAST_AFTER_LOCI * self._squares
        gains = np.where(is_new, scores**2 / np.maximum(squares, 1e-30), 0)
        return gains, self.total - float(effects @ self._scores[chosen])


def _best(gains: Array) -> int:
    """The first among copies, whatever rounding did to them."""
    return int(np.argmax(gains >= (1 - _ROUNDING) * gains.max()))


def _forward(fit: _LeastSquares, least_share: float) -> list[int]:
    chosen = list[int]()
    while len(chosen) < MOST_LOCI:
        gains, left = fit.gains(chosen)
        if left < _ROUNDING * fit.total or gains.max() < least_share * left:
            break
        chosen.append(_best(gains))
    return chosen


def shortlist(
    design: Design,
    response: Array,
    rough: RoughFilter,
    variants: Array,
    columns: Array,
    imputation_variance: Array,
    bound: float,
) -> Shortlist | None:
    """From some candidate `variants`, whose `columns` of X are on the design's samples."""
    columns = design.project(columns)
    usable = np.einsum("ij,ij->j", columns, columns) > _LEAST_AFTER_COVARIATES * design.samples
    if not usable.any():
        return None
    variants, columns, df = variants[usable], columns[:, usable], design.residual_df
    whitened = rough.times(response[:, None].astype(np.float32), 0.5)[:, 0]
    fit = _LeastSquares(rough.times(columns, 0.5), whitened)
    if not (chosen := _forward(fit, _least_share(bound, df))):
        return None

    # The first leads were chosen in the noise of the later loci, so each is chosen again.
    rivals = []
    for place in range(len(chosen)):
        gains, left = fit.gains(chosen[:place] + chosen[place + 1 :])
        if gains.max() > gains[chosen[place]] > 0:
            chosen[place] = _best(gains)
        noise = max(left - gains.max(), _ROUNDING * fit.total) / df
        rivals.append(variants[gains >= gains[chosen[place]] - _RIVAL_WITHIN * noise])
    return Shortlist(
        response,
        variants[chosen],
        np.ascontiguousarray(columns[:, chosen]),
        fit.effects(chosen),
        imputation_variance[usable][chosen],
        rivals,
        bound,
    )
