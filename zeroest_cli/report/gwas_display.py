"""The tables of `sumstats` that differ from those of the commands on genotypes."""

from zeroest_cli.errors import listed
from zeroest_cli.report.beside_headline import bounded_headlines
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
from zeroest_cli.results import Result, SumstatsRow


def _intercepts(result: Result, rows: list[SumstatsRow]) -> Display:
    given = result.settings["intercept"]
    fixed = f"h2 at {1 if given in (None, 'free') else given:g}"
    header = ["trait", "mean chi2", "lambda GC", "intercept", "ratio", fixed, "h2, free"]
    display = Display("Confounding and genomic control", header, 1)
    for row in rows:
        diagnostics = result.diagnostics["sumstats"][row.trait]
        style = decimals_for(row.h2_fixed_se)
        inflation = number(row.mean_chi_square), number(row.lambda_gc)
        intercept = with_error(row.intercept, row.intercept_se), number(row.ratio, "z.2f")
        h2_fixed = with_error(row.h2_fixed, row.h2_fixed_se, style)
        h2_free = with_error(row.h2_free, row.h2_free_se, style)
        display.add([row.trait, *inflation, *intercept, h2_fixed, h2_free])
        if diagnostics["uneven_effects"]:
            display.note(
                "Where only the LD score intercept is off, as LDSC would find here, effects depend "
                "on LD or frequency. That does not mislead this h2."
            )
    display.note(
        "With no confounding an intercept is 1. The ratio is (intercept - 1) / (mean chi2 - 1)."
    )
    return display


def _used_note(result: Result, display: Display, rows: list[SumstatsRow]) -> None:
    accounts = result.diagnostics["sumstats"]
    free = [row.trait for row in rows if accounts[row.trait]["intercept_is_free"]]
    if free:
        of_whom = "" if len(free) == len(rows) else f" of {listed(free)}"
        display.note(f"The h2{of_whom} uses the estimated intercept, and includes its error.")


def gwas_heritability(result: Result) -> list[Display]:
    rows = [row for row in result.rows if isinstance(row, SumstatsRow)]
    header = ["trait", "N", "variants", "h2 (SE)", "95% interval", "p"]
    display = Display("SNP heritability from summary statistics", header, 1)
    header = ["trait", "prevalence", "share of cases", "liability h2 (SE)"]
    liability = Display("On the liability scale", header, 1)
    if not all(row.caution for row in rows):
        display.note("* The number to report.")
    caution_notes(display, result, rows)
    _used_note(result, display, rows)
    display.note("h2 is what the variants that the GWAS and the panel share explain, or tag.")
    for row, trait in zip(rows, result.traits, strict=True):
        name, unfit = row.trait + mark_of(row, True), bool(row.caution)
        style = decimals_for(row.h2_se)
        numbers = with_error(row.h2, row.h2_se, style), interval(row, style), p_value(row.p)
        display.add(
            [name, f"{row.n:,}", f"{row.variants:,}", *numbers], strong=not unfit, unfit=unfit
        )
        if trait.prevalence and trait.cases is not None:
            shares = f"{trait.prevalence:g}", f"{trait.cases / trait.n:.3g}"
            h2_liability = with_error(
                row.h2_liability, row.h2_liability_se, decimals_for(row.h2_liability_se)
            )
            liability.add([name, *shares, h2_liability], strong=not unfit, unfit=unfit)
            display.note(
                "Binary traits are on the observed scale here. Report the liability scale, below."
            )
    shown = [display, *[liability] * bool(liability.rows), *bounded_headlines(result)]
    return [*shown, _intercepts(result, rows)]
