"""The tables of `sumstats` that differ from those of the commands on genotypes."""

from zeroest_cli.report.cells import (
    Display,
    caution_notes,
    interval,
    mark_of,
    p_value,
    with_error,
)
from zeroest_cli.results import Result, SumstatsRow


def _style(row: SumstatsRow) -> str:
    return ".4f" if row.h2_se < 0.003 else ".3f"


def _intercepts(result: Result, rows: list[SumstatsRow]) -> Display:
    given = result.settings["intercept"]
    fixed = f"h2, intercept {1 if given in (None, 'free') else given:g}"
    header = ["trait", "LD score intercept", "from neighbours", fixed, "h2, intercept free"]
    display = Display("Confounding", header, 1)
    for row in rows:
        diagnostics = result.diagnostics["sumstats"][row.trait]
        from_neighbours = diagnostics["neighbour_intercept"]
        near = with_error(*from_neighbours) if from_neighbours else "NA"
        both = (
            with_error(h2, se, _style(row))
            for h2, se in (diagnostics["h2_fixed"], diagnostics["h2_free"])
        )
        display.add([row.trait, with_error(row.intercept, row.intercept_se), near, *both])
        if diagnostics["uneven_effects"]:
            display.note(
                "Where only the LD score intercept is off, effects depend on LD or frequency. That "
                "misleads LD score regression, and not this h2."
            )
    display.note("With no confounding an intercept is 1. Standard errors are in brackets.")
    return display


def gwas_heritability(result: Result) -> list[Display]:
    rows = [row for row in result.rows if isinstance(row, SumstatsRow)]
    header = ["trait", "N", "variants", "h2 (SE)", "95% interval", "p"]
    display = Display("SNP heritability from summary statistics", header, 1)
    header = ["trait", "prevalence", "share of cases", "liability h2 (SE)"]
    liability = Display("On the liability scale", header, 1)
    if not all(row.caution for row in rows):
        display.note("* The number to report.")
    caution_notes(display, result, rows)
    display.note("h2 is what the variants that the GWAS and the panel share explain, or tag.")
    for row, trait in zip(rows, result.traits, strict=True):
        name, unfit = row.trait + mark_of(row, True), bool(row.caution)
        style = _style(row)
        numbers = with_error(row.h2, row.h2_se, style), interval(row, style), p_value(row.p)
        display.add(
            [name, f"{row.n:,}", f"{row.variants:,}", *numbers], strong=not unfit, unfit=unfit
        )
        if trait.prevalence and trait.cases is not None:
            shares = f"{trait.prevalence:g}", f"{trait.cases / trait.n:.3g}"
            h2_liability = with_error(row.h2_liability, row.h2_liability_se)
            liability.add([name, *shares, h2_liability], strong=not unfit, unfit=unfit)
            display.note(
                "Binary traits are on the observed scale here. Report the liability scale, below."
            )
    return [display, *[liability] * bool(liability.rows), _intercepts(result, rows)]
