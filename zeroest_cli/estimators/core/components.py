"""Variance components. Each has a covariance matrix K_c, and gives A'K_c A for some columns A.

One object may stand for several components that share a pass, so the first axis of whatever it
returns runs over those.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design
from zeroest_cli.estimators.core.noise import indicators
from zeroest_cli.estimators.core.products import products_on_all, side_by_side
from zeroest_cli.estimators.core.vectors import column_dots, diagonal_forms, diagonal_gram
from zeroest_cli.grm.operator import FormedOperator


@dataclass(frozen=True)
class Forms:
    """What some components make of one block of columns A."""

    values: Array  # (components, columns): a'K_c a for each column a.
    # For probes, all of A'K_c A. The arrays are (components, columns, columns) and follow one
    # another, as joining them would copy what can be the largest array of a run.
    grams: tuple[Array, ...] = ()
    # For components that are sums over variants, how those sums fall along the genome.
    by_stretch: Array | None = None


class Component(Protocol):
    def forms(self, traits: Sequence[Columns], probes: Sequence[Columns]) -> list[Forms]:
        """For each block of `traits`, then for each of `probes`, in at most one pass."""


def measure(
    components: Sequence[Component], traits: Sequence[Columns], probes: Sequence[Columns]
) -> tuple[list[Forms], list[Forms]]:
    """All the components' forms, in their order: for the blocks of traits, and of probes."""
    by_component = [component.forms(traits, probes) for component in components]
    joined = [
        Forms(
            np.concatenate([part.values for part in parts]),
            tuple(gram for part in parts for gram in part.grams),
            next((part.by_stretch for part in parts if part.by_stretch is not None), None),
        )
        for parts in zip(*by_component, strict=True)
    ]
    return joined[: len(traits)], joined[len(traits) :]


class Product(NamedTuple):
    """K_c B on all of the study's samples, for the forms between two designs."""

    values: Array
    weighted: bool  # Whether a design's weights apply to this K_c.

    def gram(self, left: Columns) -> Array:
        """A'K_c B."""
        design = left.design
        seen = design.restrict(self.values) if self.weighted else design.take(self.values)
        return (left.vectors.T @ seen).astype(float)


def known_scores(blocks: Sequence[Columns]) -> list[Array] | None:
    """Each block's scores, if all have them."""
    scores = [block.scores for block in blocks if block.scores is not None]
    return scores if len(scores) == len(blocks) else None


def _of_gram(gram: Array) -> Forms:
    return Forms(np.diag(gram)[None], (gram[None],))


