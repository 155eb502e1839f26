"""--keep, --remove, --extract and --exclude. As in PLINK 2, a flag's files are taken together."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.genotypes.listing import Census
from zeroest_cli.formats.lists import VariantList, as_listed, read_variant_list
from zeroest_cli.formats.room import Room
from zeroest_cli.formats.tables.layout import EmptyTableError
from zeroest_cli.formats.tables.table import SampleTable, read_table
from zeroest_cli.ledger import Ledger
from zeroest_cli.option_values import each_of
from zeroest_cli.settings import Filters
from zeroest_cli.study.samples import matching
from zeroest_cli.study.samples.near_misses import near_variants

logger = logging.getLogger(__name__)

HELD = " among those that were held"
_DROPPING = ("--remove", "--exclude")
_GIVE_IDS = "Give the variants' IDs, as in a .bim's second column, not positions or ranges."


def _warn_of_near_misses(near: str, flag: str, remedy: str, ledger: Ledger) -> None:
    dropping = flag in _DROPPING
    fate = "They were NOT removed." if dropping else "They were left out."
    consent = " They may have withdrawn consent." * (flag == "--remove")
    caution = f"What {flag} lists was partly left in, so correct the list's IDs and run again."
    ledger.warn("ids_nearly_match", f"{near} {fate}{consent} {remedy}", None, caution * dropping)


def _settle(idle: Sequence[str], files: int, flag: str, remedy: str, ledger: Ledger) -> None:
    """`idle` holds a complaint for each of the flag's files that matched nothing."""
    if flag not in _DROPPING and len(idle) == files:
        raise InputError(f"{idle[0]} {remedy}")
    for complaint in idle:
        ledger.warn("list_matches_nothing", f"{complaint} It added nothing to {flag}. {remedy}")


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
    _settle(idle, len(paths), flag, "Its IDs must agree with the genotypes' as text.", ledger)
    return is_listed


class VariantLists(NamedTuple):
    """They are read before the genotypes, so that only the variants they keep need be held."""

    extract: list[VariantList]
    exclude: list[VariantList]

    @classmethod
    def read(cls, options: Filters, room: Room) -> Self:
        extract, exclude = (
            [read_variant_list(path, room=room) for path in each_of(paths)]
            for paths in (options.extract, options.exclude)
        )
        return cls(extract, exclude)


def named_in(
    file: VariantList,
    flag: str,
    variants: Variants,
    known: set[str],
    ledger: Ledger,
    of_sample: bool = False,
) -> Array:
    """Which variants one file lists. `known` holds all their IDs.

    With `of_sample`, the `variants` are not all that the genotypes list.
    """
    path, entries = file.path, file.ids(known)
    named = np.fromiter(map(entries.__contains__, variants.ids), bool, len(variants))
    unmatched = entries - known
    rows, matched = len(entries), len(entries) - len(unmatched)
    held = HELD * (of_sample and flag not in ("--extract", "--exclude"))
    logger.info(f"{path}: {matched:,} of its {rows:,} entries match a variant{held}.")
    ledger.diagnostics.setdefault("lists", []).append(
        {"path": path, "rows": rows, "matched": matched}
    )
    if unmatched and (near := near_variants(unmatched, variants, np.flatnonzero(~named))):
        entry, index = next(iter(near.items()))
        text = (
            f"{path}: {'at least ' * of_sample}{len(near):,} of its entries match no variant, but "
            f"nearly do, such as {shown(entry)} and {shown(variants.ids[index])}."
        )
        _warn_of_near_misses(text, flag, _GIVE_IDS, ledger)
    return named


def listed_variants(
    files: Sequence[VariantList], flag: str, variants: Variants, census: Census, ledger: Ledger
) -> Array:
    known, is_listed, idle = {*variants.ids, *census.named}, np.zeros(len(variants), bool), []
    for file in files:
        is_listed |= named_in(file, flag, variants, known, ledger, not census.is_whole)
        if known.isdisjoint(file.ids(known)):
            example = shown(variants.ids[0])
            idle.append(f"{file.path}: it lists none of the study's variants, such as {example}.")
    _settle(idle, len(files), flag, _GIVE_IDS, ledger)
    return is_listed
