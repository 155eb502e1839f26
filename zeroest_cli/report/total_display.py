"""The tables of each trait's total heritability, from genotypes."""

from collections.abc import Sequence

from zeroest_cli.errors import listed
from zeroest_cli.report.beside_headline import bounded_headlines, large_loci, plain_reml
from zeroest_cli.report.cells import (
    Display,
    caution_notes,
    diseases,
    estimate_cells,
    mark_of,
    number,
    span,
)
from zeroest_cli.report.component_display import component_displays
from zeroest_cli.results import Result, Row

_MOST_VARIANTS_NAMED = 3
_WORTH_A_LINE = 0.02
_MOST_TRAITS_WITH_CHECKS = 5


def shown_rows(result: Result) -> list[Row]:
    """The headlines, and those cross-checks that were asked for or are worth their room."""
    if result.settings.get("estimator"):
        return result.rows
    headlines = {row.trait: row for row in result.rows if row.headline}
    if len(headlines) > _MOST_TRAITS_WITH_CHECKS:
        return list(headlines.values())

    def is_fair_check(row: Row) -> bool:
        """Relatives, and the oversampling that calls for pcgc, bias all but the headline."""
        headline = headlines[row.trait]
        return row.caution == headline.caution and headline.estimator != "pcgc"

    return [row for row in result.rows if row.headline or is_fair_check(row)]


def _gain_notes(display: Display, rows: Sequence[Row], traits: int) -> None:
    for name in ("single", "selection"):
        corrected = [
            row for row in rows if row.estimator == name and row.variance_removed >= _WORTH_A_LINE
        ]
        if traits > _MOST_TRAITS_WITH_CHECKS and corrected:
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


def _table(result: Result, rows: Sequence[Row], title: str, details: list[str]) -> Display:
    """With no rows yet. `details` heads the columns that stand between p and n."""
    records = result.counts.get("records")
    sizes = [
        f"{span(row.n for row in rows)} samples",
        *([f"{records.analysed:,} records"] if records else []),
        f"{rows[0].variants:,} variants",
    ]
    header = ["trait", "estimator", "h2 (SE)", "95% interval", "p", *details, "n"]
    display = Display(f"{title}: {', '.join(sizes)}", header, 2)
    if any(row.headline and not row.caution for row in rows):
        has_checks = not all(row.headline for row in rows)
        display.note("* The number to report." + " The other rows are cross-checks." * has_checks)
    caution_notes(display, result, rows)
    if fixed := result.diagnostics.get("h2_within_levels_of"):
        display.note(
            f"h2 is within the levels of {listed(fixed)}, as a covariate's variance is left out of "
            "the total. To count it as a share, name the column in --random."
        )
    return display


def _add(display: Display, row: Row, details: list[str]) -> None:
    names = [row.trait if row.headline else "", row.estimator + mark_of(row, row.headline)]
    cells = [*names, *estimate_cells(row), *details, f"{row.n:,}"]
    display.add(cells, strong=row.headline and not row.caution, unfit=bool(row.caution))
    if row.note:
        display.note(f"{row.estimator}: {row.note}.")


def _observed(result: Result, rows: Sequence[Row]) -> Display:
    display = _table(result, rows, "SNP heritability", ["tau2", "sigma2"])
    for row in rows:
        _add(display, row, [number(row.tau2, "#.3g"), number(row.sigma2, "#.3g")])
    if result.components:
        display.note("sigma2 is all that is not additive.")
    if any(trait.cases is not None and not trait.prevalence for trait in result.traits):
        display.note("A binary trait with no prevalence is on the observed 0/1 scale.")
    return display


def _on_liability(result: Result, rows: Sequence[Row]) -> Display:
    title = "SNP heritability on the liability scale"
    display = _table(result, rows, title, ["prevalence", "cases"])
    traits = {trait.name: trait for trait in result.traits}
    for row in rows:
        trait = traits[row.trait]
        _add(display, row, [f"{trait.prevalence:g}", f"{trait.cases:,}"])
        if trait.liability_covariate_variance and result.diagnostics["covariates"]:
            display.note("h2 is the genes' share of the whole liability, covariates included.")
    return display


def heritability(result: Result) -> list[Display]:
    """A trait stands in one table: that of the scale on which it is to be reported."""
    rows, with_liability, totals = shown_rows(result), diseases(result), []
    if observed := [row for row in rows if row.trait not in with_liability]:
        totals.append(_observed(result, observed))
    if of_diseases := [row for row in rows if row.trait in with_liability]:
        totals.append(_on_liability(result, of_diseases))
    _gain_notes(totals[-1], rows, len(result.traits))
    if left_out := len(result.rows) - len(rows):
        checks = "One cross-check is" if left_out == 1 else f"{left_out:,} cross-checks are"
        totals[-1].note(f"{checks} left out here. With --out, PREFIX.h2.tsv has every row.")
    beside = component_displays(result) if result.components else plain_reml(result)
    return totals + bounded_headlines(result) + large_loci(result) + beside
