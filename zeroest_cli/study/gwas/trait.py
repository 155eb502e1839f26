"""One file's statistics on the panel's variants, with every dropped row counted."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, listed, shown
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.sumstats.records import (
    NOT_WANTED,
    OTHER_TEST,
    SHORT,
    Records,
    read_records,
)
from zeroest_cli.ledger import Flow, Ledger
from zeroest_cli.settings import Filters
from zeroest_cli.study.filters import Sieve
from zeroest_cli.study.gwas.files import GwasFile
from zeroest_cli.study.gwas.losses import (
    Coverage,
    Loss,
    coverage,
    share_of_signal,
    share_of_variants,
)
from zeroest_cli.study.gwas.sample_size import SampleSize, sample_size
from zeroest_cli.study.gwas.signs import z_signs
from zeroest_cli.study.gwas.sites import PanelSites
from zeroest_cli.study.gwas.statistics import z_sizes
from zeroest_cli.study.variants.alignment import NONE

logger = logging.getLogger(__name__)

DEFAULT_MAF, DEFAULT_INFO = 0.01, 0.9
FEWEST_VARIANTS, FEWEST_SAMPLES = 50, 30
REPEATED, UNMATCHED = "repeats of another row", "other alleles than the panel's, or listed twice"
CENSORED = "a p too small to be written"
# Of the 90th percentile. A variant's own N keeps it unbiased, but its noise grows as 1 / N.
_LEAST_N = 0.25


class Reading(NamedTuple):
    """What reading a file showed, for the checks that follow."""

    matched: int  # Before any filter.
    size: SampleSize  # Without its rows.
    sign_doubt: str
    losses: list[Loss]
    coverage: Coverage
    undone_control: float


@dataclass(frozen=True)
class Gwas:
    """The arrays are in step. z and `frequency` are for the allele that the panel counts."""

    file: GwasFile
    flow: Flow
    indices: Array  # Among the panel's variants, in order.
    z: Array
    signed: Array  # Where the sign of z is known.
    n: Array
    frequency: Array  # NaN where it is not stated.
    se: Array
    swapped: Array  # Where the file's effect allele is not the one that the panel counts.
    folded: bool  # Whether the frequency is that of the minor allele.
    case_share: float | None
    reading: Reading
    account: dict[str, object]
    panel_fits: bool = False  # Whether its frequencies or errors were seen to be the panel's.

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def rows(self) -> int:
        return self.flow.read - sum(self.flow.dropped.get(key, 0) for key in (OTHER_TEST, REPEATED))

    def take(self, chosen: Array) -> Self:
        arrays = ("indices", "z", "signed", "n", "frequency", "se", "swapped")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    def within(self, numbers: Array, reason: str) -> Self:
        """`numbers` has each variant's index in a narrower panel, or NONE."""
        renumbered = numbers[self.indices]
        self.flow.drop(reason, np.count_nonzero(renumbered == NONE))
        if self.flow.analysed < FEWEST_VARIANTS:
            raise InputError(
                f"{self.file.table.path}: only {self.flow.analysed:,} variants are left "
                f"({self.flow.summary()}), and {FEWEST_VARIANTS} are the fewest. Give the whole "
                "GWAS and a panel that covers it, or loosen the filters."
            )
        kept = np.flatnonzero(renumbered != NONE)
        return replace(self, indices=renumbered).take(kept[np.argsort(renumbered[kept])])


def _nothing_matches(file: GwasFile, records: Records, panel: Variants, flow: Flow) -> InputError:
    if records.left_out[OTHER_TEST] == flow.read > 0:
        return InputError(
            f"{file.table.path}: no row has ADD in its column {shown(file.table.names['test'])}, "
            "and h2 needs the additive test. Run the GWAS with that model. If these rows are "
            "additive under another name, give --columns test=."
        )
    alleles = "/".join(panel.allele_names[code] for code in panel.alleles[0])
    site = f"{panel.chromosome_names[panel.chromosome[0]]}:{panel.position[0]}"
    return InputError(
        f"{file.table.path}: {flow.analysed:,} of its variants match the panel's, by position or "
        f"by ID, and {FEWEST_VARIANTS} are needed ({flow.summary()}). "
        f"It has {shown(records.example)}, and the panel "
        f"{shown(f'{panel.ids[0]} at {site} {alleles}')}. Give a panel that covers the GWAS, with "
        "the same genome build or the same IDs."
    )


