"""The tables of `sumstats` that differ from those of the commands on genotypes."""

from zeroest_cli.errors import listed
from zeroest_cli.report.beside_headline import bounded_headlines
from zeroest_cli.report.cells import (
    Display,
    caution_notes,
    decimals_for,
    diseases,
    estimate_cells,
    mark_of,
    number,
    reported,
    to_reported_scale,
    with_error,
)
from zeroest_cli.results import Result, SumstatsRow


def _intercepts(result: Result, rows: list[SumstatsRow]) -> Display:
    given = result.settings["intercept"]
    fixed = f"h2 at {1 if given in (None, 'free') else given:g}"
    header = ["trait", "mean chi2", "lambda GC", "intercept", "ratio", fixed, "h2, free"]
    display = Display("Confounding and genomic control", header, 1)
    for row in rows:
        diagnostics = result.diagnostics["sumstats"][row.trait]
        factor = to_reported_scale(row)
        style = decimals_for(factor * row.h2_fixed_se)
        inflation = number(row.mean_chi_square), number(row.lambda_gc)
        intercept = with_error(row.intercept, row.intercept_se), number(row.ratio, "z.2f")
        h2_fixed = with_error(factor * row.h2_fixed, factor * row.h2_fixed_se, style)
        h2_free = with_error(factor * row.h2_free, factor * row.h2_free_se, style)
        display.add([row.trait, *inflation, *intercept, h2_fixed, h2_free])
        if diagnostics["uneven_effects"]:
            display.note(
                "Where only the LD score intercept is off, as LDSC would find here, effects depend "
                "on LD or frequency. That does not mislead this h2."
            )
    display.note(
        "With no confounding an intercept is 1. The ratio is (intercept - 1) / (mean chi2 - 1)."
    )
    if diseases(result):
        display.note("A disease's h2 is on the liability scale here too.")
    return display


def _used_note(result: Result, display: Display, rows: list[SumstatsRow]) -> None:
    accounts = result.diagnostics["sumstats"]
    free = [row.trait for row in rows if accounts[row.trait]["intercept_is_free"]]
    if free:
        of_whom = "" if len(free) == len(rows) else f" of {listed(free)}"
        display.note(f"The h2{of_whom} uses the estimated intercept, and includes its error.")


def _totals(result: Result, rows: list[SumstatsRow], on_liability: bool) -> Display:
    title = "SNP heritability from summary statistics" + ", on the liability scale" * on_liability
    header = ["trait", "N", "variants", "h2 (SE)", "95% interval", "p"]
    display = Display(title, header + ["prevalence", "case share"] * on_liability, 1)
    if not all(row.caution for row in rows):
        display.note("* The number to report.")
    caution_notes(display, result, rows)
    _used_note(result, display, rows)
    display.note("h2 is what the variants that the GWAS and the panel share explain, or tag.")
    traits = {trait.name: trait for trait in result.traits}
    for row in rows:
        cells = [row.trait + mark_of(row, True), f"{row.n:,}", f"{row.variants:,}"]
        cells += estimate_cells(row, decimals_for(reported(row).se))
        if on_liability:
            trait = traits[row.trait]
            cells += [f"{trait.prevalence:g}", f"{(trait.cases or 0) / trait.n:.3g}"]
        display.add(cells, strong=not row.caution, unfit=bool(row.caution))
    return display


def gwas_heritability(result: Result) -> list[Display]:
    """A trait stands in one table: that of the scale on which it is to be reported."""
    rows = [row for row in result.rows if isinstance(row, SumstatsRow)]
    with_liability, totals = diseases(result), []
    for on_liability in (False, True):
        if on_scale := [row for row in rows if (row.trait in with_liability) == on_liability]:
            totals.append(_totals(result, on_scale, on_liability))
    return [*totals, *bounded_headlines(result), _intercepts(result, rows)]
