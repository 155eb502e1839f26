"""The genetic kinds of a mixed model, as one `Component` whose forms come from swept effects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Forms
from zeroest_cli.estimators.core.design import Columns
from zeroest_cli.estimators.mixed.model import MixedModel
from zeroest_cli.estimators.mixed.modes import WeightedPart, Weighting

_ENTRIES_AT_ONCE = 1 << 19


def summing(model: MixedModel, factors: Array) -> Any:
    """A sparse matrix that adds up each individual's records, once for each column of factors.

    Its product has a row for each sample and column, sample by sample.
    """
    from scipy.sparse import csr_array

    records, columns = np.nonzero(factors)
    rows = model.individuals[records] * factors.shape[1] + columns
    shape = model.samples * factors.shape[1], len(factors)
    return csr_array((factors[records, columns].astype(np.float32), (rows, records)), shape)


def directed_grams(values: Array, right: Array, lefts: Sequence[tuple[Array, Array]] = ()) -> Array:
    """(directions, columns, columns), for `values` u of the shape (rows, features, columns).

    Each sums (z'u)(z'u) over the rows, for a row z of `right`. With `lefts`, the first factor is
    the sum of w y'u over their weights w and directions y, and the result is made symmetric.
    """
    count, features, columns = values.shape
    grams = np.zeros((len(right), columns, columns))
    step = max(_ENTRIES_AT_ONCE // (len(right) * columns), 1)
    for start in range(0, count, step):
        rows = slice(start, start + step)
        by_feature = values[rows].transpose(1, 0, 2).reshape(features, -1)
        shape = len(right), -1, columns
        second = first = (right.astype(np.float32) @ by_feature).reshape(shape)
        if lefts:
            first = np.zeros_like(second)
        for weights, left in lefts:
            directed = (left.astype(np.float32) @ by_feature).reshape(shape)
            first += weights[rows, None].astype(np.float32) * directed
        grams += first.transpose(0, 2, 1) @ second
    return (grams + grams.transpose(0, 2, 1)) / 2


class Slab(NamedTuple):
    """One term's rows of a regression's effects: variant by variant, and in each, mode by mode."""

    start: int
    variants: int
    loadings: Array  # Of its modes.

    @property
    def modes(self) -> int:
        return len(self.loadings)

    @property
    def stop(self) -> int:
        return self.start + self.variants * self.modes

    def of(self, effects: Array) -> Array:
        """A view, as (variants, modes, columns)."""
        return effects[self.start : self.stop].reshape(self.variants, self.modes, -1)


@dataclass(frozen=True)
class GeneticKinds:
    """At a ridge of one, the modes' effects are their scores. The forms may have a `weighting`."""

    model: MixedModel
    slabs: Sequence[Slab]
    weighting: Weighting | None = None

    def _by_term(self, block: Columns) -> Iterator[Array]:
        assert block.scores is not None
        for number, (term, slab) in enumerate(zip(self.model.terms, self.slabs, strict=True)):
            parts: list[WeightedPart] = self.weighting.parts[number] if self.weighting else []
            to_modes = np.linalg.inv(slab.loadings).T
            lefts = [(part.grm.weights, term.directions @ part.left.T @ to_modes) for part in parts]
            grams = directed_grams(slab.of(block.scores), term.directions @ to_modes, lefts)
            if parts and parts[0].grm.spec.pairs_only:
                sums = summing(self.model, term.features) @ block.vectors
                own = [(p.grm.operator.diagonal, term.directions @ p.left.T) for p in parts]
                by_sample = sums.reshape(self.model.samples, slab.modes, -1)
                grams -= directed_grams(by_sample, term.directions, own)
            yield grams

    def _grams(self, block: Columns) -> Array:
        kinds = np.concatenate([term.kinds for term in self.model.terms])
        return np.concatenate(list(self._by_term(block)))[np.argsort(kinds)]

    def forms(self, traits: Sequence[Columns], probes: Sequence[Columns]) -> list[Forms]:
        grams = map(self._grams, [*traits, *probes])
        return [Forms(np.diagonal(gram, axis1=1, axis2=2), (gram,)) for gram in grams]
