"""Marking the rows that a warning undermines."""

from collections.abc import Mapping
from dataclasses import replace

from zeroest_cli.ledger import Notice, Scope
from zeroest_cli.results import CorrelationRow, Result, Row, is_partition_row
from zeroest_cli.spool import Mapped


def _joined(*codes: str) -> str:
    return ",".join(dict.fromkeys(filter(None, ",".join(codes).split(","))))


def with_cautions(result: Result, scopes: Mapping[Notice, Scope]) -> Result:
    """A warning keeps its `caution` only if it marked a row."""
    by_trait: dict[str | None, list[tuple[Notice, Scope | None]]] = {}
    for notice in (notice for notice in result.warnings if notice.caution):
        by_trait.setdefault(notice.trait, []).append((notice, scopes.get(notice)))
    used: set[Notice] = set()

    def marked(row: Row) -> Row:
        candidates = by_trait.get(None, []) + by_trait.get(row.trait, [])
        own = [notice for notice, scope in candidates if not scope or scope(row)]
        used.update(own)
        return replace(row, caution=_joined(*(notice.code for notice in own))) if own else row

    rows = list(map(marked, result.rows))
    regions = Mapped(lambda entry: replace(entry, row=marked(entry.row)), result.regions)
    if by_trait:  # Those are marked only as they are read, but `used` is needed now.
        for entry in result.regions:
            marked(entry.row)
    headline = {row.trait: row.caution for row in rows if row.headline}

    def marked_pair(pair: CorrelationRow) -> CorrelationRow:
        codes = _joined(headline[pair.trait1], headline[pair.trait2], pair.caution)
        return replace(pair, caution=codes)

    pairs = Mapped(marked_pair, result.correlations)
    if by_trait:  # A pair may bring a caution of its own.
        brought = {code for pair in result.correlations for code in pair.caution.split(",")}
        used.update(notice for notice, _ in by_trait.get(None, []) if notice.code in brought)
    used.update(own := [notice for notice in scopes if scopes[notice] is is_partition_row])
    codes = [notice.code for notice in own]
    parts = Mapped(
        lambda part: replace(part, caution=_joined(headline[part.trait], *codes)), result.partition
    )
    warnings = [each if each in used else replace(each, caution="") for each in result.warnings]
    return replace(
        result, rows=rows, regions=regions, correlations=pairs, partition=parts, warnings=warnings
    )
