"""A sweep's regression where a variant has several effects, and an individual several records."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design
from zeroest_cli.estimators.core.sweeps import Regression
from zeroest_cli.estimators.mixed.effects import Slab, summing
from zeroest_cli.estimators.mixed.model import MixedModel
from zeroest_cli.estimators.mixed.modes import Modes


def overlaps_of(model: MixedModel, filtered: Array) -> list[Array]:
    """Each term's O, from probes that have the covariance P."""
    overlaps = []
    for term in model.terms:
        sums = summing(model, term.features) @ filtered
        by_feature = sums.reshape(model.samples, -1, sums.shape[1]).transpose(1, 0, 2)
        flat = by_feature.reshape(len(by_feature), -1).astype(float)
        overlaps.append(flat @ flat.T / sums.shape[1])
    return overlaps


class Filter:
    """A working model as the sweeps take it. The loadings hold the variances, so the ridge is 1.

    `variants` and `overlaps` have each term's number of those, and its O.
    """

    def __init__(
        self, model: MixedModel, working: Array, variants: Sequence[int], overlaps: Sequence[Array]
    ) -> None:
        self.model, self.working, self.noise = model, working, model.noise(working)
        self.everyone = Design(np.arange(model.samples), np.zeros((model.samples, 0)))
        self.slabs, self.strengths, self.sums = list[Slab](), [], []
        for term, count, overlap in zip(model.terms, variants, overlaps, strict=True):
            modes = Modes.of(term.covariance(model.ties @ working), overlap)
            self.slabs.append(Slab(self.slabs[-1].stop if self.slabs else 0, count, modes.loadings))
            # Each strength costs every block a factorisation, so few should differ.
            self.strengths.append(2.0 ** np.rint(np.log2(modes.strengths)))
            self.sums.append(summing(model, term.features @ modes.loadings))
        self.least_length = model.noise(working, with_genetic=True).precision / self.noise.precision

    def without(self, records: Array) -> "Filter":
        """With the records of this mask held out."""
        fold = copy(self)
        fold.noise = self.noise.without(records)
        return fold


class MixedRegression(Regression):
    def __init__(self, responses: Array, working_filter: Filter) -> None:
        columns = Columns(working_filter.model.design, responses)
        super().__init__(columns, working_filter.slabs[-1].stop, 1.0, working_filter.noise)
        self.filter = working_filter

    def rows(self, coding: int, variants: Array) -> Array:
        slab = self.filter.slabs[coding]
        return (slab.start + slab.modes * variants[:, None] + np.arange(slab.modes)).ravel()

    def strengths(self, coding: int, usual: float) -> Array:
        return np.repeat(self.filter.strengths[coding], self.effects.shape[1])

    def on_samples(self, coding: int, vectors: Array) -> Columns:
        everyone = self.filter.everyone
        return Columns(everyone, (self.filter.sums[coding] @ vectors).reshape(everyone.samples, -1))

    def on_records(self, coding: int, on_all: Array) -> Array:
        return self.filter.sums[coding].T @ on_all.reshape(-1, self.effects.shape[1])

    def least_length(self, strength: float) -> float:
        return self.filter.least_length

    @property
    def columns(self) -> Columns:
        """V^-1 r so far, with its scores."""
        return Columns(self.design, self.residuals, self.effects)

    def carry_over(self, responses: Array, working_filter: Filter, scale: float = 1.0) -> None:
        """Go on under another filter, from the variants' effects so far times `scale`."""
        fitted = self.noise.times(self.responses - self.residuals) * np.float32(scale)
        for old, new in zip(self.filter.slabs, working_filter.slabs, strict=True):
            change = (scale * np.linalg.solve(new.loadings, old.loadings)).astype(np.float32)
            effects = old.of(self.effects)
            effects[:] = np.tensordot(change, effects, (1, 1)).transpose(1, 0, 2)
        self.filter, self.noise = working_filter, working_filter.noise
        self.responses = self.noise.solve(responses)
        self.residuals = self.responses - self.noise.solve(fitted)
