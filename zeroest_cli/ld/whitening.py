"""The banded factor L, such that Z = X L' has nearly uncorrelated columns.

With S the reference's covariance of a block and its context, the block's rows of
chol(S + ridge)^-1 turn [context, block] into the whitened block. That a whitened K frees h2 from
the architecture is due to Ma and Dicker (arXiv:1901.02936).
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.band import Band, LdBlock
from zeroest_cli.ld.factor import Banded


def fit_factor(groups: list[ScaledGenotypes], blocks: Sequence[LdBlock], ridge: Array) -> Banded:
    """Fit the blocks' rows of L on all the groups' samples, each group centred on its own."""
    band, rows = Band(groups, [block.span for block in blocks]), []
    for block in blocks:
        covariance = band.lower(block.span) / sum(group.source.samples for group in groups)
        covariance[np.diag_indices_from(covariance)] += ridge[block.span]
        try:
            lower = np.linalg.cholesky(covariance).astype(np.float32)  # Reads the lower triangle.
        except np.linalg.LinAlgError as error:
            message = "The reference's LD matrix is singular at this ridge. Raise --ld-ridge."
            raise InputError(message) from error
        last = np.eye(len(lower), block.stop - block.start, block.first - block.start, np.float32)
        rows.append(solve_triangular(lower, last, trans="T", lower=True, check_finite=False).T)
    return Banded(blocks, rows)
