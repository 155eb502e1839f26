"""The run's account of itself: warnings with codes, and what became of samples and variants."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

logger = logging.getLogger("zeroest_cli")
logger.addHandler(logging.NullHandler())
_MOST_LOGGED_PER_CODE = 5


@contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    """Offer the handler everything. Each handler keeps to its own level."""
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@dataclass(frozen=True)
class Notice:
    """A warning. Scripts may rely on `code`, but not on the wording of `message`."""

    code: str
    message: str
    trait: str | None = None


@dataclass
class Flow:
    """Counts that add up: read = dropped + analysed."""

    noun: str
    read: int = 0
    dropped: dict[str, int] = field(default_factory=dict)

    @property
    def analysed(self) -> int:
        return self.read - sum(self.dropped.values())

    def drop(self, reason: str, count: Any) -> None:
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + int(count)
            logger.info("Dropped %s %s: %s.", f"{count:,}", self.noun, reason)

    def summary(self) -> str:
        losses = ", ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
        return f"{self.read:,} read" + (f"; dropped: {losses}" if losses else "")


@dataclass(frozen=True)
class Findings:
    """What a check returns. Its figures go under `diagnostics` in the JSON."""

    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    def warn(self, code: str, message: str, trait: str | None = None) -> None:
        self.warnings.append(Notice(code, message, trait))


@dataclass
class Ledger:
    """Steps write to it, and decide nothing from it: values travel by return."""

    warnings: list[Notice] = field(default_factory=list)
    flows: dict[str, Flow] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    _counts: dict[str, int] = field(default_factory=dict, repr=False)

    def flow(self, noun: str) -> Flow:
        return self.flows.setdefault(noun, Flow(noun))

    def note(self, **figures: Any) -> None:
        self.diagnostics.update(figures)

    def add(self, findings: Findings) -> None:
        self.note(**findings.figures)
        for notice in findings.warnings:
            self.warn(notice.code, notice.message, notice.trait)

    def warn(self, code: str, message: str, trait: str | None = None) -> None:
        self.warnings.append(Notice(code, message, trait))
        # With thousands of traits, one kind of warning must not bury the others.
        count = self._counts[code] = self._counts.get(code, 0) + 1
        level = logging.WARNING if count <= _MOST_LOGGED_PER_CODE else logging.DEBUG
        logger.log(level, "%s [%s]", message, code)
        if count == _MOST_LOGGED_PER_CODE + 1:
            logger.warning("More warnings of this kind are in the log and the JSON. [%s]", code)