@dataclass(frozen=True)
class Genetic:
    """The variants' K, under each design's weights. With `pairs_only` its diagonal is zero.

    `variant_weights` are those that the operator has, if any.
    """

    operator: FormedOperator
    pairs_only: bool = False
    variant_weights: Array | None = None

    def mean_diagonal(self, design: Design) -> float:
        return 0.0 if self.pairs_only else float(design.diagonal(self.operator).mean())

    def _whole_forms(self, traits: Sequence[Columns], probes: Sequence[Columns]) -> list[Array]:
        """With the diagonal: the forms of each block of traits, then the probes' Gram matrices."""
        if (scores := known_scores([*traits, *probes])) is None:
            stacked, spans = side_by_side(self.operator, [*traits, *probes])
            values, *grams = self.operator.forms(stacked, spans[len(traits) :])()
            return [values[span] for span in spans[: len(traits)]] + grams
        weights = np.ones(len(scores[0])) if self.variant_weights is None else self.variant_weights
        on_traits = [diagonal_forms(part, weights) for part in scores[: len(traits)]]
        return on_traits + [diagonal_gram(part, weights) for part in scores[len(traits) :]]

    def forms(self, traits: Sequence[Columns], probes: Sequence[Columns]) -> list[Forms]:
        whole, forms = iter(self._whole_forms(traits, probes)), []
        for block, values in zip(traits, whole, strict=False):
            if self.pairs_only:
                values = values - diagonal_forms(
                    block.vectors, block.design.diagonal(self.operator)
                )
            forms.append(Forms(values[None]))
        for block, gram in zip(probes, whole, strict=True):
            if self.pairs_only:
                gram = gram - diagonal_gram(block.vectors, block.design.diagonal(self.operator))
            forms.append(_of_gram(gram))
        return forms

    def products(self, blocks: Sequence[Columns]) -> list[Product]:
        if (scores := known_scores(blocks)) is None:
            products = products_on_all(self.operator, blocks)
        else:
            edges = np.cumsum([part.shape[1] for part in scores])[:-1]
            products = np.hsplit(self.operator.product_of_scores(np.hstack(scores)), edges)
        products = list(map(np.ascontiguousarray, products))
        if self.pairs_only:
            diagonal = self.operator.diagonal.astype(np.float32)[:, None]
            for block, product in zip(blocks, products, strict=True):
                rows = block.design.rows
                product[rows] -= diagonal[rows] * block.design.restrict(block.vectors)
        return [Product(product, weighted=True) for product in products]

    def matrix(self, design: Design) -> Array:
        """Written out, for exact traces."""
        matrix = self.operator.form()[np.ix_(design.rows, design.rows)]
        if design.weights is not None:
            matrix *= np.outer(design.weights, design.weights)
        if self.pairs_only:
            np.fill_diagonal(matrix, 0)
        return matrix


@dataclass(frozen=True)
class Residual:
    """Independent noise among all of the study's `samples`. Its K is the identity.

    With a `pattern` for the samples of one design, K is diag(pattern).
    """

    samples: int
    pattern: Array | None = None

    def _diagonal(self, design: Design) -> Array:
        return np.ones(design.samples) if self.pattern is None else self.pattern

    def forms(self, traits: Sequence[Columns], probes: Sequence[Columns]) -> list[Forms]:
        values = (diagonal_forms(block.vectors, self._diagonal(block.design)) for block in traits)
        grams = (diagonal_gram(block.vectors, self._diagonal(block.design)) for block in probes)
        return [Forms(row[None]) for row in values] + list(map(_of_gram, grams))

    def products(self, blocks: Sequence[Columns]) -> list[Product]:
        products = []
        for block in blocks:
            design, vectors = block.design, block.vectors
            product = np.zeros((self.samples, vectors.shape[1]), vectors.dtype)
            product[design.rows] = self._diagonal(design).astype(vectors.dtype)[:, None] * vectors
            products.append(Product(product, weighted=False))
        return products


@dataclass(frozen=True, eq=False)
class Factor:
    """Effects that the records of a level share, as those of a cage do. Its K is FF'.

    `levels` numbers those of all the study's records, from zero.
    """

    name: str
    levels: Array

    @property
    def level_count(self) -> int:
        return int(self.levels.max()) + 1

    def sizes(self, rows: Array) -> Array:
        """Of all the levels, among these records."""
        return np.bincount(self.levels[rows], minlength=self.level_count)

    def _sums(self, block: Columns) -> Array:
        return indicators(self.levels[block.design.rows]).T @ block.vectors

    def forms(self, traits: Sequence[Columns], probes: Sequence[Columns]) -> list[Forms]:
        values = (column_dots(sums, sums) for sums in map(self._sums, traits))
        grams = (diagonal_gram(sums, np.ones(len(sums))) for sums in map(self._sums, probes))
        return [Forms(row[None]) for row in values] + list(map(_of_gram, grams))

    def products(self, blocks: Sequence[Columns]) -> list[Product]:
        products = []
        for sums in map(self._sums, blocks):
            on_all_levels = np.pad(sums, [(0, self.level_count - len(sums)), (0, 0)])
            products.append(Product(on_all_levels[self.levels], weighted=False))
        return products