class _Matched(NamedTuple):
    """A file's rows at the panel's variants. The arrays are in step, but for `unmatched`."""

    indices: Array
    values: dict[str, Array]
    failed: Array
    swapped: Array
    strand_unknown: Array
    matched_by: str
    unmatched: Array  # The panel's variants at whose sites the file has only rows that do not fit.


def _match(file: GwasFile, records: Records, sites: PanelSites, flow: Flow) -> _Matched:
    flow.read = len(records.failed) + records.left_out.total()
    for reason, count in records.left_out.items():
        is_unsure = reason == NOT_WANTED and sites.unheld.any()
        flow.drop(reason + ", or left out by a flag" * bool(is_unsure), count)
    if records.variants is None:
        raise _nothing_matches(file, records, sites.variants, flow)
    distinct = np.flatnonzero(~sites.repeats(records.variants, records.values.values()))
    flow.drop(REPEATED, len(records.failed) - len(distinct))
    alignment = sites.align(records.variants.take(distinct))
    indices = np.flatnonzero(alignment.row != NONE)
    flow.drop(UNMATCHED, spare := len(distinct) - len(indices))
    if len(indices) < FEWEST_VARIANTS:
        raise _nothing_matches(file, records, sites.variants, flow)
    rows = distinct[alignment.row[indices]]
    # A site's second variant in the panel is no loss if the file has no second row there.
    unmatched = np.flatnonzero(alignment.site_shared & (alignment.row == NONE))
    unmatched = unmatched[np.linspace(0, len(unmatched) - 1, min(spare, len(unmatched)), dtype=int)]
    values = {field: column[rows] for field, column in records.values.items()}
    return _Matched(
        indices,
        {field: column for field, column in values.items() if not np.isnan(column).all()},
        records.failed[rows],
        alignment.swapped[indices],
        alignment.strand_unknown[indices],
        alignment.matched_by,
        unmatched,
    )


def _frequency(values: Mapping[str, Array], n: Array) -> tuple[Array, bool]:
    """The effect allele's or the minor one's, and whether it is the latter."""
    frequency = values.get("freq", values.get("maf"))
    if frequency is None:
        frequency = values.get("ac", np.nan) / (2 * values.get("n", n))
    elif np.mean(frequency > 1) > 0.2 and np.nanmax(frequency) <= 100:
        frequency = frequency / 100
    frequency = np.where((frequency >= 0) & (frequency <= 1), frequency, np.nan)
    return frequency, ("freq" not in values and "maf" in values) or not (frequency > 0.5).any()


def _filtered_out(
    values: Mapping[str, Array], frequency: Array, limits: Filters
) -> dict[str, Array]:
    info = DEFAULT_INFO if limits.min_info is None else limits.min_info
    maf = DEFAULT_MAF if limits.maf is None else limits.maf
    return {
        f"INFO below {info:g} (--min-info)": values.get("info", np.full(len(frequency), 9)) < info,
        f"frequency below {maf:g} (--maf)": np.minimum(frequency, 1 - frequency) < maf - 1e-12,
    }


