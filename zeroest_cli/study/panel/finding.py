"""Lining a panel up with the study: its variants, its samples, and whether the two match."""

import logging
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.moments import CountedGenotypes, count_variants, hudson_fst
from zeroest_cli.genotypes.source import Source
from zeroest_cli.genotypes.store import Store
from zeroest_cli.ledger import Ledger
from zeroest_cli.seeds import Draw
from zeroest_cli.settings import Method
from zeroest_cli.study.analysed import Analysed
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.decoded import decode_panel
from zeroest_cli.study.samples.matching import shared_samples
from zeroest_cli.study.samples.sex import with_males
from zeroest_cli.study.variants.alignment import NONE, align

logger = logging.getLogger(__name__)

UNPHENOTYPED_PANEL = 2000
MAX_FST = 0.005
FEW_MATCHED = 0.8
ALMOST_NONE_MATCHED = 0.05
SMALLEST_ALONE = 200
_FEWEST_FORCED = 20
_POOLED_TIMES_FST = 10
_FEWEST_FITTING, _MOST_FITTING, _FEWEST_HELD_OUT = 1000, 5000, 200


@dataclass(frozen=True)
class Panel:
    name: str
    fst: float
    trusted: bool  # Whether it can be the reference by itself.
    is_given: bool  # Otherwise it is the study's own samples with no trait.
    whole: CountedGenotypes
    fitting: CountedGenotypes
    held_out: CountedGenotypes | None = None

    def share_to_pool(self, rng: np.random.Generator) -> CountedGenotypes:
        """The further a panel is from the study, the fewer of its samples join the pool."""
        if self.fst <= MAX_FST:
            return self.whole
        chosen = rng.permutation(self.whole.source.samples)[: round(_POOLED_TIMES_FST / self.fst)]
        return CountedGenotypes(self.whole.source.take_samples(np.sort(chosen)), self.whole.moments)


class MatchedVariants(NamedTuple):
    indices: Array  # The study variants that the panel has.
    source: Source  # The panel, in step with them.
    enough: bool


def _example(cohort: Cohort) -> str:
    v = cohort.variants
    alleles = "/".join(v.allele_names[code] for code in v.alleles[0])
    return shown(f"{v.ids[0]} {v.chromosome_names[v.chromosome[0]]}:{v.position[0]} {alleles}")


def match_variants(study: Cohort, panel: Cohort, ledger: Ledger) -> MatchedVariants:
    """The study variants that the panel has, the panel in step, and whether they are enough."""
    alignment = align(study.variants, panel.variants)
    matched = alignment.row != NONE
    share = float((matched | alignment.strand_unknown).mean())
    absent = ~matched & ~alignment.strand_unknown
    lost = {
        "A/T or C/G with the strand unknown": alignment.strand_unknown,
        "other alleles, or several records, in the panel": absent & alignment.site_shared,
        "not in the panel": absent & ~alignment.site_shared,
    }
    for reason, mask in lost.items():
        ledger.flow("variants").drop(reason, mask.sum())
    flow = ledger.flow("panel variants")
    flow.read = panel.census.listed
    flow.drop("not matched to the study", flow.read - matched.sum())
    kinds = {
        "same": ~alignment.swapped & ~alignment.other_strand,
        "swapped": alignment.swapped & ~alignment.other_strand,
        "other_strand": ~alignment.swapped & alignment.other_strand,
        "other_strand_swapped": alignment.swapped & alignment.other_strand,
    }
    counts = {kind: int((mask & matched).sum()) for kind, mask in kinds.items()}
    ledger.note(alignment={"matched_by": alignment.matched_by, "share_matched": share, **counts})
    listed = ", ".join(f"{n:,} {kind.replace('_', ' ')}" for kind, n in counts.items() if n)
    logger.info(
        f"Matched the panel's variants by {alignment.matched_by}. Alleles: {listed or 'none'}."
    )
    figures = (
        f"{panel.name}: only {matched.sum():,} of the study's {len(matched):,} variants "
        f"({matched.mean():.1%}) match"
    )
    if matched.mean() < ALMOST_NONE_MATCHED:
        raise InputError(
            f"{figures} by position or by ID ({ledger.flow('variants').summary()}). The study has "
            f"{_example(study)}, and the panel {_example(panel)}. Bring both to one genome build, "
            "strand and coding of alleles, or run without the panel."
        )
    if share < FEW_MATCHED:
        ledger.warn(
            "few_variants_matched",
            f"{figures}, so h2 is that of those variants alone, and the panel is not trusted by "
            "itself. Check the genome builds, or run without the panel to use every variant.",
            caution="It covers only the variants that the panel has, so run without the panel.",
        )
    elif alignment.strand_unknown.any():
        ledger.warn(
            "strand_unknown",
            f"{panel.name}: its strands differ from the study's, so "
            f"{alignment.strand_unknown.sum():,} A/T and C/G variants were dropped. To keep them, "
            "put both on one strand (plink --flip).",
        )
    kept = np.flatnonzero(matched)
    source = panel.source.take_variants(alignment.row[kept], alignment.swapped[kept])
    return MatchedVariants(kept, source, share >= FEW_MATCHED)


