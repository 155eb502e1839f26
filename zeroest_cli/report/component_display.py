"""The tables of a model with more components than two."""

from zeroest_cli.estimators.mixed import summaries
from zeroest_cli.estimators.mixed.model import DOMINANCE, GXE, INDIVIDUAL
from zeroest_cli.report.cells import (
    Display,
    caution_notes,
    ld_mode,
    mark_of,
    number,
    p_value,
    with_error,
)
from zeroest_cli.results import MeasureRow, Result

_MEANINGS = {
    GXE: "gxe is the additive variance that changes with the environment. A trait that only "
    "changes its scale has some too, and the genetic correlation below tells the two apart.",
    DOMINANCE: "dominance is net of inbreeding, which is a covariate.",
    INDIVIDUAL: "individual is what a sample's records share beyond the variants' effects.",
}
_LABELS = {
    summaries.RG_BETWEEN_ENVIRONMENTS: "rg between environments",
    summaries.REPEATABILITY: "repeatability",
    summaries.H2_OF_MEAN: "h2 of a mean",
    summaries.BROAD_H2_OF_MEAN: "broad H2 of a mean",
}


def _shares(result: Result) -> Display:
    beside = ld_mode(result).has_weights
    header = ["trait", "component", "share (SE)", "variance (SE)", "p"]
    display = Display("Variance components", header + ["REML share (SE)"] * beside, 2)
    display.note("h2 is the additive share. p is for a variance of zero.")
    before = None
    for row in result.components:
        names = [row.trait * (row.trait != before), row.component + mark_of(row)]
        numbers = [
            with_error(row.share, row.share_se, "z.3f"),
            with_error(row.variance, row.variance_se, "#.3g"),
            p_value(row.p),
            *[with_error(row.reml_share, row.reml_share_se)] * beside,
        ]
        display.add(names + numbers, unfit=bool(row.caution))
        before = row.trait
        if row.component in _MEANINGS:
            display.note(_MEANINGS[row.component])
    if any(row.share < 0 for row in result.components):
        display.note("A negative share is noise around zero. It is not clipped.")
    if beside:
        display.note("REML has the same components, and assumes that effects do not depend on LD.")
    if any(trait.prevalence for trait in result.traits):
        display.note(
            "A binary trait's shares are on the observed scale. Only h2 has a liability one."
        )
    caution_notes(display, result, result.components)
    return display


def _label(row: MeasureRow, column: str, is_quantity: bool) -> str:
    if row.measure == summaries.H2_IN_ENVIRONMENT:
        return f"h2 {'at' if is_quantity else 'in'} {column} {row.environment}"
    return _LABELS[row.measure]


def _measures(result: Result) -> Display:
    [(column, kind)] = result.diagnostics.get("environment", {"": "categorical"}).items()
    is_quantity = not kind.startswith("categorical")
    header = ["trait", "measure", "records", "value (SE)", "95% interval"]
    display = Display("What follows from the components", header + ["p for 1"] * bool(column), 2)
    before = None
    for row in result.measures:
        names = [row.trait * (row.trait != before), _label(row, column, is_quantity) + mark_of(row)]
        limits = f"{number(row.low)} to {number(row.high)}" if row.se >= 0 else "none"
        tested = [p_value(row.p_one) if row.p_one >= 0 else ""] * bool(column)
        numbers = [f"{row.records:,}", with_error(row.value, row.se), limits, *tested]
        display.add(names + numbers, unfit=bool(row.caution))
        before = row.trait
        if row.note:
            display.note(f"{_label(row, column, is_quantity)}: {row.note}.")
    if column:
        display.note("An environment's h2 counts its additive variance and its interaction.")
    if is_quantity:
        display.note(
            f"{column} is a quantity. The values are its mean and one SD to each side, and rg is "
            "between the outer two. If it holds codes for groups, name it in --as-categories."
        )
    if any(row.measure == summaries.REPEATABILITY for row in result.measures):
        display.note(
            "The starred h2 is that of a single record. That of a mean is for a sample's mean over "
            "its records here, and is the one to set beside a study of line means. Broad H2 and "
            "the repeatability also count what the variants miss."
        )
    caution_notes(display, result, result.measures)
    return display


def component_displays(result: Result) -> list[Display]:
    return [_shares(result), *([_measures(result)] if result.measures else [])]
