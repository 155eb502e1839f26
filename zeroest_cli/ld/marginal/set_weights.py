"""The weights of one set of a panel's variants, and what Q makes of them.

The weights w solve Q w = 1 within the windows. Far LD is added to their products afterwards, and
`TiltedWeights` then mixes w with two tilted copies of it to allow for that. Those three vectors are
the *candidates*.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.ld.marginal.far import FarLd

# Far LD is ignored if it would leave less than this share of the response within the windows.
_LEAST_RESPONSE_LEFT = 0.2


def candidate_weights(weights: Array, ld_scores: Array, frequency: Array) -> Array:
    """Stack the solved weights, the same tilted by LD score, and the same tilted by frequency."""
    by_ld_score = weights * np.log(np.maximum(ld_scores, 1))
    by_frequency = weights * np.sqrt(frequency)
    return np.array([weights, by_ld_score, by_frequency], np.float32)


@dataclass(frozen=True)
class NearResponses:
    """A set's weights and their products with the part of Q that lies within the windows.

    The last axis runs over consecutive variants of the panel. Those outside the set weigh nothing.
    """

    weights: Array
    ld_scores: Array  # Q 1.
    to_candidates: Array  # Q times each candidate.

    @property
    def to_weights(self) -> Array:
        """Q w, as the solved weights are the first candidate."""
        return self.to_candidates[0]

    @classmethod
    def joined(cls, pieces: Sequence[Self]) -> Self:
        return cls(
            weights=np.concatenate([piece.weights for piece in pieces]),
            ld_scores=np.concatenate([piece.ld_scores for piece in pieces]),
            to_candidates=np.concatenate([piece.to_candidates for piece in pieces], axis=1),
        )


@dataclass(frozen=True)
class SolvedSet:
    """A set whose weights are solved, before far LD is added. The arrays span the whole panel."""

    chosen: Array  # Marks the set's variants.
    frequency: Array  # Of the minor allele.
    near: NearResponses
    panel_correction: float  # What the weights would be multiplied by in an endless panel.


@dataclass(frozen=True)
class Responses:
    """A set's products with the whole of Q. The last axis of each array runs over that set."""

    frequency: Array  # Of the minor allele.
    candidates: Array
    to_candidates: Array  # Q times each candidate.
    ld_scores: Array  # Q 1.
    far_share: float  # The share of Q w that comes from beyond the windows.
    panel_correction: float

    @classmethod
    def of(cls, solved: SolvedSet, far: FarLd) -> Self:
        chosen, near = solved.chosen, solved.near
        candidates = candidate_weights(near.weights, near.ld_scores, solved.frequency)
        far_products = far.times(np.vstack([chosen, candidates]))
        far_ld_scores, far_to_candidates = far_products[0], far_products[1:]
        near_total = float(near.to_weights[chosen].sum(dtype=float))
        far_total = float(far_to_candidates[0, chosen].sum(dtype=float))
        # Strong structure can cancel all the response. The run is then unfit, but must end.
        counts_far = near_total + far_total > _LEAST_RESPONSE_LEFT * near_total
        return cls(
            frequency=solved.frequency[chosen],
            candidates=candidates[:, chosen],
            to_candidates=(near.to_candidates + counts_far * far_to_candidates)[:, chosen],
            ld_scores=(near.ld_scores + counts_far * far_ld_scores)[chosen],
            far_share=far_total / (near_total + abs(far_total)),
            panel_correction=solved.panel_correction,
        )
