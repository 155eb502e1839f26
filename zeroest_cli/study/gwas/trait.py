"""One file's statistics on the panel's variants, with every dropped row counted."""

import logging
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, listed, shown
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.sumstats.programs import BOLT_LINEAR
from zeroest_cli.formats.sumstats.records import OTHER_TEST, Records, read_records
from zeroest_cli.ledger import Flow, Ledger
from zeroest_cli.settings import Filters
from zeroest_cli.study.filters import Sieve
from zeroest_cli.study.gwas.files import GwasFile, no_sample_size
from zeroest_cli.study.gwas.sites import PanelSites
from zeroest_cli.study.gwas.statistics import Agreement, agreement, signs_carry_over, z_scores
from zeroest_cli.study.variants.alignment import NONE

logger = logging.getLogger(__name__)

DEFAULT_MAF, DEFAULT_INFO = 0.01, 0.9
FEWEST_VARIANTS, FEWEST_SAMPLES = 50, 30
# Of the 90th percentile. A variant's own N keeps it unbiased, but its noise grows as 1 / N.
_LEAST_N = 0.25
# With more rows than this in conflict, the fault is in a column, and dropping them would bias h2.
_FEW_CONTRADICTED = 0.01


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
    folded: bool  # Whether the frequency is that of the minor allele.
    case_share: float | None
    matched: int  # Before any filter.
    agreement: Agreement | None
    account: dict[str, object]

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def rows(self) -> int:
        return self.flow.read - self.flow.dropped.get(OTHER_TEST, 0)

    def take(self, chosen: Array) -> Self:
        arrays = ("indices", "z", "signed", "n", "frequency", "se")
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


def _sample_sizes(
    file: GwasFile, values: dict[str, Array], count: int, ledger: Ledger
) -> tuple[Array, float | None]:
    """Each row's N, and the share of cases that goes with it, if that is known."""
    nothing, stated = np.full(count, np.nan), file.table.stated
    cases = values.get("cases", nothing)
    choices = {
        "n": values.get("n", nothing),
        "neff": values.get("neff", nothing),
        "cases": cases + values.get("controls", nothing),
        "stated": np.full(count, stated.get("n", np.nan)),
    }
    source = next((key for key, sizes in choices.items() if (sizes > 0).any()), None)
    if source is None and file.n is None:
        raise no_sample_size(file.table)
    n, share = choices[source] if source else nothing, None
    if source == "neff":
        share = 0.5
        if file.case_share not in (None, share):
            raise InputError(
                f"{file.table.path}: its N is an effective one, which goes with a case share of "
                "0.5. Leave out --case-share, or give the total N with --columns n=NAME."
            )
    elif (known := (cases > 0) & (cases < n)).any():
        share = float(np.median(cases[known] / n[known]))
    elif 0 < stated.get("cases", 0) < stated.get("n", 0):
        share = stated["cases"] / stated["n"]
    if file.n is not None and source is None:
        return np.full(count, file.n), share
    if file.n is not None and abs((ratio := file.n / np.median(n[n > 0])) - 1) > 0.01:
        ledger.warn(
            "n_replaced",
            f"{file.table.path}: its own N has a median of {file.n / ratio:,.0f}, and was scaled "
            f"to the {file.n:,.0f} of --n. h2 goes as 1 / N. Leave out --n to use the file's.",
            file.name,
        )
        return n * ratio, None  # The new N may be an effective one.
    return n, share


def _nothing_matches(file: GwasFile, records: Records, panel: Variants, flow: Flow) -> InputError:
    alleles = "/".join(panel.allele_names[code] for code in panel.alleles[0])
    site = f"{panel.chromosome_names[panel.chromosome[0]]}:{panel.position[0]}"
    return InputError(
        f"{file.table.path}: {flow.analysed:,} of its variants match the panel's, by position or "
        f"by ID, and {FEWEST_VARIANTS} are needed ({flow.summary()}). "
        f"It has {shown(records.example)}, and the panel "
        f"{shown(f'{panel.ids[0]} at {site} {alleles}')}. Give a panel that covers the GWAS, with "
        "the same genome build or the same IDs."
    )


