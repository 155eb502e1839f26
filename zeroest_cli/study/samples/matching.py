"""Matching a table's rows to the genotyped samples, by ID as text."""

import logging
import shlex
from collections import Counter

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import parse_number
from zeroest_cli.formats.genotypes.fam import Samples, unique_indices
from zeroest_cli.formats.tables.table import SampleTable
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.samples.near_misses import near_samples

logger = logging.getLogger(__name__)
UNMATCHED = -1
RESTORE_IDS = (
    "If they are the same people, restore their IDs: spreadsheets drop leading zeros, and R writes "
    "100000 as 1e+05."
)


def _says_nothing(fid: str, iid: str) -> bool:
    """Programs fill an unknown family ID with 0 or with the IID."""
    return fid in ("0", "", iid)


def match_rows(table: SampleTable, samples: Samples) -> Array:
    """Each row's index among the samples, or UNMATCHED."""
    pairs = table.pairs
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
        if _says_nothing(fid, iid) or _says_nothing(samples.family(index, iid), iid):
            indices[row] = index
    if table.fids is not None and (by_iid := int((indices[left] != UNMATCHED).sum())):
        logger.info(
            "%s: matched %s samples by IID alone, as their FIDs differ.", table.path, f"{by_iid:,}"
        )
    return indices


def examples(table: SampleTable, samples: Samples) -> str:
    """A few IDs from each side, for a message."""
    rows = range(min(3, len(table.iids)))
    table_ids = [
        shown(f"{table.fids[k]} {table.iids[k]}" if table.fids else table.iids[k]) for k in rows
    ]
    sample_ids = [shown(samples.label(k)) for k in range(min(3, len(samples)))]
    return (
        f"Its IDs start {', '.join(table_ids)}; "
        f"those of {samples.path} start {', '.join(sample_ids)}"
    )


def describe_near_misses(table: SampleTable, samples: Samples, indices: Array) -> str:
    """The start of a warning, or nothing if no unmatched row nearly matches."""
    rows = np.flatnonzero(indices == UNMATCHED).tolist()
    if not rows or not (waiting := np.setdiff1d(np.arange(len(samples)), indices).tolist()):
        return ""
    pairs = table.pairs
    near = near_samples([pairs[row] for row in rows], samples, waiting)
    for row, index in near.items():
        return (
            f"{table.path}: {len(near):,} of its {table.sample_noun} match no sample, but nearly "
            f"do, such as {shown(' '.join(pairs[rows[row]]).strip())} and "
            f"{shown(samples.label(index))}."
        )
    return ""


def log_matches(table: SampleTable, indices: Array, ledger: Ledger, key: str) -> None:
    """`key` is where the JSON's diagnostics have the counts."""
    rows, matched = len(indices), int(np.count_nonzero(indices != UNMATCHED))
    logger.info(
        "%s: %s of its %s %s match a genotyped sample, by %s.",
        table.path,
        f"{matched:,}",
        f"{rows:,}",
        table.sample_noun,
        table.id_columns,
    )
    counts = {"path": table.path, "rows": rows, "matched": matched}
    ledger.diagnostics.setdefault(key, []).append(counts)


def _require_ids(table: SampleTable, samples: Samples, indices: Array, may_repeat: bool) -> None:
    """GEMMA's tables have none, so their first numbers were taken for IDs."""
    rows, heading = len(indices), table.iid_heading
    if 2 * len(np.unique(indices)) > rows or (heading or "").casefold().endswith("iid"):
        return
    numbers = [parse_number(iid) for iid in table.iids[:1000]]
    whole = all(number is not None and not number % 1 > 0 for number in numbers)
    repeated = not may_repeat and rows == len(samples) and len(set(table.pairs)) < 0.9 * rows
    if None in numbers or (whole and not repeated):
        return
    remedy = "Add a column of them, called IID."
    if rows == len(samples) and heading is None and samples.path.endswith("fam"):
        remedy = (
            "If its rows follow the .fam, as GEMMA's do, add them: awk '{ print $1, $2 }' "
            f"{shlex.quote(samples.path)} | paste - {shlex.quote(table.path)} > with_ids.txt"
        )
    raise InputError(f"{table.path}: it has no ID column, but rows are matched by IDs. {remedy}")


def samples_by_row(
    table: SampleTable, samples: Samples, ledger: Ledger, may_repeat: bool, repeats: str = ""
) -> Array:
    """`match_rows` for a table of values, with its checks. `repeats` is more advice on those."""
    indices = match_rows(table, samples)
    _require_ids(table, samples, indices, may_repeat)
    if not may_repeat:
        unique_indices(table.path, table.pairs, table.lines, repeats)
    if (indices == UNMATCHED).all():
        remedy = (
            "If they are in another column, call it IID; if only the FIDs differ, drop that column."
        )
        if table.sample_noun == "columns":
            remedy = "It was read with a column for each sample, which must be headed by the IID."
        raise InputError(
            f"{table.path}: no {table.sample_noun[:-1]} matches a genotyped sample, by "
            f"{table.id_columns}. {examples(table, samples)}. Make the IDs agree as text. {remedy}"
        )
    log_matches(table, indices, ledger, "tables")
    if near := describe_near_misses(table, samples, indices):
        ledger.warn("ids_nearly_match", f"{near} They were left out. {RESTORE_IDS}")
    return indices


def rows_by_sample(
    table: SampleTable, samples: Samples, ledger: Ledger, repeats: str = ""
) -> Array:
    """Each sample's row in a table of values, or UNMATCHED."""
    indices = samples_by_row(table, samples, ledger, may_repeat=False, repeats=repeats)
    rows, matched = np.full(len(samples), UNMATCHED), np.flatnonzero(indices != UNMATCHED)
    rows[indices[matched]] = matched
    return rows


def by_sample(values: Array, rows: Array, absent: float = np.nan) -> Array:
    """A table's column, put in the order of the samples."""
    return np.where(rows == UNMATCHED, absent, values[rows])


def shared_samples(panel: Samples, study: Samples) -> Array:
    """Each panel sample's index in the study, or UNMATCHED."""

    def matched(rows: Samples, known: Samples) -> Array:
        return match_rows(SampleTable(rows.path, rows.fids, rows.iids, rows.lines, []), known)

    indices = matched(panel, study)
    if panel.joined and not study.joined:  # Only the panel knows the parts of its names.
        in_panel = matched(study, panel)
        indices[in_panel[in_panel != UNMATCHED]] = np.flatnonzero(in_panel != UNMATCHED)
    return indices
