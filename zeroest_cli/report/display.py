"""The tables that people read, as plain cells. The terminal and the page both draw them."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from zeroest_cli.errors import listed
from zeroest_cli.report.beside_headline import bounded_headlines, large_loci, plain_reml
from zeroest_cli.report.cells import (
    Display,
    caution_notes,
    decimals_for,
    interval,
    mark_of,
    number,
    p_value,
    with_error,
)
from zeroest_cli.report.component_display import component_displays
from zeroest_cli.report.gwas_display import gwas_heritability
from zeroest_cli.report.prediction_display import power_displays, prediction_displays
from zeroest_cli.results import (
    CorrelationRow,
    PartitionRow,
    Result,
    Row,
    StudyCorrelationRow,
    SumstatsCorrelationRow,
)

T = TypeVar("T")
_MOST_VARIANTS_NAMED = 3
_WORTH_A_LINE = 0.02
_OBSERVED_SCALE = "Binary traits are on the observed scale here. The TSV adds the liability scale."


def _gain_notes(display: Display, rows: Sequence[Row], traits: int) -> None:
    for name in ("single", "selection"):
        corrected = [
            row for row in rows if row.estimator == name and row.variance_removed >= _WORTH_A_LINE
        ]
        if traits > 5 and corrected:
            best = max(corrected, key=lambda row: row.variance_removed)
            display.note(
                f"{name} removed at most {best.variance_removed:.1%} of naive's variance, for "
                f"{best.trait}. The TSV has the details for every trait."
            )
            continue
        for row in corrected:
            chosen = ", ".join(row.selected[:_MOST_VARIANTS_NAMED])
            more = len(row.selected) - _MOST_VARIANTS_NAMED
            using = f", using {chosen}" * bool(chosen) + f" and {more} more" * (more > 0)
            display.note(
                f"{row.trait}: {name} removed {row.variance_removed:.1%} of naive's "
                f"variance{using}."
            )


def heritability(result: Result) -> list[Display]:
    first = result.rows[0]
    sizes = sorted({row.n for row in result.rows})
    samples = f"{sizes[0]:,}" if len(sizes) == 1 else f"{sizes[0]:,} to {sizes[-1]:,}"
    records = (
        f"{result.counts['records'].analysed:,} records, " if "records" in result.counts else ""
    )
    header = ["trait", "estimator", "h2 (SE)", "95% interval", "p", "tau2", "sigma2"]
    display = Display(
        f"SNP heritability: {samples} samples, {records}{first.variants:,} variants", header, 2
    )
    if any(row.headline and not row.caution for row in result.rows):
        others = (
            "sigma2 is all that is not additive."
            if result.components
            else "The other rows are cross-checks."
        )
        display.note(f"* The number to report. {others}")
    if fixed := result.diagnostics.get("h2_within_levels_of"):
        display.note(
            f"h2 is within the levels of {listed(fixed)}, as a covariate's variance is left out of "
            "the total. To count it as a share, name the column in --random."
        )
    caution_notes(display, result, result.rows)
    header = ["trait", "estimator", "prevalence", "cases", "liability h2 (SE)"]
    liability = Display("On the liability scale", header, 2)
    traits = {trait.name: trait for trait in result.traits}
    for row in result.rows:
        names = [row.trait if row.headline else "", row.estimator + mark_of(row, row.headline)]
        look = row.headline and not row.caution, bool(row.caution)
        numbers = [with_error(row.h2, row.h2_se), interval(row, ".3f"), p_value(row.p)]
        display.add([*names, *numbers, number(row.tau2, "#.3g"), number(row.sigma2, "#.3g")], *look)
        if row.note:
            display.note(f"{row.estimator}: {row.note}.")
        trait = traits[row.trait]
        if trait.prevalence:
            scale = [
                f"{trait.prevalence:g}",
                f"{trait.cases:,}",
                with_error(row.h2_liability, row.h2_liability_se),
            ]
            liability.add(names + scale, *look)
            display.note(
                "Binary traits are on the observed scale here. Report the liability scale, below."
            )
            if trait.liability_covariate_variance and result.diagnostics["covariates"]:
                liability.note(
                    "It is the genes' share of the whole liability, covariates included."
                )
        elif trait.cases is not None:
            display.note("A binary trait with no prevalence is on the observed 0/1 scale.")
    _gain_notes(display, result.rows, len(traits))
    beside = component_displays(result) if result.components else plain_reml(result)
    shown = [display, *[liability] * bool(liability.rows)]
    return shown + bounded_headlines(result) + large_loci(result) + beside


def _strongest(display: Display, rows: Iterable[T], most: int, key: Callable[[T], Any]) -> list[T]:
    """All the rows in their order, or else the `most` that sort first. Only those are held."""
    numbers = itertools.count()
    kept = heapq.nsmallest(most, zip(rows, numbers, strict=False), lambda pair: key(pair[0]))
    if (total := next(numbers)) > most:
        display.note(f"The {most} smallest p-values of {total:,}. --out and --format tsv give all.")
    else:
        kept.sort(key=lambda pair: pair[1])
    return [row for row, _ in kept]


def regions(result: Result, most: int) -> Display:
    header = ["region", "trait", "variants", "h2 (SE)", "95% interval", "p", "q"]
    display = Display(f"Heritability by region ({result.regions[0].row.estimator})", header, 2)
    entries = _strongest(
        display,
        (entry for entry in result.regions if entry.row.headline),
        most,
        lambda e: (e.row.p, -e.row.h2) if math.isfinite(e.row.p) else (2, 0),
    )
    for entry in entries:
        row = entry.row
        numbers = [with_error(row.h2, row.h2_se, ".4f"), interval(row, ".4f"), p_value(row.p)]
        display.add(
            [entry.region + mark_of(row), row.trait, f"{row.variants:,}", *numbers, p_value(row.q)],
            unfit=bool(row.caution),
        )
    caution_notes(display, result, (entry.row for entry in entries))
    display.note("q is the false discovery rate, over all the regions and traits.")
    display.note(
        "A region also tags its neighbours through LD, so shares need not add up to the total."
    )
    if any(entry.row.h2 < 0 for entry in entries):
        display.note("A negative share is noise around zero. It is not clipped.")
    if any(trait.prevalence for trait in result.traits):
        display.note(_OBSERVED_SCALE)
    return display


def correlations(result: Result, most: int) -> Display:
    header = ["trait 1", "trait 2", "rg (SE)", "gcov (SE)", "p", "n both"]
    if result.command == "sumstats":
        header[-1] = "intercept (SE)"
    display = Display("Genetic correlation", header, 2)
    rows = _strongest(display, result.correlations, most, _by_p)
    for row in rows:
        numbers = [with_error(row.rg, row.rg_se), with_error(row.gcov, row.gcov_se, "#.3g")]
        shared = f"{row.n_both:,}"
        if isinstance(row, SumstatsCorrelationRow):
            shared = with_error(row.intercept, row.intercept_se, "z.3f")
            display.note("The intercept is what shared samples add. It is near 0 without them.")
        display.add(
            [row.trait1, row.trait2 + mark_of(row), *numbers, p_value(row.p), shared],
            unfit=bool(row.caution),
        )
        if row.note:
            display.note(row.note[0].upper() + row.note[1:] + ".")
    caution_notes(display, result, rows)
    return display


def _other_correlations(result: Result, most: int) -> Display:
    header = ["trait 1", "trait 2", "p for rg = 1", "residual (SE)", "phenotypic"]
    display = Display("Beside the genetic correlation", header, 2)
    for row in _strongest(display, result.correlations, most, _by_p):
        assert isinstance(row, StudyCorrelationRow)
        numbers = [p_value(row.p_one), with_error(row.re, row.re_se), number(row.rp)]
        display.add([row.trait1, row.trait2 + mark_of(row), *numbers], unfit=bool(row.caution))
        if not row.n_both:
            display.note("The last two need samples that have both traits.")
    return display


def _by_p(row: CorrelationRow | PartitionRow) -> float:
    return row.p if math.isfinite(row.p) else 2


def _categories(result: Result, most: int) -> Display:
    header = ["trait", "category", "variants", "h2 (SE)", "share (SE)", "enrichment (SE)", "p"]
    display = Display("Heritability by category", header, 2)
    categories = (row for row in result.partition if math.isfinite(row.share_variants))
    rows, before = _strongest(display, categories, most, _by_p), None
    # A trait's rows share their decimals, so that they line up.
    styles = {row.trait: decimals_for(row.h2_se / 2) for row in result.rows if row.headline}
    for row in rows:
        numbers = [
            with_error(row.h2, row.h2_se, styles[row.trait]),
            with_error(row.share_h2, row.share_h2_se, "z.3f"),
            with_error(row.enrichment, row.enrichment_se, "z.2f"),
        ]
        names = [row.trait * (row.trait != before), row.category + mark_of(row)]
        display.add(
            [*names, f"{row.variants:,}", *numbers, p_value(row.p)], unfit=bool(row.caution)
        )
        before = row.trait
    caution_notes(display, result, rows)
    display.note(
        "Enrichment is the share of h2 over the share of variants. p is for as much h2 per variant "
        "as outside the category."
    )
    if result.loci:
        display.note("p allows that a large locus had to lie somewhere, so it is seldom small.")
    if any(row.variants and math.isnan(row.share_h2) for row in rows):
        display.note("Where the total is too weak to divide by, the share and enrichment are NA.")
    if any(row.h2 < 0 for row in rows):
        display.note("A negative h2 is noise around zero. It is not clipped.")
    if any(trait.prevalence for trait in result.traits):
        display.note(_OBSERVED_SCALE)
    return display


def _continuous(result: Result, most: int) -> Display:
    display = Display("Continuous annotations", ["trait", "annotation", "coefficient (SE)"], 2)
    continuous = (row for row in result.partition if math.isnan(row.share_variants))

    def weakness(row: PartitionRow) -> float:
        return -abs(row.coefficient / row.coefficient_se) if row.coefficient_se > 0 else 1

    rows = _strongest(display, continuous, most, weakness)
    for row in rows:
        cells = [row.trait, row.category + mark_of(row)]
        coefficient = with_error(row.coefficient, row.coefficient_se, ".2e")
        display.add([*cells, coefficient], unfit=bool(row.caution))
    caution_notes(display, result, rows)
    display.note("The h2 that one unit adds to a variant, with the other annotations held fixed.")
    return display


def _scan(result: Result, most: int) -> Display:
    header = ["trait", "annotation", "variants", "coefficient (SE)", "enrichment (SE)", "p", "q"]
    display = Display("Annotations, one at a time", header, 2)
    rows = sorted(_strongest(display, result.scan, most, _by_p), key=_by_p)
    for row in rows:
        variants = f"{row.variants:,}" if math.isfinite(row.share_variants) else "continuous"
        numbers = [
            with_error(row.coefficient, row.coefficient_se, ".2e"),
            with_error(row.enrichment, row.enrichment_se, "z.2f"),
            *map(p_value, (row.p, row.q)),
        ]
        cells = [row.trait, row.category + mark_of(row), variants, *numbers]
        display.add(cells, unfit=bool(row.caution))
    caution_notes(display, result, rows)
    baseline = "the annotations above" if result.partition else "no other annotation"
    display.note(
        f"Each was fitted beside {baseline}. The coefficient is the h2 that it adds to a variant, "
        "and p is one-sided, for none."
    )
    display.note("q is the false discovery rate, over all the annotations and traits.")
    if any(trait.prevalence for trait in result.traits):
        display.note(_OBSERVED_SCALE)
    return display


def displays(result: Result, most: int) -> list[Display]:
    """`most` limits the rows of regions, of pairs and of categories."""
    if result.predictions:
        return prediction_displays(result)
    if result.power:
        return power_displays(result)
    totals = gwas_heritability if result.command == "sumstats" else heritability
    shown = totals(result) if result.rows else []
    if result.regions:
        shown.append(regions(result, most))
    if result.correlations:
        shown.append(correlations(result, most))
    if result.command == "correlate":
        shown.append(_other_correlations(result, most))
    tables = (table(result, most) for table in (_categories, _continuous, _scan))
    return shown + [table for table in tables if table.rows]