def outside_samples(panel: Cohort, study: Cohort, analysed: Array, ledger: Ledger) -> Array:
    """The panel's samples that are not also analysed. L must be fitted on all of those or none."""
    inside = np.isin(shared_samples(panel.samples, study.samples), analysed)
    flow = ledger.flow("panel samples")
    flow.read = len(inside)
    flow.drop("also analysed", inside.sum())
    if inside.any():
        ledger.warn(
            "panel_overlap",
            f"{panel.name}: {inside.sum():,} of its {len(inside):,} samples have the IDs of "
            "analysed samples, and were left out of the panel. If they are other people, give "
            "them other IDs.",
        )
    return np.flatnonzero(~inside)


def find_panel(
    analysed: Analysed,
    given: Cohort | None,
    method: Method,
    store: Store,
    engine: Engine,
    ledger: Ledger,
) -> tuple[Analysed, Panel | None]:
    """The study on the panel's variants, and the panel: the given one, or samples with no trait."""
    source, enough, name = None, True, "The panel"
    if given:
        matched, source, enough = match_variants(analysed.cohort, given, ledger)
        outside = outside_samples(given, analysed.cohort, analysed.indices, ledger)
        analysed = analysed.take(matched)
        if len(outside):
            if (on_x := analysed.study.source.on_x) is not None and on_x.any():
                source = replace(source, on_x=on_x)
            source = decode_panel(given, source, outside, store, engine, ledger)
            if source.on_x is not None:
                source = with_males(source, given.samples, outside, engine, ledger, True)
        source = source.take_samples(outside)
    elif len(analysed.unphenotyped) >= UNPHENOTYPED_PANEL:
        source = analysed.cohort.source.take_samples(analysed.unphenotyped)
        name = "The panel of samples with no trait"
    size = source.samples if source else 0
    if method.ld_source == "panel" and size < _FEWEST_FORCED:
        raise InputError(
            f"--ld-source panel needs a panel of at least {_FEWEST_FORCED} samples that are not "
            "analysed. Give one with --ref-bfile, or leave out --ld-source."
        )
    if source is None or size < 2:
        return analysed, None

    groups, fitted = [np.arange(size)], min(max(size // 2, _FEWEST_FITTING), _MOST_FITTING)
    if size - fitted >= _FEWEST_HELD_OUT:
        groups += map(np.sort, np.split(Draw.PANEL.rng(method.seed).permutation(size), [fitted]))
    whole, *parts = count_variants(source, groups, engine, "Counting the panel's alleles")
    fst = hudson_fst(analysed.study.moments, whole.moments)
    trusted = enough and fst <= MAX_FST and size >= SMALLEST_ALONE
    return analysed, Panel(name, fst, trusted, bool(given), whole, *(parts or [whole]))
