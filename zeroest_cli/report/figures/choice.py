"""Which figures a result gets, with their captions."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from matplotlib.figure import Figure

from zeroest_cli.report.cells import Marked, diseases, ld_mode
from zeroest_cli.report.figures import categories, forests, genome, heat_map, prediction
from zeroest_cli.report.figures.canvas import as_svg_and_pdf, journal_style, label
from zeroest_cli.report.figures.limits import MOST_PANELS
from zeroest_cli.report.total_display import shown_rows
from zeroest_cli.results import PartitionRow, RegionRow, Result, Row

T = TypeVar("T")
_BY_P = "with the smallest p-values"


class Drawing(NamedTuple):
    name: str  # As in PREFIX.NAME.svg.
    caption: str
    svg: str
    pdf: bytes


class _Draft(NamedTuple):
    name: str
    figure: Figure
    caption: str
    left_out: str = ""


def _only(drawn: int, total: int, what: str) -> str:
    return f"Of {total:,} {what.format(drawn)} are drawn." if drawn < total else ""


def _hollow(rows: Iterable[Marked]) -> str:
    return " A hollow dot is not fit to report." * any(row.caution for row in rows)


def _panels_of(
    result: Result,
    entries: Callable[[], Iterable[T]],
    row_of: Callable[[T], Row | PartitionRow],
    most: int,
) -> tuple[dict[str, list[T]], str]:
    """The entries of the `most` strongest traits, by their titles, and what that leaves out.

    `entries` goes through a table that may be too long to hold.
    """
    least_p: dict[str, float] = {}
    for row in map(row_of, entries()):
        if math.isfinite(row.h2):
            least_p[row.trait] = min(least_p.get(row.trait, 2), row.p)
    strongest = set(heapq.nsmallest(most, least_p, least_p.__getitem__))
    by_trait = {trait.name: list[T]() for trait in result.traits if trait.name in strongest}
    for entry in entries():
        if (row := row_of(entry)).trait in strongest and math.isfinite(row.h2):
            by_trait[row.trait].append(entry)
    on_liability = diseases(result)
    by_title: dict[str, list[T]] = {}
    for name, of_trait in by_trait.items():
        title = label(name) + " (liability)" * (name in on_liability)
        while title in by_title:  # Two long names may be shortened alike.
            title += " "
        by_title[title] = of_trait
    which = _BY_P if len(least_p) > most else "that have estimates"
    return by_title, _only(len(by_trait), len(result.traits), f"traits, only the {{}} {which}")


def _totals(result: Result) -> Iterator[_Draft]:
    names = [trait.name for trait in result.traits]
    if result.components:
        drawn, has_reml = set(names[: forests.MOST_SHARE_TRAITS]), ld_mode(result).has_weights
        shares = [row for row in result.components if row.trait in drawn]
        caption = "Each component's share of the variance, with its 95% interval."
        caption += " A cross is plain REML's." * has_reml + _hollow(shares)
        caption += " A disease's shares are on the observed scale." * bool(diseases(result))
        left_out = _only(len(drawn), len(names), "traits, only the first {}")
        yield _Draft("components", forests.shares(shares, has_reml), caption, left_out)
    if result.rows and (diseases(result) or not result.components):
        drawn = set(names[: forests.MOST_BANDS])
        rows = [row for row in shown_rows(result) if row.trait in drawn]
        caption = "Each trait's heritability, with its 95% interval."
        caption += " The larger dot is the number to report." * (len(rows) > len(drawn))
        caption += " A disease is on the liability scale." * bool(diseases(result)) + _hollow(rows)
        left_out = _only(len(drawn), len(names), "traits, only the first {}")
        yield _Draft("h2", forests.heritabilities(rows, diseases(result)), caption, left_out)


def _correlations(result: Result) -> Iterator[_Draft]:
    names, tests = [trait.name for trait in result.traits], len(result.correlations)
    if tests == math.comb(len(names), 2) > 1:
        drawn = names[: heat_map.MOST_TRAITS]
        pairs = [p for p in result.correlations if p.trait1 in drawn and p.trait2 in drawn]
        caption = (
            "Genetic correlations, with similar traits side by side. * marks p < 0.05, and ** a "
            f"p that passes a Bonferroni test at 5% over {tests:,} pairs."
        )
        caption += " ! is not fit to report." * any(pair.caution for pair in pairs)
        caption += " NA means that an h² is too weak." * any(math.isnan(p.rg) for p in pairs)
        left_out = _only(len(drawn), len(names), "traits, only the first {}")
        yield _Draft("rg", heat_map.heat_map(drawn, pairs, tests), caption, left_out)
    elif tests:  # One pair, or chosen ones, would leave a heat map nearly empty.
        pairs = [result.correlations[k] for k in range(min(tests, forests.MOST_BANDS))]
        caption = "Each pair's genetic correlation, with its 95% interval." + _hollow(pairs)
        left_out = _only(len(pairs), tests, "pairs, only the first {}")
        yield _Draft("rg", forests.correlations(pairs), caption, left_out)


def _headlines(result: Result) -> Iterator[RegionRow]:
    return (entry for entry in result.regions if entry.row.headline)


def _chromosomes(result: Result) -> Iterator[_Draft]:
    def chromosomes() -> Iterator[genome.Chromosome]:
        yield from (genome.Chromosome(row.category, row) for row in result.partition)
        yield from (genome.Chromosome(entry.region, entry.row) for entry in _headlines(result))

    traits, left_out = _panels_of(result, chromosomes, lambda c: c.row, MOST_PANELS)
    if traits:
        lengths = result.diagnostics["chromosome_lengths"]
        caption = "Each chromosome's h² against its length, "
        caption += (
            "from its first variant to its last." if all(lengths.values()) else "in variants."
        )
        caption += " On the dashed line, h² is in proportion to length."
        caption += " Where names would overlap, those furthest from the line are shown."
        caption += _hollow(chromosome.row for drawn in traits.values() for chromosome in drawn)
        yield _Draft("chromosomes", genome.by_length(traits, lengths), caption, left_out)


def _regions(result: Result) -> Iterator[_Draft]:
    if result.settings["cis"]:
        entries = [entry for entry in _headlines(result) if math.isfinite(entry.row.h2)]
        title = "each region's own trait" + ", on the liability scale for a disease" * bool(
            diseases(result)
        )
        tracks, left_out = {title: entries} if entries else {}, ""
    else:
        tracks, left_out = _panels_of(
            result, lambda: _headlines(result), lambda e: e.row, MOST_PANELS
        )
    if tracks:
        caption = "h² along the genome, with 95% intervals. Orange passes a Bonferroni test at 5%."
        caption += _hollow(entry.row for entries in tracks.values() for entry in entries)
        yield _Draft("local", genome.along_genome(tracks), caption, left_out)


def _categories(result: Result) -> Iterator[_Draft]:
    most = categories.most_traits(len({row.category for row in result.partition}))
    traits, left_out = _panels_of(result, lambda: result.partition, lambda row: row, most)
    if traits:
        caption = (
            "Enrichments with 95% intervals, and in brackets each category's share of the "
            "variants. Orange passes a Bonferroni test at 5%. An arrow marks an interval that goes "
            "on past the axis."
        )
        if any(math.isnan(rows[0].enrichment) for rows in traits.values()):
            caption += " A trait whose total is too weak to divide by shows h² instead."
        caption += _hollow(row for rows in traits.values() for row in rows)
        yield _Draft("partition", categories.enrichments(traits), caption, left_out)


def _scan(result: Result) -> Iterator[_Draft]:
    tested = (row for row in result.scan if math.isfinite(row.p))
    if rows := heapq.nsmallest(categories.MOST_SCANNED, tested, lambda row: row.p):
        caption = "What each annotation adds to the baseline. Orange has a q below 0.05."
        left_out = _only(len(rows), len(result.scan), f"tests, only the {{}} {_BY_P}")
        figure = categories.scan(rows, name_traits=len(result.traits) > 1)
        yield _Draft("scan", figure, caption + _hollow(rows), left_out)


def _predictions(result: Result) -> Iterator[_Draft]:
    with_values = [k for k, row in enumerate(result.predictions) if row.reml_h2 > 0]
    if drawn := with_values[:MOST_PANELS]:
        caption = "Each phenotyped sample's trait against its value"
        if result.accuracy:
            caption += " from the other folds."
        else:
            caption += (
                ". The value was fitted to that trait, so this flatters it: --folds tests it."
            )
        caption += " The dashed line has a slope of one."
        left_out = _only(len(drawn), len(result.traits), "traits, only the first {} with values")
        if any(result.predictions[k].phenotyped > prediction.MOST_POINTS for k in drawn):
            left_out += f" At most {prediction.MOST_POINTS:,} samples are drawn."
        figure = prediction.predicted_and_observed(result, drawn)
        yield _Draft("predictions", figure, caption, left_out.strip())


def _frequencies(result: Result) -> Iterator[_Draft]:
    if result.frequencies is not None:
        whose = "the GWAS" if result.command == "sumstats" else "the analysed samples"
        is_panel = not result.diagnostics.get("panel_is_unphenotyped")
        others = "the panel" if is_panel else "the samples with no trait"
        study, panel = result.frequencies
        caption = (
            f"Allele frequencies. Fst is {result.diagnostics['fst']:z.4f}, and a match is near 0."
        )
        yield _Draft("frequencies", genome.frequencies(study, panel, whose, others), caption)


def _drafts(result: Result) -> Iterator[_Draft]:
    """The command's own figure comes first."""
    yield from _scan(result)
    if "chromosome_lengths" in result.diagnostics:
        yield from _chromosomes(result)
    elif result.partition:
        yield from _categories(result)
    elif result.regions:
        yield from _regions(result)
    yield from _correlations(result)
    yield from _totals(result)
    yield from _predictions(result)
    if result.power:
        caption = "Power and standard error by the size of the study. Dots mark the sizes of --n."
        yield _Draft("power", prediction.power_curves(result), caption)
    yield from _frequencies(result)


def drawings(result: Result) -> list[Drawing]:
    drawn = []
    with journal_style():
        for name, figure, caption, left_out in _drafts(result):
            if left_out:  # It stands in the figure too, whose file has no caption.
                figure.text(0, 1 + 0.08 / figure.get_figheight(), left_out, style="italic")
            svg, pdf = as_svg_and_pdf(figure, f"zeroest {name}")
            drawn.append(Drawing(name, f"{caption} {left_out}".strip(), svg, pdf))
    return drawn