def read_gwas(
    file: GwasFile, sites: PanelSites, flow: Flow, limits: Filters, ledger: Ledger
) -> Gwas:
    table, panel = file.table, sites.variants
    records = read_records(table, sites.has, 2 * len(panel) + 100_000)
    held = len(records.failed)
    flow.read = held + records.left_out.total()
    for reason, count in records.left_out.items():
        flow.drop(reason, count)
    if records.variants is None:
        raise _nothing_matches(file, records, panel, flow)
    alignment = sites.align(records.variants)
    indices = np.flatnonzero(alignment.row != NONE)
    flow.drop("other alleles than the panel's, or listed twice", held - len(indices))
    if len(indices) < FEWEST_VARIANTS:
        raise _nothing_matches(file, records, panel, flow)
    rows, swapped = alignment.row[indices], alignment.swapped[indices]
    values = {field: column[rows] for field, column in records.values.items()}
    scores = z_scores(table.path, table.names, values, records.se_digits)
    if table.program == BOLT_LINEAR and not signs_carry_over(scores.z, values):
        scores = scores._replace(signed=False, source=["chisq"])
    n, share = _sample_sizes(file, values, len(rows), ledger)
    if file.prevalence and not (share := file.case_share or share):
        raise InputError(
            f"{table.path}: --prevalence needs the share of cases among its N. Add --case-share: "
            "cases / N for a total N, or 0.5 for an effective one."
        )

    nothing = np.full(len(rows), np.nan)
    frequency = values.get("freq", values.get("maf", nothing))
    frequency = np.where((frequency >= 0) & (frequency <= 1), frequency, np.nan)
    folded = "freq" not in values or not (frequency > 0.5).any()
    checked = None
    if "mlogp" in values and "p" not in scores.source:
        checked = agreement(scores.z, n, values["mlogp"])
    sieve = Sieve(np.ones(len(rows), bool), flow, table.path)
    sieve.drop(records.failed[rows], "the test failed")
    sieve.drop(np.isnan(scores.z), "no usable statistic")
    sieve.drop(~(n >= FEWEST_SAMPLES), f"N missing or below {FEWEST_SAMPLES}")
    sieve.drop(n < _LEAST_N * np.quantile(n[sieve.kept], 0.9), "N below a quarter of the usual")
    if checked and checked.contradicted.mean() < _FEW_CONTRADICTED:
        sieve.drop(checked.contradicted, "z contradicts p")
    least = DEFAULT_INFO if limits.min_info is None else limits.min_info
    sieve.drop(values.get("info", nothing) < least, f"INFO below {least:g} (--min-info)")
    least = DEFAULT_MAF if limits.maf is None else limits.maf
    rare = np.minimum(frequency, 1 - frequency) < least - 1e-12
    sieve.drop(rare, f"frequency below {least:g} (--maf)")

    signed = ~alignment.strand_unknown[indices] & scores.signed
    frequency = np.where(swapped & (not folded), 1 - frequency, frequency)
    names = table.names
    used = [names.get(field) or names.get("mlogp") or names["logp"] for field in scores.source]
    logger.info(
        f"{table.path}: {len(rows):,} variants match the panel's by {alignment.matched_by}. "
        f"z is from {listed(used)}{'' if scores.signed else ', with no sign'}."
    )
    account: dict[str, object]
    account = {"file": table.path, "format": table.program.name, "columns": table.names}
    account |= {"z_from": used, "matched_by": alignment.matched_by}
    z, se = np.where(swapped, -scores.z, scores.z), values.get("se", nothing)
    with np.errstate(over="ignore"):
        z, n, frequency, se = (column.astype(np.float32) for column in (z, n, frequency, se))
    summary = checked._replace(contradicted=np.zeros(0, bool)) if checked else None
    whole = Gwas(
        file, flow, indices, z, signed, n, frequency, se, folded, share, len(rows), summary, account
    )
    return whole.take(sieve.indices)
