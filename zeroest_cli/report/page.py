"""The report: one HTML page that needs no network and runs no script."""

import base64
import heapq
import logging
import math
from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from zeroest_cli.report.cells import Marked, ld_mode
from zeroest_cli.report.display import displays
from zeroest_cli.report.escaping import printable
from zeroest_cli.report.machine_readable import versions
from zeroest_cli.report.methods import methods_paragraph
from zeroest_cli.results import PartitionRow, RegionRow, Result

_MOST_TABLE_ROWS = 200


class _Figure(NamedTuple):
    kind: str  # The part of the page that shows it: "result" or "panel".
    caption: str
    png: bytes

    @property
    def png_base64(self) -> str:
        return base64.b64encode(self.png).decode()


def _drawn(regions: Sequence[RegionRow], most: int | None) -> list[RegionRow]:
    """The headline estimates of the `most` traits with the smallest p-values."""

    def usable() -> Iterator[RegionRow]:
        return (entry for entry in regions if entry.row.headline and math.isfinite(entry.row.h2))

    best: dict[str, float] = {}
    for entry in usable():
        best[entry.row.trait] = min(best.get(entry.row.trait, 1), entry.row.p)
    strongest = set(sorted(best, key=best.__getitem__)[:most])
    return [entry for entry in usable() if entry.row.trait in strongest]


def _partitioned(rows: Sequence[PartitionRow], most: int) -> list[list[PartitionRow]]:
    """The categories that have an h2, for the `most` traits with the smallest p-values."""
    usable = (row for row in rows if math.isfinite(row.h2))
    traits = (list(trait_rows) for _, trait_rows in groupby(usable, lambda row: row.trait))
    best = heapq.nsmallest(most, enumerate(traits), lambda t: min(2, *(row.p for row in t[1])))
    return [trait_rows for _, trait_rows in sorted(best)]


def _figures(result: Result) -> list[_Figure]:
    # With a read-only home it complains, then works from a temporary folder.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from zeroest_cli.report import figures, prediction_figures

    def limited(most: int, which: str = "first") -> str:
        return f" Only the {which} {most} traits are drawn." * (len(result.traits) > most)

    drawn = []
    rows: Iterator[Marked] = chain(
        result.rows, (entry.row for entry in result.regions), result.partition
    )
    hollow = " A hollow dot is not fit to report." * any(row.caution for row in rows)
    if result.correlations:
        caption = (
            "Genetic correlations, with similar traits side by side. Grey: h² too weak to give one."
        )
        unfit = {row.trait for row in result.rows if row.headline and row.caution}
        caption += " A trait with ! is not fit to report." * bool(unfit)
        image = figures.heat_map(
            [trait.name for trait in result.traits], result.correlations, unfit
        )
        drawn.append(_Figure("result", caption + limited(figures.MOST_HEAT_MAP_TRAITS), image))
    if traits := _partitioned(result.partition, figures.MOST_PARTITION_TRAITS):
        caption = (
            "Enrichments with 95% intervals, and in brackets each category's share of the "
            "variants. Orange passes a Bonferroni test at 5%. A very wide interval is cut off."
        )
        caption += hollow + limited(figures.MOST_PARTITION_TRAITS, "strongest")
        drawn.append(_Figure("result", caption, figures.enrichments(traits)))
    if result.components:
        caption = "Each component's share of the variance, with its 95% interval."
        caption += " A cross is plain REML's." * ld_mode(result).has_weights
        image = figures.shares(result.components, ld_mode(result).has_weights)
        drawn.append(
            _Figure("result", caption + hollow + limited(figures.MOST_SHARE_TRAITS), image)
        )
    elif result.rows:
        caption = "Heritability by trait and estimator. The larger dot is the headline." + hollow
        caption += limited(figures.MOST_FOREST_TRAITS)
        drawn.append(_Figure("result", caption, figures.forest(result.rows)))
    cis = result.settings.get("cis", False)
    if entries := _drawn(result.regions, None if cis else figures.MOST_GENOME_TRAITS):
        caption = "h² along the genome, with 95% intervals. Orange passes a Bonferroni test at 5%."
        caption += hollow
        caption += "" if cis else limited(figures.MOST_GENOME_TRAITS, "strongest")
        drawn.append(_Figure("result", caption, figures.along_genome(entries, cis)))
    if any(row.reml_h2 > 0 for row in result.predictions):
        caption = "Each phenotyped sample's trait against its value"
        caption += (
            " from the other folds."
            if result.accuracy
            else ". The value was fitted to that trait, so this flatters it: --folds tests it."
        )
        caption += " The dashed line has a slope of one."
        if any(row.phenotyped > prediction_figures.MOST_POINTS for row in result.predictions):
            caption += f" At most {prediction_figures.MOST_POINTS:,} samples are drawn."
        caption += limited(prediction_figures.MOST_SCATTER_TRAITS)
        drawn.append(_Figure("result", caption, prediction_figures.predicted_and_observed(result)))
    if result.power:
        caption = "Power and standard error by the size of the study. Dots mark the sizes of --n."
        drawn.append(_Figure("result", caption, prediction_figures.power_curves(result)))
    if result.frequencies is not None:
        caption = (
            f"Allele frequencies. Fst is {result.diagnostics['fst']:z.4f}; a matching panel is "
            "near 0."
        )
        drawn.append(_Figure("panel", caption, figures.frequencies(*result.frequencies)))
    return drawn


def _as_text(value: Any) -> Any:
    """Escaping leaves control characters as they are. Markup is the template's own."""
    return printable(value) if type(value) is str else value


def as_html(result: Result) -> str:
    loader = PackageLoader("zeroest_cli.report", ".")
    environment = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_as_text,
        trim_blocks=True,
    )
    paragraph, references = methods_paragraph(result)
    return environment.get_template("page.html.jinja").render(
        result=result,
        displays=displays(result, _MOST_TABLE_ROWS),
        figures=_figures(result),
        paragraph=paragraph,
        references=references,
        versions=versions(),
    )
