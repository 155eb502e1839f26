"""The tables that people read, as plain cells. The terminal and the page both draw them."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from zeroest_cli.report.cells import (
    Display,
    caution_notes,
    decimals_for,
    diseases,
    estimate_cells,
    mark_of,
    number,
    p_value,
    reported,
    with_error,
)
from zeroest_cli.report.gwas_display import gwas_heritability
from zeroest_cli.report.prediction_display import power_displays, prediction_displays
from zeroest_cli.report.total_display import heritability
from zeroest_cli.results import (
    CorrelationRow,
    PartitionRow,
    Result,
    StudyCorrelationRow,
    SumstatsCorrelationRow,
)

T = TypeVar("T")
_LIABILITY_SCALE = "A disease's h2 is on the liability scale."
_OBSERVED_COEFFICIENT = "A disease's coefficient is on the observed 0/1 scale."


def _strongest(display: Display, rows: Iterable[T], most: int, key: Callable[[T], Any]) -> list[T]:
    """The rows in their order, or only the `most` that `key` sorts first. No others are held."""
    numbers = itertools.count()
    kept = heapq.nsmallest(most, zip(rows, numbers, strict=False), lambda pair: key(pair[0]))
    if (total := next(numbers)) > most:
        display.title += f": the strongest {most} of {total:,} rows"
        display.note("With --out or --format tsv, the table has every row.")
    return [row for row, _ in sorted(kept, key=lambda pair: pair[1])]


def _by_trait(
    result: Result, rows: Sequence[T], trait_of: Callable[[T], str]
) -> Iterator[tuple[str, T]]:
    """Each trait's rows together, with its name beside the first and a blank beside the others."""
    place, before = {trait.name: k for k, trait in enumerate(result.traits)}, None
    for row in sorted(rows, key=lambda row: place[trait_of(row)]):
        yield "" if trait_of(row) == before else trait_of(row), row
        before = trait_of(row)


def regions(result: Result, most: int) -> Display:
    header = ["trait", "region", "variants", "h2 (SE)", "95% interval", "p", "q", "n"]
    estimators = dict.fromkeys(e.row.estimator for e in result.regions if e.row.headline)
    display = Display(f"Heritability by region ({', '.join(estimators)})", header, 2)
    entries = _strongest(
        display,
        (entry for entry in result.regions if entry.row.headline),
        most,
        lambda e: (e.row.p, -e.row.h2) if math.isfinite(e.row.p) else (2, 0),
    )
    for trait, entry in _by_trait(result, entries, lambda entry: entry.row.trait):
        row = entry.row
        numbers = [f"{row.variants:,}", *estimate_cells(row, ".4f"), p_value(row.q), f"{row.n:,}"]
        display.add([trait, entry.region + mark_of(row), *numbers], unfit=bool(row.caution))
    caution_notes(display, result, (entry.row for entry in entries))
    display.note("q is the false discovery rate, over all the regions and traits.")
    display.note(
        "A region also tags its neighbours through LD, so shares need not add up to the total."
    )
    if any(entry.row.h2 < 0 for entry in entries):
        display.note("A negative share is noise around zero. It is not clipped.")
    if diseases(result):
        display.note(_LIABILITY_SCALE)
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
    rows = _strongest(display, categories, most, _by_p)
    # A trait's rows share their decimals, so that they line up.
    styles = {row.trait: decimals_for(reported(row).se / 2) for row in result.rows if row.headline}
    for trait, row in _by_trait(result, rows, lambda row: row.trait):
        h2 = reported(row)
        numbers = [
            with_error(h2.h2, h2.se, styles[row.trait]),
            with_error(row.share_h2, row.share_h2_se, "z.3f"),
            with_error(row.enrichment, row.enrichment_se, "z.2f"),
        ]
        names = [trait, row.category + mark_of(row)]
        display.add(
            [*names, f"{row.variants:,}", *numbers, p_value(row.p)], unfit=bool(row.caution)
        )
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
    if diseases(result):
        display.note(_LIABILITY_SCALE)
    return display


def _continuous(result: Result, most: int) -> Display:
    display = Display("Continuous annotations", ["trait", "annotation", "coefficient (SE)"], 2)
    continuous = (row for row in result.partition if math.isnan(row.share_variants))

    def weakness(row: PartitionRow) -> float:
        return -abs(row.coefficient / row.coefficient_se) if row.coefficient_se > 0 else 1

    rows = _strongest(display, continuous, most, weakness)
    for trait, row in _by_trait(result, rows, lambda row: row.trait):
        cells = [trait, row.category + mark_of(row)]
        coefficient = with_error(row.coefficient, row.coefficient_se, ".2e")
        display.add([*cells, coefficient], unfit=bool(row.caution))
    caution_notes(display, result, rows)
    display.note("The h2 that one unit adds to a variant, with the other annotations held fixed.")
    if diseases(result):
        display.note(_OBSERVED_COEFFICIENT)
    return display


def _scan(result: Result, most: int) -> Display:
    header = ["trait", "annotation", "variants", "coefficient (SE)", "enrichment (SE)", "p", "q"]
    display = Display("Annotations, one at a time", header, 2)
    rows = sorted(_strongest(display, result.scan, most, _by_p), key=_by_p)
    for trait, row in _by_trait(result, rows, lambda row: row.trait):
        variants = f"{row.variants:,}" if math.isfinite(row.share_variants) else "continuous"
        numbers = [
            with_error(row.coefficient, row.coefficient_se, ".2e"),
            with_error(row.enrichment, row.enrichment_se, "z.2f"),
            *map(p_value, (row.p, row.q)),
        ]
        cells = [trait, row.category + mark_of(row), variants, *numbers]
        display.add(cells, unfit=bool(row.caution))
    caution_notes(display, result, rows)
    baseline = "the annotations above" if result.partition else "no other annotation"
    display.note(
        f"Each was fitted beside {baseline}. The coefficient is the h2 that it adds to a variant, "
        "and p is one-sided, for none."
    )
    display.note("q is the false discovery rate, over all the annotations and traits.")
    if diseases(result):
        display.note(_OBSERVED_COEFFICIENT)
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
