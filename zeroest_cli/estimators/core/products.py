"""Products with K for the columns of several designs, which share each pass over the genotypes."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design
from zeroest_cli.grm.operator import ROUGH, Later, Operator

# The covariates' columns that one pass takes.
_BASIS_COLUMNS = 128


def side_by_side(operator: Operator, blocks: Sequence[Columns]) -> tuple[Array, list[slice]]:
    """The weighted blocks in one matrix, zero outside their own samples, and each one's place."""
    edges = np.cumsum([0] + [block.vectors.shape[1] for block in blocks]).tolist()
    spans = [slice(start, stop) for start, stop in pairwise(edges)]
    stacked = np.zeros((operator.samples, edges[-1]), np.float32)
    for block, span in zip(blocks, spans, strict=True):
        rows = slice(None) if block.design.samples == operator.samples else block.design.rows
        stacked[rows, span] = block.design.restrict(block.vectors)
    return stacked, spans


def products_on_all(
    operator: Operator, blocks: Sequence[Columns], product_rtol: float = 0.0
) -> list[Array]:
    """K times each block's weighted vectors, on all of the operator's samples."""
    stacked, spans = side_by_side(operator, blocks)
    product = operator.product(stacked, product_rtol)
    return [product[:, span] for span in spans]


def products_within(
    operator: Operator, blocks: Sequence[Columns], product_rtol: float = 0.0
) -> list[Array]:
    """Each design's own K times its vectors. Nothing is projected."""
    products = products_on_all(operator, blocks, product_rtol)
    return [block.design.restrict(product) for block, product in zip(blocks, products, strict=True)]


def loadings_of(operator: Operator, blocks: Sequence[Columns]) -> Later[list[Array]]:
    """Z' times each block's weighted vectors, roughly: enough to tell where a signal lies."""
    stacked, spans = side_by_side(operator, blocks)
    loadings = operator.loadings(stacked, ROUGH)

    def result() -> list[Array]:
        whole = loadings()
        return [whole[:, span] for span in spans]

    return result


def covariate_traces(operator: Operator, designs: Sequence[Design]) -> Later[list[float]]:
    """trace(Q'KQ) for each design. It is a small correction, so a lender's will do."""
    traces = {lender.design: 0.0 for design in designs for lender in design.probed}
    pieces = [(d, start) for d in traces for start in range(0, d.rank, _BASIS_COLUMNS)]
    at_once = max(1, _BASIS_COLUMNS // max(design.rank for design in traces))

    def ask(first: int) -> tuple[Later[list[Array]], list[slice]]:
        blocks = [
            Columns(design, design.columns(start, start + _BASIS_COLUMNS))
            for design, start in pieces[first : first + at_once]
        ]
        stacked, spans = side_by_side(operator, blocks)
        return operator.forms(stacked, [], ROUGH), spans

    def borrowed(design: Design) -> float:
        per_covariate = [traces[lender] / lender.rank for lender, _ in design.probed]
        return design.rank * float(design.borrowed(per_covariate, growth=0))

    # Only the first columns wait for another's pass, as all of them may not fit in memory.
    waiting = ask(0)

    def result() -> list[float]:
        for first in range(0, len(pieces), at_once):
            forms, spans = ask(first) if first else waiting
            for (design, _), span in zip(pieces[first:], spans, strict=False):
                traces[design] += float(forms()[0][span].sum())
        return list(map(borrowed, designs))

    return cache(result)
