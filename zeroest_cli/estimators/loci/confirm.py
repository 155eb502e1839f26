"""Which shortlisted variants are large loci, and their effects, under the trait's own filter.

The effects b are those of generalised least squares, so they are independent of the rest,
r - Xb. The weighted estimator gives no variant's signal to sigma2. So it finds the same sigma2 in
the rest as in the whole trait, on average, but without the noise that the loci added.

Ordinary least squares would not do. Among relatives it takes the polygenic signal along X too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Shortlist
from zeroest_cli.estimators.core.vectors import excess_kurtosis

LEAST_SHARE = 0.05  # Of the variance that the other loci leave.
# If a variant is no locus, its share belongs to the polygenic signal that it is tested against.
# With none of it there, ancestry often passes for a locus, and with all of it few loci are found.
_SHARE_IN_NULL = 0.5
_LEAST_LEFT = 1e-9


@dataclass(frozen=True, eq=False)
class LargeLoci:
    """Of a response of variance one. `rivals` has the variants that could stand in for each."""

    variants: Array
    effects: Array
    shares: Array  # They add up to the variance of Xb.
    left: float  # That of r - Xb. Among relatives the two can covary, and need not add up to one.
    imputation_variance: Array
    rivals: Sequence[Array]
    p: float  # That of the strongest, times the number of variants.

    @property
    def whole_shares(self) -> Array:
        """With the part of each locus that its missing calls hide, and so leave in the rest."""
        return self.shares * (1 + self.imputation_variance)

    @property
    def hidden(self) -> float:
        return float(self.shares @ self.imputation_variance)

    def only(self, chosen: Array, columns: Array, response: Array, residual_df: int) -> Self:
        """If the others stay in the trait. `columns` are those of the chosen ones."""
        effects = self.effects[chosen]
        shares, left = _variances(columns, effects, response, residual_df)
        return replace(
            self,
            variants=self.variants[chosen],
            effects=effects,
            shares=shares,
            left=left,
            imputation_variance=self.imputation_variance[chosen],
            rivals=[self.rivals[k] for k in chosen],
        )


class Confirmed(NamedTuple):
    loci: LargeLoci
    mix: Array  # Of the shortlist's `rest` and its columns. It gives r - Xb.
    kurtosis: float  # Of the whole trait.


def _variances(
    columns: Array, effects: Array, response: Array, residual_df: int
) -> tuple[Array, float]:
    """`LargeLoci.shares` and `left`."""
    values = columns @ effects
    left = float(np.square(response - values).sum()) / residual_df
    return effects * (values @ columns) / residual_df, max(left, _LEAST_LEFT)


def _is_near_normal(residuals: Array) -> bool:
    skewness = np.mean(residuals**3) / max(np.mean(residuals**2) ** 1.5, 1e-300)
    return bool(skewness**2 + max(excess_kurtosis(residuals), 0) < 1)


def _among_carriers(squares: Array, contrasts: Array) -> Array:
    """For each variant: the mean square of the samples that its effect rests on, over all."""
    weighted = np.sum(squares * contrasts, axis=0) / contrasts.sum(axis=0)
    return np.maximum(weighted / np.maximum(squares.mean(axis=0), _LEAST_LEFT), 1)


class _Tests(NamedTuple):
    effects: Array
    chi_squares: Array  # For the p-value.
    cautious_chi_squares: Array  # For the choice.
    shares_of_left: Array


def _test(
    response: Array,
    columns: Array,
    filtered: Array,
    scores: Array,
    h: float,
    noise: float,
    residual_df: int,
) -> _Tests:
    """`filtered` is V^-1 X and `scores` X'V^-1 r, for V = hA + 1 - h. `noise` is about sigma2.

    h is only near the truth, so the errors of b = C'r take the variances that the rest shows:
    t C'AC + sigma2 C'C, where C'VC is the inverse of the information.
    """
    information = columns.T @ filtered
    inverse = np.linalg.inv((information + information.T) / 2)
    effects, contrasts = inverse @ scores, np.square(filtered @ inverse)
    residuals: Array = response - columns @ effects
    left = max(float(residuals @ residuals) / residual_df, _LEAST_LEFT)
    on_noise = contrasts.sum(axis=0)
    on_signal = np.maximum(np.diag(inverse) - (1 - h) * on_noise, 0) / h
    noise = min(noise, left)
    if_normal = np.maximum((left - noise) * on_signal + noise * on_noise, 1e-300)
    # A few outliers that carry a rare allele would otherwise make it a locus.
    variances = if_normal * _among_carriers(np.square(residuals)[:, None], contrasts)
    alone = effects**2 / np.diag(np.linalg.inv(columns.T @ columns)) / residual_df
    cautious = effects**2 / (variances + _SHARE_IN_NULL * alone * on_signal)
    if not _is_near_normal(residuals):
        # A few carriers are all cases far more often than a normal tail says. Their residuals
        # hide that, so the p-value takes those that there would be with no effect.
        with_no_effect = np.square(residuals[:, None] + columns * effects)
        variances = np.maximum(variances, if_normal * _among_carriers(with_no_effect, contrasts))
    return _Tests(effects, effects**2 / variances, cautious, alone / (alone + left))


def confirm(
    shortlist: Shortlist, filtered: Array, h: float, rest_h2: float, residual_df: int
) -> Confirmed | None:
    """`filtered` is V^-1 times the shortlist's `rest` and its columns. `rest_h2` is REML's.

    The weakest variant is dropped until all pass the Bonferroni bound and explain enough.
    """
    response, columns = shortlist.response, shortlist.columns.astype(float)
    filtered, size = filtered.astype(float), shortlist.size_of_rest
    scores = columns.T @ (filtered @ np.r_[size, shortlist.effects])
    noise = size**2 * (1 - float(np.clip(np.nan_to_num(rest_h2), 0, 0.99)))
    kept = np.arange(columns.shape[1])
    while len(kept):
        tests = _test(
            response, columns[:, kept], filtered[:, 1 + kept], scores[kept], h, noise, residual_df
        )
        margins = np.minimum(
            tests.cautious_chi_squares / shortlist.bound, tests.shares_of_left / LEAST_SHARE
        )
        if margins.min() >= 1:
            break
        kept = np.delete(kept, margins.argmin())
    if not len(kept):
        return None

    # The bound has the tail 0.05 / variants.
    p = 0.05 * float(chdtrc(1, tests.chi_squares.max()) / chdtrc(1, shortlist.bound))
    loci = LargeLoci(
        shortlist.variants[kept],
        tests.effects,
        *_variances(columns[:, kept], tests.effects, response, residual_df),
        shortlist.imputation_variance[kept],
        [shortlist.rivals[k] for k in kept],
        p,
    )
    mix = np.r_[size, shortlist.effects]
    mix[1 + kept] -= tests.effects
    return Confirmed(loci, mix, excess_kurtosis(response))
