"""--keep, --remove, --extract and --exclude. As in PLINK 2, a flag's files are taken together."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.lists import as_listed, read_variant_ids
from zeroest_cli.formats.tables.layout import EmptyTableError
from zeroest_cli.formats.tables.table import SampleTable, read_table
from zeroest_cli.formats.text import Blocks
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.samples import matching
from zeroest_cli.study.samples.near_misses import near_variants

logger = logging.getLogger(__name__)

_DROPPING = ("--remove", "--exclude")
_GIVE_IDS = "Give the variants' IDs, as in a .bim's second column, not positions or ranges."


def _warn_of_near_misses(near: str, flag: str, remedy: str, ledger: Ledger) -> None:
    dropping = flag in _DROPPING
    fate = "They were NOT removed." if dropping else "They were left out."
    consent = " They may have withdrawn consent." * (flag == "--remove")
    caution = f"What {flag} lists was partly left in, so correct the list's IDs and run again."
    ledger.warn("ids_nearly_match", f"{near} {fate}{consent} {remedy}", None, caution * dropping)


def _settle(is_listed: Array, idle: Sequence[str], flag: str, remedy: str, ledger: Ledger) -> Array:
    """`idle` holds a complaint for each file that matched nothing."""
    if flag not in _DROPPING and not is_listed.any():
        raise InputError(f"{idle[0]} {remedy}")
    for complaint in idle:
        ledger.warn("list_matches_nothing", f"{complaint} It added nothing to {flag}. {remedy}")
    return is_listed


def _unescaped(table: SampleTable, samples: Samples) -> SampleTable:
    """PREFIX.samples.tsv marks the IDs that a spreadsheet would run."""
    if not any(name[:1] == "'" or "\\" in name for name in (*table.iids, *(table.fids or ()))):
        return table
    known = {*samples.fids, *samples.iids}
    id_by_spelling = {as_listed(name): name for name in known} | {name: name for name in known}
    fids = table.fids and [id_by_spelling.get(name, name) for name in table.fids]
    return replace(table, fids=fids, iids=[id_by_spelling.get(name, name) for name in table.iids])


def listed_samples(paths: Sequence[str], flag: str, samples: Samples, ledger: Ledger) -> Array:
    is_listed, idle = np.zeros(len(samples), bool), []
    for path in paths:
        try:
            table = _unescaped(read_table(path, samples), samples)
        except EmptyTableError:
            idle.append(f"{path}: it lists no samples.")
            continue
        indices = matching.match_rows(table, samples)
        is_listed[matched := indices[indices != matching.UNMATCHED]] = True
        matching.log_matches(table, indices, ledger, "lists")
        if near := matching.describe_near_misses(table, samples, indices):
            _warn_of_near_misses(near, flag, matching.RESTORE_IDS, ledger)
        if not len(matched):
            sides = matching.examples(table, samples)
            idle.append(f"{path}: it lists none of the genotyped samples. {sides}.")
    return _settle(is_listed, idle, flag, "Its IDs must agree with the genotypes' as text.", ledger)


def named_in(
    path: str,
    flag: str,
    variants: Variants,
    known: set[str],
    ledger: Ledger,
    blocks: Blocks | None = None,
) -> Array:
    """Which variants one file lists. `known` holds all their IDs."""
    entries = read_variant_ids(path, known, blocks)
    named = np.fromiter(map(entries.__contains__, variants.ids), bool, len(variants))
    unmatched = entries - known
    rows, matched = len(entries), len(entries) - len(unmatched)
    logger.info("%s: %s of its %s entries match a variant.", path, f"{matched:,}", f"{rows:,}")
    ledger.diagnostics.setdefault("lists", []).append(
        {"path": path, "rows": rows, "matched": matched}
    )
    if unmatched and (near := near_variants(unmatched, variants, np.flatnonzero(~named))):
        entry, index = next(iter(near.items()))
        text = (
            f"{path}: {len(near):,} of its entries match no variant, but nearly do, such as "
            f"{shown(entry)} and {shown(variants.ids[index])}."
        )
        _warn_of_near_misses(text, flag, _GIVE_IDS, ledger)
    return named


def listed_variants(paths: Sequence[str], flag: str, variants: Variants, ledger: Ledger) -> Array:
    known, is_listed, idle = set(variants.ids), np.zeros(len(variants), bool), []
    for path in paths:
        is_listed |= (named := named_in(path, flag, variants, known, ledger))
        if not named.any():
            example = shown(variants.ids[0])
            idle.append(f"{path}: it lists none of the study's variants, such as {example}.")
    return _settle(is_listed, idle, flag, _GIVE_IDS, ledger)
