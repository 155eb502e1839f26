"""The tables of `predict` and of `power`."""

import math

from zeroest_cli.report.cells import (
    Display,
    caution_notes,
    decimals_for,
    is_related,
    mark_of,
    number,
    with_error,
)
from zeroest_cli.results import Result

# GCTA's calculator takes the variance of the relationships as 2e-5.
_CALCULATORS_VARIANTS = 50_000


def _values(result: Result) -> Display:
    rows, variants = result.predictions, result.counts["variants"].analysed
    samples = rows[0].phenotyped + rows[0].targets
    header = ["trait", "REML h2 (SE)", "phenotyped", "reliability", "targets", "reliability"]
    display = Display(f"Genetic values: {samples:,} samples, {variants:,} variants", header, 1)
    for row in rows:
        cells = [row.trait + mark_of(row), with_error(row.reml_h2, row.reml_h2_se)]
        cells += [f"{row.phenotyped:,}", number(row.reliability_phenotyped)]
        cells += [f"{row.targets:,}", number(row.reliability_targets)]
        display.add(cells, unfit=bool(row.caution))
    caution_notes(display, result, rows)
    display.note(
        "A reliability is the squared correlation with the true genetic value, if effects are "
        "spread evenly over the variants. These are means: of the samples with the trait, and of "
        "the targets without it."
    )
    if error := max((row.reliability_se for row in rows if row.reliability_se > 0), default=0):
        display.note(
            f"They come from probes, so one sample's is typically off by up to {error:.3f}. Each "
            "has its reliability_se, which more --probes would lower."
        )
    if any(trait.cases is not None for trait in result.traits):
        display.note("A binary trait's values are on the observed 0/1 scale.")
    if result.settings["gxe"] or result.settings["dominance"]:
        display.note("The values are additive: they leave out dominance and any interaction.")
    display.note("With --out, the values are in PREFIX.values.tsv, beside PREFIX.effects.tsv.")
    return display


def _accuracy(result: Result) -> Display:
    title = f"Accuracy in {result.settings['folds']}-fold cross-validation"
    if (rounds := result.diagnostics["plan"]["fold_rounds"]) > 1:
        title += f", over {rounds} draws of the folds"
    display = Display(title, ["trait", "n", "r (SE)", "slope (SE)"], 1)
    for row in result.accuracy:
        numbers = [with_error(row.r, row.r_se), with_error(row.slope, row.slope_se, ".2f")]
        display.add([row.trait + mark_of(row), f"{row.n:,}", *numbers], unfit=bool(row.caution))
    display.note(
        "r is the correlation of the trait with its values from the other folds, net of the "
        "covariates. The trait's slope on them is one if they have the right size."
    )
    display.note(
        "Folds take no heed of kinship, so among relatives this measures prediction within those "
        "families. It will be lower in others."
    )
    return display


def prediction_displays(result: Result) -> list[Display]:
    return [_values(result), _accuracy(result)] if result.accuracy else [_values(result)]


def _percent(power: float) -> str:
    return ">99.9%" if power > 0.999 else f"{power:.1%}"


def power_displays(result: Result) -> list[Display]:
    settings, variants = result.settings, result.counts["variants"].analysed
    h2 = "liability h2" if settings["prevalence"] else "h2"
    has_reml = math.isfinite(result.power[0].reml_h2_se)
    header = [h2, "n", "SE", "power", *["REML's SE"] * has_reml]
    title = f"What zeroest estimate would give, with these {variants:,} variants"
    planned = Display(title, header, 0)
    for row in result.power:
        errors = [number(e, decimals_for(e / 10)) for e in (row.h2_se, row.reml_h2_se)]
        cells = [f"{row.h2:g}", f"{row.n:,}", errors[0], _percent(row.power)]
        planned.add(cells + errors[1:] * has_reml)
    if settings["prevalence"]:
        planned.note(
            f"The disease has a prevalence of {settings['prevalence']:g}, and "
            f"{100 * settings['case_share']:g}% of the n samples are cases. The estimator is "
            f"{result.power[0].estimator}."
        )
    planned.note(
        f"Power is the chance of p < {settings['alpha']:g}, in the one-sided test of h2 = 0. It "
        "assumes many small effects, spread evenly over the variants."
    )
    planned.note(
        f"These genotypes act like {result.diagnostics['independent_variants']:,.0f} independent "
        f"variants. GCTA's calculator assumes {_CALCULATORS_VARIANTS:,}."
    )
    if is_related(result):
        planned.note(
            "The samples are related, and this is for more from the same families or groups. "
            "Unrelated samples would give larger errors."
        )
    least = Display("The least n for 80% power", [h2, "n"], 0)
    for value, n in {row.h2: row.n_for_80 for row in result.power}.items():
        least.add([f"{value:g}", f"{n:,}" if math.isfinite(n) else "over a billion"], strong=True)
    return [planned, least]
