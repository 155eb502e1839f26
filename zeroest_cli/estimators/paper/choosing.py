"""Rules that choose the set B for the selection estimator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.paper.naive import beta_squared
from zeroest_cli.estimators.paper.selection import SelectedVariants
from zeroest_cli.grm.operator import Operator

MOST_CHOSEN = 16
_NEIGHBOURS = 32
# The number of variants with no signal that are expected to pass.
_FALSE_CHOICES = 0.2


def above_largest_gap(scores: Array) -> Array:
    """The paper's rule: everything from the upper end of the widest gap in the sorted scores."""
    order = np.argsort(scores, kind="stable")
    if len(order) < 2:
        return order
    return np.sort(order[np.argmax(np.diff(scores[order])) + 1 :])


def gap_rule(matrix: Array, response: Array) -> Array:
    return above_largest_gap(beta_squared(matrix, response))


def split_in_two(samples: int, rng: np.random.Generator) -> tuple[Array, Array]:
    order = rng.permutation(samples)
    return np.sort(order[: samples // 2]), np.sort(order[samples // 2 :])


def strong_variants(chi_squares: Array) -> Array:
    """The gap rule among the top scores, and any other score that chance would hardly reach.

    The gap alone mostly finds one locus. Neighbours compete first, so that one locus's many
    proxies cannot crowd out the rest.
    """
    size = len(chi_squares)
    runs = np.pad(chi_squares, (0, -size % _NEIGHBOURS)).reshape(-1, _NEIGHBOURS)
    best = runs.argmax(axis=1) + _NEIGHBOURS * np.arange(len(runs))
    top = best[np.argsort(chi_squares[best], kind="stable")[-MOST_CHOSEN:]]
    # Many small effects inflate every score, as in genomic control.
    inflation = np.clip(np.median(chi_squares[:: 1 + size // 5000]) / chdtri(1, 0.5), 1, 2)
    threshold = inflation * chdtri(1, min(_FALSE_CHOICES / size, 0.01))
    return np.union1d(top[above_largest_gap(chi_squares[top])], top[chi_squares[top] > threshold])


@dataclass(frozen=True)
class Halves:
    """A trait's samples in two random halves, and the operator's loadings for `halved`."""

    design: Design
    samples: tuple[Array, Array]
    loadings: Array


def halved(response: Array, halves: tuple[Array, Array]) -> Array:
    """(samples, 2): the response on each half, at length one, and zero on the other."""
    vectors = np.zeros((len(response), 2), np.float32)
    for side, half in enumerate(halves):
        vectors[half, side] = response[half] / (np.linalg.norm(response[half]) or 1)
    return vectors


def choose_by_halves(
    operator: Operator, traits: Sequence[Halves], correlations_only: bool = False
) -> list[list[SelectedVariants]]:
    """For each trait, variants chosen on each half of its samples, to be evaluated on the other."""
    sets = [[strong_variants(np.square(side)) for side in trait.loadings[1]] for trait in traits]
    wanted = np.unique(np.concatenate([variants for pair in sets for variants in pair]))
    columns, held_out, excess = operator.columns(wanted)

    def part(variants: Array, samples: Array, rows: Array) -> SelectedVariants:
        at = np.searchsorted(wanted, variants)
        held = None if held_out is None else held_out[:, at]
        in_study = columns[:, at][rows]
        return SelectedVariants(variants, samples, in_study, held, excess[at], correlations_only)

    return [
        [part(pair[side], trait.samples[1 - side], trait.design.rows) for side in (0, 1)]
        for pair, trait in zip(sets, traits, strict=True)
    ]
