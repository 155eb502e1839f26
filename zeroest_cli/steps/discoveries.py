"""The false discovery rate in a run's traits, regions or scan (Benjamini and Hochberg 1995)."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from zeroest_cli.results import Result, Row, ScanRow
from zeroest_cli.spool import Mapped

Tested = TypeVar("Tested", Row, ScanRow)


class _QValues:
    """The headlines are one family of tests, and each other estimator's rows are another."""

    def __init__(self, rows: Iterable[Row | ScanRow]) -> None:
        families = defaultdict[str, "array[float]"](lambda: array("d"))
        for row in rows:
            if math.isfinite(row.p):
                families[self._family(row)].append(row.p)
        self._p = {family: np.sort(p) for family, p in families.items()}
        # q is the least of m p / rank, over this p and all that are larger.
        self._q = {
            family: np.minimum.accumulate((len(p) * p / np.arange(1, len(p) + 1))[::-1])[::-1]
            for family, p in self._p.items()
        }

    @staticmethod
    def _family(row: Row | ScanRow) -> str:
        return "" if isinstance(row, ScanRow) or row.headline else row.estimator

    def added_to(self, row: Tested) -> Tested:
        if not math.isfinite(row.p):
            return row
        family = self._family(row)
        return replace(row, q=float(self._q[family][self._p[family].searchsorted(row.p)]))


def with_q_values(result: Result) -> Result:
    of_traits, of_regions = _QValues(result.rows), _QValues(entry.row for entry in result.regions)
    return replace(
        result,
        rows=list(map(of_traits.added_to, result.rows)),
        regions=Mapped(lambda e: replace(e, row=of_regions.added_to(e.row)), result.regions),
        scan=Mapped(_QValues(result.scan).added_to, result.scan),
    )
