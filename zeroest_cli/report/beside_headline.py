"""The tables that stand beside the headlines: bounded figures, large loci, and REML."""

import math
from itertools import groupby

from zeroest_cli.report.cells import (
    Display,
    diseases,
    interval,
    ld_mode,
    mark_of,
    number,
    reported,
    with_error,
)
from zeroest_cli.results import Result, TraitSummary

_MOST_LOCI_NAMED = 3


def absorbs_kinship(trait: TraitSummary) -> bool:
    """Whether its covariates take so much that GCTA's V(G) is not tau2."""
    return trait.kinship_left is not None and trait.kinship_left < 0.98


def bounded_headlines(result: Result) -> list[Display]:
    display = Display("Headlines held within 0 to 1", ["trait", "bounded h2", "95% interval"], 1)
    for row in (row for row in result.rows if row.headline):
        h2, low, high = row.reported_bounds
        if math.isfinite(h2) and h2 != reported(row).h2:
            name = row.trait + " (liability)" * math.isfinite(row.h2_liability) + mark_of(row)
            display.add([name, number(h2), interval(low, high)], unfit=bool(row.caution))
    display.note("Print these in a paper. For an average over traits or studies, use the raw h2.")
    return [display] * bool(display.rows)


def large_loci(result: Result) -> list[Display]:
    header = ["trait", "lead variants, with each one's share", "loci", "joint share"]
    display = Display("Large loci, which spectral takes out first", header, 2)
    for trait, of_trait in groupby(result.loci, lambda locus: locus.trait):
        loci = list(of_trait)
        named = [f"{locus.variant} {locus.share:.3f}" for locus in loci[:_MOST_LOCI_NAMED]]
        if len(loci) > _MOST_LOCI_NAMED:
            named.append(f"and {len(loci) - _MOST_LOCI_NAMED} more")
            display.note("--out lists all the loci, with their positions.")
        joint = sum(locus.share for locus in loci)
        display.add([trait, ", ".join(named), str(len(loci)), number(joint)])
    display.note("h2 includes these shares. A lead variant may only tag the causal one.")
    if any(locus.share < 0 for locus in result.loci):
        display.note("A share is negative where a lead offsets another that is in LD with it.")
    if diseases(result) & {locus.trait for locus in result.loci}:
        display.note(
            "These shares are on the observed scale. The liability scale assumes a normal "
            "liability, so with large loci it is only a rough guide."
        )
    return [display] * bool(display.rows)


def plain_reml(result: Result) -> list[Display]:
    """With --ld none the headline is REML already, and differs from GCTA's only by covariates."""
    traits = [trait for trait in result.traits if trait.reml_h2 is not None]
    differs, has_weights = any(map(absorbs_kinship, traits)), ld_mode(result).has_weights
    header = ["trait", "V(G)", "V(e)", "V(G)/Vp (SE)", *["net h2"] * differs]
    title = "One-component REML, as GCTA and GEMMA state it"
    display = Display(title, header + ["spectral - REML"] * has_weights, 1)
    spectral = {row.trait: row for row in result.rows if row.estimator == "spectral"}
    for trait in traits:
        figures = trait.reml_vg, trait.reml_ve, trait.reml_vg_vp, trait.reml_vg_vp_se, trait.reml_h2
        vg, ve, share, error, net = (math.nan if value is None else value for value in figures)
        row = spectral.get(trait.name)
        mark, gap = (mark_of(row), row.h2 - net) if row else ("", math.nan)
        cells = [number(vg, "#.3g"), number(ve, "#.3g"), with_error(share, error)]
        cells += [number(net)] * differs + [number(gap, "+z.3f")] * has_weights
        display.add([trait.name + mark, *cells])
    if diseases(result):
        display.note("In this table, a disease is on the observed 0/1 scale.")
    if differs:
        display.note(
            "The covariates, or the loss of some samples, take away part of the kinship. V(G) "
            "still counts that part. Every h2 here is net of it."
        )
    if has_weights:
        display.note(
            "REML assumes that effects do not depend on LD or frequency. "
            "A wide gap suggests that they do, or that the samples are related."
        )
    return [display] if display.rows and (has_weights or differs) else []
