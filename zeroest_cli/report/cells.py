"""A table as plain cells, and how numbers are written in them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from zeroest_cli.estimators.estimate import Z_95
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.report.escaping import printable
from zeroest_cli.results import PartitionRow, Result, Row


class Marked(Protocol):
    """Any row that a warning can mark."""

    @property
    def caution(self) -> str: ...


@dataclass
class Display:
    """The first `labels` columns hold text, and the rest numbers. `strong` rows are to report."""

    title: str
    header: list[str]
    labels: int
    rows: list[list[str]] = field(default_factory=list)
    strong: list[bool] = field(default_factory=list)
    unfit: list[bool] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, cells: list[str], strong: bool = False, unfit: bool = False) -> None:
        self.unfit.append(unfit)
        self.rows.append([printable(cell) for cell in cells])
        self.strong.append(strong)

    def note(self, text: str) -> None:
        if (text := printable(text)) not in self.notes:
            self.notes.append(text)


class Reported(NamedTuple):
    """An h2 with its 95% limits, on the scale to report."""

    h2: float
    se: float
    low: float
    high: float


def to_reported_scale(row: Row) -> float:
    """The factor from the observed scale: to the liability's for a disease, and otherwise one."""
    if math.isnan(row.h2_liability):
        return 1.0
    return row.h2_liability / row.h2 if row.h2 else row.h2_liability_se / (row.h2_se or math.nan)


def reported(row: Row | PartitionRow) -> Reported:
    is_disease = math.isfinite(row.h2_liability)
    h2, se = (row.h2_liability, row.h2_liability_se) if is_disease else (row.h2, row.h2_se)
    if isinstance(row, PartitionRow):
        return Reported(h2, se, h2 - Z_95 * se, h2 + Z_95 * se)
    factor = to_reported_scale(row)
    return Reported(h2, se, factor * row.h2_low, factor * row.h2_high)


def diseases(result: Result) -> set[str]:
    """The traits that have a liability scale."""
    return {trait.name for trait in result.traits if trait.prevalence}


def span(counts: Iterable[int]) -> str:
    low, *others = sorted(set(counts))
    return f"{low:,} to {others[-1]:,}" if others else f"{low:,}"


def number(value: float, style: str = ".3f") -> str:
    return format(value, style).removesuffix(".") if math.isfinite(value) else "NA"


def with_error(value: float, error: float, style: str = ".3f") -> str:
    return f"{number(value, style)} ({number(error, style)})" if math.isfinite(value) else "NA"


def decimals_for(error: float) -> str:
    """A style with three decimals, or with as many as a smaller standard error needs."""
    needed = math.ceil(math.log10(3 / error)) if 0 < error < 1 else 3
    return f"z.{min(max(needed, 3), 8)}f"


def interval(low: float, high: float, style: str = ".3f") -> str:
    return f"{low:{style}} to {high:{style}}" if math.isfinite(low) else "none"


def estimate_cells(row: Row, style: str = ".3f") -> list[str]:
    """h2 with its standard error, its interval, and p."""
    h2, se, low, high = reported(row)
    return [with_error(h2, se, style), interval(low, high, style), p_value(row.p)]


def p_value(p: float) -> str:
    return "<1e-300" if p <= 1e-300 else number(p, ".2g")


def mark_of(row: Marked, headline: bool = False) -> str:
    return " !" if row.caution else " *" * headline


def ld_mode(result: Result) -> LdMode:
    """`sumstats` has no --ld, and always has weights."""
    return LdMode(result.settings.get("ld", LdMode.WEIGHTED))


def is_related(result: Result) -> bool:
    return any(notice.code == "relatives_or_structure" for notice in result.warnings)


def cautions(result: Result, rows: Iterable[Marked]) -> dict[str, str]:
    """For each code that marks one of the rows: why, and what to do."""
    codes = {code for row in rows for code in row.caution.split(",")}
    caution_by_code: dict[str, str] = {}
    for notice in result.warnings:
        if notice.caution and notice.code in codes:
            caution_by_code.setdefault(notice.code, notice.caution)
    return caution_by_code


def caution_notes(display: Display, result: Result, rows: Iterable[Marked]) -> None:
    for code, sentence in cautions(result, rows).items():
        display.note(f"! Not fit to report. {sentence} [{code}]")
