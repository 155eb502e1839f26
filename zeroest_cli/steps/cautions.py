"""Marking the rows that a warning undermines."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain
from typing import TypeVar

from zeroest_cli.ledger import Notice, Scope
from zeroest_cli.results import (
    AccuracyRow,
    CorrelationRow,
    PartitionRow,
    PredictionRow,
    Result,
    Row,
    is_partition_row,
)
from zeroest_cli.spool import Mapped

Category = TypeVar("Category", bound=PartitionRow)
OfTrait = TypeVar("OfTrait", Row, PredictionRow, AccuracyRow)


def _joined(*codes: str) -> str:
    return ",".join(dict.fromkeys(filter(None, ",".join(codes).split(","))))


def with_cautions(result: Result, scopes: Mapping[Notice, Scope]) -> Result:
    """A warning keeps its `caution` only if it marked a row."""
    by_trait: dict[str | None, list[tuple[Notice, Scope | None]]] = {}
    for notice in (notice for notice in result.warnings if notice.caution):
        by_trait.setdefault(notice.trait, []).append((notice, scopes.get(notice)))
    used: set[Notice] = set()

    def marked(row: OfTrait) -> OfTrait:
        candidates = by_trait.get(None, []) + by_trait.get(row.trait, [])
        marking = [notice for notice, scope in candidates if not scope or scope(row)]
        used.update(marking)
        return replace(row, caution=_joined(*(n.code for n in marking))) if marking else row

    rows = list(map(marked, result.rows))
    predictions = [marked(row) for row in result.predictions]
    accuracy = [marked(row) for row in result.accuracy]
    regions = Mapped(lambda entry: replace(entry, row=marked(entry.row)), result.regions)
    if by_trait:  # Those are marked only as they are read, but `used` is needed now.
        for entry in result.regions:
            marked(entry.row)
    headline = {row.trait: row.caution for row in rows if row.headline}

    def marked_pair(pair: CorrelationRow) -> CorrelationRow:
        codes = _joined(headline[pair.trait1], headline[pair.trait2], pair.caution)
        return replace(pair, caution=codes)

    of_categories = [notice for notice in scopes if scopes[notice] is is_partition_row]
    used.update(of_categories)

    def marked_category(row: Category) -> Category:
        codes = (notice.code for notice in of_categories)
        return replace(row, caution=_joined(headline[row.trait], *codes, row.caution))

    if by_trait:  # A pair or a category may bring a caution of its own.
        later: Iterable[CorrelationRow | PartitionRow] = chain(
            result.correlations, result.partition, result.scan
        )
        brought = {code for row in later for code in row.caution.split(",")}
        used.update(notice for notice in scopes if notice.code in brought)
    return replace(
        result,
        rows=rows,
        regions=regions,
        predictions=predictions,
        accuracy=accuracy,
        components=[replace(row, caution=headline[row.trait]) for row in result.components],
        measures=[replace(row, caution=headline[row.trait]) for row in result.measures],
        correlations=Mapped(marked_pair, result.correlations),
        partition=Mapped(marked_category, result.partition),
        scan=Mapped(marked_category, result.scan),
        warnings=[n if n in used else replace(n, caution="") for n in result.warnings],
    )