def _losses(
    faults: Mapping[str, Array], wanted: Array, kept: Array, size: Array, indices: Array
) -> list[Loss]:
    """Of the rows that only a fault removed. Where their z is known, it says what they held."""
    losses, open_rows = [], wanted & ~kept
    for cause, faulty in faults.items():
        lost, open_rows = open_rows & faulty, open_rows & ~faulty
        by_signal = share_of_signal(float(np.nansum(size[lost] ** 2 - 1)), size[kept])
        by_number = share_of_variants(indices[lost], indices[kept])
        losses.append(Loss(cause, int(lost.sum()), max(by_signal, by_number)))
    return losses


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def read_gwas(
    file: GwasFile, sites: PanelSites, offered: Array, flow: Flow, limits: Filters, ledger: Ledger
) -> Gwas:
    """`offered` marks the panel's variants that the flags leave."""
    table, panel = file.table, sites.variants
    records = read_records(table, sites.index.has, 2 * len(panel) + 100_000)
    matched = _match(file, records, sites, flow)
    empty = table.empty - records.values.keys()
    records = replace(records, variants=None, values={})
    indices, values = matched.indices, matched.values

    people, findings = sample_size(file, values, len(indices))
    ledger.add(findings)
    n, has_n = people.n, people.n >= FEWEST_SAMPLES
    frequency, folded = _frequency(values, n)
    filters = _filtered_out(values, frequency, limits)
    passing = ~np.any(list(filters.values()), axis=0)
    sizes, findings = z_sizes(table, file.name, values, n, passing & has_n & ~matched.failed)
    ledger.add(findings)
    signs, findings = z_signs(table, file.name, values, sizes.size)
    ledger.add(findings)

    faults = {
        "the test failed": matched.failed,
        "no usable statistic": np.isnan(sizes.size),
        f"N missing or below {FEWEST_SAMPLES}": ~has_n,
    }
    sieve = Sieve(np.ones(len(indices), bool), flow, table.path)
    for reason, faulty in faults.items():
        sieve.drop(faulty, reason)
    sieve.drop(n < _LEAST_N * np.quantile(n[sieve.kept], 0.9), "N below a quarter of the usual")
    faults["z contradicts p"] = sizes.contradicted
    for reason, dropped in ({"z contradicts p": sizes.contradicted} | filters).items():
        sieve.drop(dropped, reason)

    # A row with no numbers at all stands for a variant that was never tested.
    tested = np.any([~np.isnan(column) for column in values.values()], axis=0)
    kept = sieve.kept & offered[indices]
    losses = _losses(faults, passing & tested & offered[indices], kept, sizes.size, indices)
    unmatched = matched.unmatched[offered[matched.unmatched]]
    losses.append(Loss(UNMATCHED, len(unmatched), share_of_variants(unmatched, indices[kept])))
    losses.append(Loss(SHORT, short := records.left_out[SHORT], short / flow.read))
    censored = int(np.sum(sizes.censored & kept))
    at_stake = sizes.at_stake * censored / max(sizes.censored.sum(), 1)
    losses.append(Loss(CENSORED, censored, share_of_signal(at_stake, sizes.size[kept])))
    covered = coverage(panel, offered, indices, records.chromosomes, records.ends_mid_line)
    size = people._replace(n=n[:0].copy())
    # The file is taken to have the variants that were not held where it has their neighbours.
    others = min(int(sites.unheld[indices].sum()), records.left_out[NOT_WANTED])
    reading = Reading(
        len(indices) + others, size, signs.doubt, losses, covered, sizes.undone_control
    )

    used = [table.names[field] for field in dict.fromkeys(signs.source + sizes.source)]
    logger.info(
        f"{table.path}: {len(indices):,} variants match the panel's by {matched.matched_by}. "
        f"z is from {listed(used)}{'' if signs.source else ', with no sign'}."
    )
    columns = {field: name for field, name in table.names.items() if field not in empty}
    account: dict[str, object]
    account = {"file": table.path, "format": table.program.name, "columns": columns}
    account |= {"z_from": used, "matched_by": matched.matched_by}
    account |= {"n_from": table.names.get(people.source, people.source)}
    account |= {"n_is_effective": bool(people.is_effective)}
    whole = Gwas(
        file=file,
        flow=flow,
        indices=indices,
        z=(np.where(matched.swapped, -signs.sign, signs.sign) * sizes.size).astype(np.float32),
        signed=signs.known & ~matched.strand_unknown,
        n=n.astype(np.float32),
        frequency=np.where(matched.swapped & (not folded), 1 - frequency, frequency).astype("f4"),
        se=sizes.se.astype(np.float32),
        swapped=matched.swapped,
        folded=folded,
        case_share=people.case_share,
        reading=reading,
        account=account,
    )
    return whole.take(sieve.indices)
