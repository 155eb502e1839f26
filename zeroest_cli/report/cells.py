"""A table as plain cells, and how numbers are written in them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from zeroest_cli.ld_mode import LdMode
from zeroest_cli.report.escaping import printable
from zeroest_cli.results import Result, Row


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


def number(value: float, style: str = ".3f") -> str:
    return format(value, style).removesuffix(".") if math.isfinite(value) else "NA"


def with_error(value: float, error: float, style: str = ".3f") -> str:
    return f"{number(value, style)} ({number(error, style)})" if math.isfinite(value) else "NA"


def decimals_for(error: float) -> str:
    """A style with three decimals, or with as many as a smaller standard error needs."""
    needed = math.ceil(math.log10(3 / error)) if 0 < error < 1 else 3
    return f"z.{min(max(needed, 3), 8)}f"


def interval(row: Row, style: str) -> str:
    known = math.isfinite(row.h2_low)
    return f"{row.h2_low:{style}} to {row.h2_high:{style}}" if known else "none"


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
