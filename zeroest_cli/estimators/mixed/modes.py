"""A variant's effects, turned into *modes* that the filter treats one at a time.

Let C be the effects' covariance, and O[e, f] = trace(P J_ef), where J_ef joins two records of one
individual and multiplies by their features e and f. Take L with LL' = C and L'OL = diag(c). Then
near its diagonal, mode m responds as a plain trait does under a filter of strength c_m. With equal
environments, the modes are the effects' mean and their contrasts.

So each mode takes the weights of its own c. Between two modes, a form takes the mean of theirs.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.mixed.model import MixedModel
from zeroest_cli.grm.operator import AnyWeightedGrm
from zeroest_cli.ld.weights.spec import WeightSpec

# A filter that damps a typical eigenvalue of the LD by less than this is as good as none.
_LEAST_DAMPING = 0.03


class Modes(NamedTuple):
    loadings: Array  # L
    strengths: Array  # c

    @classmethod
    def of(cls, covariance: Array, overlaps: Array) -> Self:
        root = np.linalg.cholesky(covariance)
        strengths, rotation = np.linalg.eigh(root.T @ overlaps @ root)
        return cls(root @ rotation, np.maximum(strengths, 1e-12))


class WeightedModes(NamedTuple):
    """One term's modes, and the usual weights of each."""

    modes: Modes
    specs: list[WeightSpec]

    @classmethod
    def of(cls, modes: Modes, spread: float, ld_score: float) -> Self:
        """c is rounded to a power of root two, so that modes and traits share their weights.

        `spread` and `ld_score` are as in a `WorkingModel`.
        """
        rounded = (
            2 ** (round(2 * math.log2(c)) / 2) if c * ld_score > _LEAST_DAMPING else 0.0
            for c in modes.strengths
        )
        return cls(modes, [WeightSpec(c, pairs_only=spread < 1) for c in rounded])

    def of_kind(self, absolute: bool) -> list[WeightSpec]:
        """With no filter, the two kinds of weights are the same."""
        return [spec._replace(absolute=absolute and spec.strength > 0) for spec in self.specs]


class WeightedPart(NamedTuple):
    """The modes that share some weights w. Direction z's form sums (left z)'u w z'u."""

    grm: AnyWeightedGrm
    left: Array  # (features, features)


class Weighting(NamedTuple):
    """One set of the genetic kinds' forms."""

    parts: list[list[WeightedPart]]  # For each term.
    hidden: Array  # (form, kind): what missing calls keep of a real signal from each form.

    @classmethod
    def of(
        cls,
        model: MixedModel,
        by_term: Sequence[WeightedModes],
        grms: Sequence[Mapping[WeightSpec, AnyWeightedGrm]],
        absolute: bool,
    ) -> Self:
        """Absolute weights are brought to the usual ones' size, so that no mode rules a form."""
        parts, hidden = [], np.zeros((model.genetic_kinds, model.genetic_kinds))
        for term, weighted, grm_of in zip(model.terms, by_term, grms, strict=True):
            (loadings, strengths), specs = weighted.modes, weighted.of_kind(absolute)
            inverse = np.linalg.inv(loadings)
            usual = np.array([grm_of[spec].near_response for spec in weighted.specs])
            sizes = usual / [grm_of[spec].near_response for spec in specs]
            kept = {shared: sizes * [spec == shared for spec in specs] for shared in specs}
            parts.append([WeightedPart(grm_of[s], (loadings * kept[s]) @ inverse) for s in kept])
            # As `hidden_response` has it for one mode.
            lost = usual * [1 - grm_of[spec].captured_variance_fraction for spec in specs]
            in_modes = term.directions @ inverse.T
            plain, less = ((in_modes * strengths * by) @ in_modes.T for by in (1, lost))
            hidden[np.ix_(term.kinds, term.kinds)] = plain * less
        return cls(parts, hidden)
