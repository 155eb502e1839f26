"""What one task computes on one segment of a panel.

A task is given the segment with its margins, and answers only for the variants between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld.marginal.near import NearLd
from zeroest_cli.ld.marginal.set_weights import NearResponses, candidate_weights
from zeroest_cli.ld.windows import Segment


def solve_sets(
    genotypes: ScaledGenotypes, segment: Segment, masks: Array, frequency: Array
) -> list[NearResponses]:
    """Solve for the weights of each set of variants that a row of `masks` marks."""
    near = NearLd(genotypes, segment.windows)
    solution = near.solve(masks)
    candidates = candidate_weights(solution.weights, solution.ld_scores, frequency)
    products = near.times(candidates.reshape(-1, masks.shape[1])).reshape(candidates.shape)
    # The copies let go of the margins.
    return [
        NearResponses(
            weights=solution.weights[number, segment.inner].copy(),
            ld_scores=solution.ld_scores[number, segment.inner].copy(),
            to_candidates=products[:, number, segment.inner].copy(),
        )
        for number in range(len(masks))
    ]


@dataclass(frozen=True)
class WeightTotals:
    """The sums of w and of Q w over a set's variants. Each array has an entry for every set."""

    weights: Array
    response: Array


def weight_per_response(totals: Sequence[WeightTotals]) -> Array:
    """Pool several segments' totals into the sum of w over the sum of Q w, for every set."""
    return np.divide(sum(part.weights for part in totals), sum(part.response for part in totals))


def totals_in_halves(genotypes: ScaledGenotypes, segment: Segment, masks: Array) -> WeightTotals:
    """Solve for the weights again in each half of the samples, and add up both halves' totals."""
    weight_totals, response_totals = np.zeros(len(masks)), np.zeros(len(masks))
    for half in (0, 1):
        near = NearLd(genotypes.take_samples(slice(half, None, 2)), segment.windows)
        weights = near.solve(masks).weights
        weight_totals += weights[:, segment.inner].sum(axis=1)
        response_totals += (near.times(weights) * masks)[:, segment.inner].sum(axis=1)
    return WeightTotals(weight_totals, response_totals)


def near_products(genotypes: ScaledGenotypes, segment: Segment, rows: Array) -> Array:
    """Multiply each row by the part of Q that lies within the windows."""
    return NearLd(genotypes, segment.windows).times(rows)[:, segment.inner]
