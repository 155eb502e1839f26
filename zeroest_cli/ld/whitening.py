"""The banded factor L, such that Z = X L' has nearly uncorrelated columns.

With S the reference's covariance of a block and its context, the block's rows of
chol(S + ridge)^-1 turn [context, block] into the whitened block. That a whitened K frees h2 from
the architecture is due to Ma and Dicker (arXiv:1901.02936).
"""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld import cholesky
from zeroest_cli.ld.band import Band, LdBlock


def whitening_rows(
    groups: list[ScaledGenotypes], blocks: Sequence[LdBlock], ridge: Array
) -> list[Array]:
    """Fit the blocks' rows of L on all the groups' samples, each group centred on its own."""
    band, rows = Band([block.span for block in blocks]), []
    for group in groups:
        band.add(group.read(compact=True))
    for block in blocks:
        size, count = block.stop - block.first, block.stop - block.start
        covariance = np.zeros((size, size))
        band.copy(block.span, block.span, covariance, 1 / sum(g.source.samples for g in groups))
        covariance[np.diag_indices(size)] += ridge[block.span]
        try:
            rows.append(cholesky.last_columns_of_root(covariance, count).T.astype(np.float32))
        except np.linalg.LinAlgError as error:
            message = "The reference's LD matrix is singular at this ridge. Raise --ld-ridge."
            raise InputError(message) from error
    return rows
