"""What is left of each z-score once its neighbours have predicted it.

With G = (R + eI)^-1 on a block, the contrasts G z lie where LD is weakest. Noise and confounding
reach them in full, and effects much less, whichever variants carry those. G comes from one half
of the panel, and the contrasts' variances and LD scores from the other, so nothing is overfitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.marginal.far import unit_rows
from zeroest_cli.ld.windows import Segment

_RIDGE = 0.05


@dataclass(frozen=True)
class PanelContrasts:
    """The contrasts at some variants, with G from each half of the panel in turn."""

    indices: Array  # Of those variants.
    variances: Array  # (halves, variants): what each contrast's square would be with no signal.
    scaled_ld_scores: Array  # (halves, variants): its LD score times its variance.
    values: Array  # (traits, halves, variants)

    @classmethod
    def joined(cls, pieces: Sequence[Self]) -> Self:
        return cls(
            indices=np.concatenate([piece.indices for piece in pieces]),
            variances=np.concatenate([piece.variances for piece in pieces], axis=1),
            scaled_ld_scores=np.concatenate([piece.scaled_ld_scores for piece in pieces], axis=1),
            values=np.concatenate([piece.values for piece in pieces], axis=2),
        )


class _Side(NamedTuple):
    """One half of the samples, which gives G, and the other half, which tests it."""

    fitting: Array
    testing: Array


def contrasts(
    genotypes: ScaledGenotypes, segment: Segment, signed: Array, z: Array
) -> PanelContrasts:
    """Contrast the variants between a segment's margins. One that is not `signed` gets zeros."""
    calls, interior = genotypes.read().dense(), segment.inner
    variances = np.zeros((2, len(signed)), np.float32)
    scaled_ld_scores = np.zeros_like(variances)
    values = np.zeros((len(z), 2, len(signed)), np.float32)
    # A GWAS scales each variant by its true variance, which the whole panel misses by about as
    # much as it misses a half's. So G keeps the whole panel's scale, and is tested on a half's own.
    halves = [calls[:, half::2] - calls[:, half::2].mean(axis=1, keepdims=True) for half in (0, 1)]
    sides = [
        _Side(fitting=halves[k] / halves[k].shape[1] ** 0.5, testing=unit_rows(halves[1 - k]))
        for k in (0, 1)
    ]
    for window in segment.windows:
        if not interior.start <= window.start < interior.stop:
            continue
        block = window.start + np.flatnonzero(signed[window.start : window.stop])
        for half, (fitting, testing) in enumerate(sides):
            x, around = fitting[block], testing[window.span]
            inverse = _RIDGE * np.linalg.inv(x @ x.T + _RIDGE * np.eye(len(x), dtype=np.float32))
            # A variant with no carrier in a half has no correlations there.
            inverse *= (np.abs(x).max(axis=1, initial=0) > 1e-4) & testing[block].any(axis=1)
            left = inverse @ testing[block]
            variance, df = np.square(left).sum(axis=1), left.shape[1] - 1
            squares = np.square(left @ around.T).sum(axis=1)
            scores = (df * squares - variance * around.any(axis=1).sum()) / (df - 1)
            variances[half, block], scaled_ld_scores[half, block] = variance, scores
            values[:, half, block] = z[:, block] @ inverse.T
    return PanelContrasts(
        indices=segment.span.start + np.arange(interior.start, interior.stop),
        variances=variances[:, interior],
        scaled_ld_scores=scaled_ld_scores[:, interior],
        values=values[:, :, interior],
    )
