"""Matching a table's rows to the genotyped samples, by ID as text."""

import logging
from collections import Counter

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.fam import Samples, unique_indices
from zeroest_cli.formats.table import SampleTable
from zeroest_cli.ledger import Ledger

logger = logging.getLogger(__name__)
UNMATCHED = -1


def _says_nothing(fid: str, iid: str) -> bool:
    """Programs fill an unknown family ID with 0 or with the IID."""
    return fid in ("0", "", iid)


def match_rows(table: SampleTable, samples: Samples) -> Array:
    """Each row's index among the samples, or UNMATCHED."""
    pairs = list(zip(table.fids or [""] * len(table.iids), table.iids, strict=True))
    indices = np.array([samples.by_pair.get(pair, UNMATCHED) for pair in pairs], dtype=int)
    left = np.flatnonzero(indices == UNMATCHED).tolist()
    uses = Counter(iid for _, iid in set(pairs)) if left else Counter()
    for row in left:
        fid, iid = pairs[row]
        index = samples.by_iid.get(iid, UNMATCHED)
        if index is None and table.fids is None:
            raise InputError(
                f"{table.path}: line {table.lines[row]} gives only the IID {shown(iid)}, which "
                f"several families in {samples.path} use. Add an FID column."
            )
        if index is None or index == UNMATCHED or uses[iid] > 1:
            continue
        if _says_nothing(fid, iid) or _says_nothing(samples.fids[index], iid):
            indices[row] = index
    if table.fids is not None and (by_iid := int((indices[left] != UNMATCHED).sum())):
        logger.info(
            "%s: matched %s samples by IID alone, as their FIDs differ.", table.path, f"{by_iid:,}"
        )
    return indices


def examples(table: SampleTable, samples: Samples) -> str:
    """A few IDs from each side, for a message."""
    rows = range(min(3, len(table.iids)))
    own = [shown(f"{table.fids[k]} {table.iids[k]}" if table.fids else table.iids[k]) for k in rows]
    theirs = [shown(samples.label(k)) for k in range(min(3, len(samples)))]
    return f"Its IDs start {', '.join(own)}; those of {samples.path} start {', '.join(theirs)}"


def _warn_of_near_misses(
    table: SampleTable, samples: Samples, indices: Array, ledger: Ledger
) -> None:
    if (indices != UNMATCHED).all() or (indices != UNMATCHED).sum() == len(samples):
        return

    def loose(iid: str) -> str:
        return iid.casefold().removesuffix(".0").lstrip("0")

    absent = np.setdiff1d(np.arange(len(samples)), indices).tolist()
    waiting = {loose(samples.iids[index]): index for index in absent}
    near = [
        row
        for row in np.flatnonzero(indices == UNMATCHED).tolist()
        if loose(table.iids[row]) in waiting
    ]
    if near:
        own = f"{table.fids[near[0]]} " if table.fids else ""
        ledger.warn(
            "ids_nearly_match",
            f"{table.path}: {len(near):,} rows match no sample, but nearly do, such as "
            f"{shown(own + table.iids[near[0]])} and "
            f"{shown(samples.label(waiting[loose(table.iids[near[0]])]))}. They were left out. "
            "If they are the same people, restore their IDs; spreadsheets drop leading zeros.",
        )


def rows_by_sample(table: SampleTable, samples: Samples, ledger: Ledger) -> Array:
    """Each sample's row in a table of values, or UNMATCHED."""
    pairs = list(zip(table.fids or [""] * len(table.iids), table.iids, strict=True))
    unique_indices(table.path, pairs, table.lines)
    indices = match_rows(table, samples)
    matched = np.flatnonzero(indices != UNMATCHED)
    if not len(matched):
        raise InputError(
            f"{table.path}: no row matches a genotyped sample. {examples(table, samples)}. "
            "Make the IDs agree as text; if only the FIDs differ, drop that column."
        )
    _warn_of_near_misses(table, samples, indices, ledger)
    rows = np.full(len(samples), UNMATCHED)
    rows[indices[matched]] = matched
    logger.info(
        "%s: %s of its %s rows match a genotyped sample.",
        table.path,
        f"{len(matched):,}",
        f"{len(indices):,}",
    )
    ledger.diagnostics.setdefault("tables", []).append(
        {"path": table.path, "rows": len(indices), "matched": len(matched)}
    )
    return rows


def by_sample(values: Array, rows: Array, absent: float = np.nan) -> Array:
    """A table's column, put in the order of the samples."""
    return np.where(rows == UNMATCHED, absent, values[rows])


def shared_samples(panel: Samples, study: Samples) -> Array:
    """Each panel sample's index in the study, or UNMATCHED."""
    return match_rows(SampleTable(panel.path, panel.fids, panel.iids, panel.lines, []), study)
