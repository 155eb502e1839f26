"""The components of a partition: the noise's, and one for each column of the effect model.

Those have K_d = X diag(F_d) X', so their forms are sums of the variants' scores u = X'a.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Forms, Residual, known_scores
from zeroest_cli.estimators.core.design import Columns
from zeroest_cli.estimators.core.products import side_by_side
from zeroest_cli.estimators.partition.effect_model import Candidates, EffectModel
from zeroest_cli.grm.operator import SCORED_VARIANTS, ScoredOperator

_STRETCHES, _SHORTEST_STRETCH = 100, 100
# Probes whose sums by stretch show how much those vary when no locus is large.
REFERENCE_PROBES = 32


def noise_components(samples: int, diagonal: Array) -> list[Residual]:
    """The residual variance is a constant, plus any multiple of one design's `diagonal` of K.

    So a few badly called samples cannot act through it, nor can the unequal weights of PCGC.
    """
    if not diagonal.std() > 1e-4 * diagonal.mean():
        return [Residual(samples)]
    return [Residual(samples), Residual(samples, (diagonal - diagonal.mean()) / diagonal.std())]


def add_pairs(grams: Array, columns: Array, scores: Array) -> None:
    """Add u_b' diag(column) u_c to (columns, b, c), for (variants, probes) scores."""
    members, member_scores = np.zeros(0, bool), scores
    for gram, column in zip(grams, columns, strict=True):
        # A category's columns follow one another, and are zero outside it.
        if not np.array_equal(members, column != 0):
            members = column != 0
            member_scores = scores[members]
        gram += member_scores.T @ (column[members, None] * member_scores)


def stretch_count(variants: int) -> int:
    return max(min(_STRETCHES, variants // _SHORTEST_STRETCH), 1)


@dataclass(frozen=True)
class StretchSums:
    """The sums of F u^2 in each stretch of the genome. The last column of F is a constant."""

    edges: Array
    sums: Array  # (vectors, stretches, columns + 1)

    @classmethod
    def empty(cls, variants: int, columns: int, vectors: int) -> Self:
        count = stretch_count(variants)
        edges = np.linspace(0, variants, count + 1).astype(int)
        return cls(edges, np.zeros((vectors, count, columns + 1)))

    def add(self, start: int, columns: Array, squares: Array) -> None:
        """For the variants from `start` on."""
        edges = np.clip(self.edges - start, 0, len(squares))
        for k in np.flatnonzero(np.diff(edges)):
            span = slice(edges[k], edges[k + 1])
            inside = squares[span].astype(float)
            self.sums[:, k, :-1] += inside.T @ columns[:, span].T
            self.sums[:, k, -1] += inside.sum(axis=0)


@dataclass(frozen=True)
class Categories:
    """All the effect model's components, which share one pass. Each K_d is divided by `unit`.

    `Forms.by_stretch` has a row for each trait. For probes it has their mean, and then a row for
    each of the first few. `add_pairs` may be replaced by a twin that uses several threads.
    """

    operator: ScoredOperator
    model: EffectModel | Candidates
    unit: float
    add_pairs: Callable[[Array, Array, Array], None] = add_pairs

    def _scores(self, blocks: Sequence[Columns]) -> Iterator[tuple[slice, list[Array]]]:
        """Runs of variants, with each block's scores. It takes a pass unless sweeps left them."""
        if (known := known_scores(blocks)) is None:
            stacked, spans = side_by_side(self.operator, blocks)
            for variants, scores in self.operator.scores(stacked):
                yield variants, [scores[:, span] for span in spans]
            return
        for start in range(0, self.model.variants, SCORED_VARIANTS):
            variants = slice(start, min(start + SCORED_VARIANTS, self.model.variants))
            yield variants, [scores[variants] for scores in known]

    def forms(self, traits: Sequence[Columns], probes: Sequence[Columns]) -> list[Forms]:
        model = self.model
        blocks = [*traits, *probes]
        counts = [block.vectors.shape[1] for block in probes]
        grams = [np.zeros((model.size, count, count), np.float32) for count in counts]
        rows = [block.vectors.shape[1] for block in traits]
        rows += [1 + min(count, REFERENCE_PROBES) for count in counts]
        stretches = [StretchSums.empty(model.variants, model.size, count) for count in rows]

        for variants, by_block in self._scores(blocks):
            columns = model.columns(variants)
            for k, raw in enumerate(by_block):
                scores = raw / np.float32(math.sqrt(self.unit))
                squares = np.square(scores)
                if k >= len(traits):
                    self.add_pairs(grams[k - len(traits)], columns, scores)
                    squares = np.c_[squares.mean(axis=1), squares[:, :REFERENCE_PROBES]]
                stretches[k].add(variants.start, columns, squares)

        sums = [stretch.sums for stretch in stretches]
        forms = [Forms(s[:, :, :-1].sum(axis=1).T, by_stretch=s) for s in sums[: len(traits)]]
        for gram, by_stretch in zip(grams, sums[len(traits) :], strict=True):
            values = np.diagonal(gram, axis1=1, axis2=2).astype(float)
            forms.append(Forms(values, (gram,), by_stretch))
        return forms


def on_columns(forms: Forms, columns: Array) -> Forms:
    """With the noise's components, and only these of the last one's."""
    assert forms.by_stretch is not None
    noises = len(forms.values) - (forms.by_stretch.shape[-1] - 1)
    grams = (*forms.grams[:-1], *(gram[columns] for gram in forms.grams[-1:]))
    values = forms.values[np.r_[:noises, noises + columns]]
    return Forms(values, grams, forms.by_stretch[..., np.r_[columns, -1]])
