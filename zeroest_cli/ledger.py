"""The run's account of itself: warnings with codes, and what became of samples and variants."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

logger = logging.getLogger("zeroest_cli")
logger.addHandler(logging.NullHandler())
_MOST_LOGGED_PER_CODE = 5
_handlers_lock = threading.Lock()

Scope: TypeAlias = Callable[[Any], bool]
"""Whether a warning undermines a `Row`."""


class WhileAnyRuns:
    """A setting of the whole process, which the first run makes and the last one undoes."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._undo = setting, ExitStack()
        self._lock, self._runs = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs:
                self._undo.enter_context(self._setting())
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._undo.close()


@WhileAnyRuns
@contextmanager
def _logging_everything() -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    """Offer the handler all that this thread logs. Each handler keeps to its own level."""
    thread = threading.get_ident()
    handler.addFilter(lambda _: threading.get_ident() == thread)
    with _logging_everything:
        with _handlers_lock:
            logger.addHandler(handler)
        try:
            yield
        finally:
            # A new list, as another thread may be going through the old one.
            with _handlers_lock:
                logger.handlers = [other for other in logger.handlers if other is not handler]


@dataclass(frozen=True)
class Notice:
    """A warning. Scripts may rely on `code`, but not on the wording of `message`.

    If it makes rows unfit to report, `caution` is one sentence on why, and what to do.
    """

    code: str
    message: str
    trait: str | None = None
    caution: str = ""


@dataclass
class Flow:
    """Counts that add up: read = dropped + analysed."""

    noun: str
    read: int = 0
    dropped: dict[str, int] = field(default_factory=dict)

    @property
    def analysed(self) -> int:
        return self.read - sum(self.dropped.values())

    @classmethod
    def total(cls, noun: str, flows: Sequence[Self]) -> Self:
        dropped = sum((Counter(flow.dropped) for flow in flows), Counter[str]())
        return cls(noun, sum(flow.read for flow in flows), dict(dropped))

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
    scopes: dict[Notice, Scope] = field(default_factory=dict)

    def warn(
        self,
        code: str,
        message: str,
        trait: str | None = None,
        caution: str = "",
        rows: Scope | None = None,
    ) -> None:
        """A `caution` marks all rows of the trait, or of the run, unless `rows` narrows them."""
        self.warnings.append(notice := Notice(code, message, trait, caution))
        if rows:
            self.scopes[notice] = rows


@dataclass
class Ledger:
    """Steps write to it, and decide nothing from it: values travel by return."""

    warnings: list[Notice] = field(default_factory=list)
    flows: dict[str, Flow] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    scopes: dict[Notice, Scope] = field(default_factory=dict)
    _counts: dict[str, int] = field(default_factory=dict, repr=False)

    def flow(self, noun: str) -> Flow:
        return self.flows.setdefault(noun, Flow(noun))

    def note(self, **figures: Any) -> None:
        self.diagnostics.update(figures)

    def add(self, findings: Findings) -> None:
        self.note(**findings.figures)
        self.scopes.update(findings.scopes)
        for notice in findings.warnings:
            self.warn(notice.code, notice.message, notice.trait, notice.caution)

    def warn(self, code: str, message: str, trait: str | None = None, caution: str = "") -> None:
        self.warnings.append(Notice(code, message, trait, caution))
        # With thousands of traits, one kind of warning must not bury the others.
        count = self._counts[code] = self._counts.get(code, 0) + 1
        level = logging.WARNING if count <= _MOST_LOGGED_PER_CODE else logging.DEBUG
        logger.log(level, "%s [%s]", message, code)
        if count == _MOST_LOGGED_PER_CODE + 1:
            logger.warning("More warnings of this kind are in the log and the JSON. [%s]", code)
