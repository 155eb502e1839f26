"""What is left of each z-score once its neighbours have predicted it.

With G = (R + eI)^-1 on a block, the contrasts G z lie where LD is weakest. Noise and confounding
reach them in full, and effects much less, whichever variants carry those. G comes from one half
of the panel, and the contrasts' variances and LD scores from the other, so nothing is overfitted.
"""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.marginal.far import unit_rows
from zeroest_cli.ld.windows import Window

MOST_SAMPLES = 1000
_RIDGE = 0.05


def contrasts(
    genotypes: ScaledGenotypes, windows: Sequence[Window], own: slice, signed: Array, z: Array
) -> Array:
    """(2 + traits, halves, variants): variances, those times the LD scores, then the contrasts.

    A variant that is not `signed` gets zeros.
    """
    both, found = genotypes.read().dense(), np.zeros((2 + len(z), 2, len(signed)), np.float32)
    # A GWAS scales each variant by its true variance, which the whole panel misses by about as
    # much as it misses a half's. So G keeps the whole panel's scale, and is tested on a half's own.
    halves = [both[:, half::2] - both[:, half::2].mean(axis=1, keepdims=True) for half in (0, 1)]
    sides = [(halves[k] / halves[k].shape[1] ** 0.5, unit_rows(halves[1 - k])) for k in (0, 1)]
    for window in (each for each in windows if own.start <= each.start < own.stop):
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
            found[:, half, block] = [variance, scores, *(z[:, block] @ inverse.T)]
    return found[:, :, own]
