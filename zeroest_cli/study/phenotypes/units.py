"""What a table's values are matched to: the genotyped samples, or repeated records of them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.tables.table import SampleTable
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.samples.matching import (
    UNMATCHED,
    rows_by_sample,
    samples_by_row,
)

MAX_RECORDS = 10_000_000


@dataclass(frozen=True)
class Units:
    """The samples. `repeats` is the advice for a table that has one of them twice."""

    samples: Samples
    repeats: str = ""

    @property
    def individuals(self) -> Array:
        """Each unit's sample."""
        return np.arange(len(self.samples))

    def label(self, unit: int) -> str:
        return self.samples.label(unit)

    def rows_in(self, table: SampleTable, ledger: Ledger) -> Array:
        """Each unit's row, or UNMATCHED."""
        return rows_by_sample(table, self.samples, ledger, self.repeats)


@dataclass(frozen=True, kw_only=True)
class RecordUnits(Units):
    """The rows of the traits' table that match a sample."""

    table: SampleTable
    rows: Array
    of_rows: Array  # Their samples.

    @classmethod
    def of(cls, table: SampleTable, samples: Samples, ledger: Ledger) -> "RecordUnits":
        if len(table.iids) > MAX_RECORDS:
            raise InputError(
                f"{table.path}: it has {len(table.iids):,} records, past the limit of "
                f"{MAX_RECORDS:,}. Average some of each individual's."
            )
        indices = samples_by_row(table, samples, ledger, may_repeat=True)
        rows = np.flatnonzero(indices != UNMATCHED)
        return cls(samples, table=table, rows=rows, of_rows=indices[rows])

    @property
    def individuals(self) -> Array:
        return self.of_rows

    def label(self, unit: int) -> str:
        return self.samples.label(self.of_rows[unit])

    def rows_in(self, table: SampleTable, ledger: Ledger) -> Array:
        """Another table has a row for each sample, or the same rows as that of the traits."""
        if table is self.table or table.pairs == self.table.pairs:
            return self.rows
        if twice := [" ".join(pair) for pair, rows in Counter(table.pairs).items() if rows > 1]:
            raise InputError(
                f"{table.path}: sample {shown(twice[0].strip())} appears twice, but the rows are "
                f"not those of {self.table.path}, so records cannot be matched. Give it a row for "
                "each sample, or move its columns into that table."
            )
        return rows_by_sample(table, self.samples, ledger)[self.of_rows]
