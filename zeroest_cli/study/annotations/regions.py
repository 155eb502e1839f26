"""The annotations that a file of regions, or a list of genes, gives the variants."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import listed, shown
from zeroest_cli.formats.annotations.file import AnnotationFile
from zeroest_cli.formats.annotations.region_values import parse_values
from zeroest_cli.formats.cells import parse_number
from zeroest_cli.formats.regions.layout import RegionLayout
from zeroest_cli.formats.regions.reading import RegionBatch, region_batches
from zeroest_cli.formats.spans import Region
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.annotations.rows import Matched, compact
from zeroest_cli.study.variants.placing import ABSENT, VariantMap, covered_length

logger = logging.getLogger(__name__)

# Genes hold about as many variants as their length predicts, and conserved bases half as many.
_FAR_FEWER, _ENOUGH_TO_TELL = 0.25, 20
_FEW_LABELS, _ROWS_PER_LABEL = 50, 10
_VERSION = re.compile(r"(?<=^ENS)(\w+)\.\d+(_\d+)?$")


class _Values:
    """One column's values on the sorted variants. Where regions overlap, the largest counts."""

    def __init__(self, variants: int) -> None:
        self.highest = np.full(variants, -np.inf, np.float32)
        self._is_disputed = np.zeros(variants, bool)
        self.least, self.most = np.inf, -np.inf  # In the whole file.

    def add(self, firsts: Array, stops: Array, values: Array) -> None:
        self.least, self.most = min(self.least, values.min()), max(self.most, values.max())
        occupied = firsts < stops
        columns = (column[occupied].tolist() for column in (firsts, stops, values))
        for first, stop, value in zip(*columns, strict=True):
            inside = self.highest[first:stop]
            self._is_disputed[first:stop] |= (inside != value) & (inside > -np.inf)
            np.maximum(inside, value, out=inside)

    @property
    def disputed(self) -> int:
        return int(self._is_disputed.sum())


class _Tally:
    """What a file's regions hold, and what else the file has. It does not grow with the file."""

    def __init__(self, sites: VariantMap, unused: Sequence[int]) -> None:
        self._sites = sites
        self.inside = np.zeros(len(sites), bool)
        self.rows = self.empty = 0
        # A variant counts once in each batch that covers it, as does a base.
        self.hits, self.expected_hits = 0, 0.0
        self.strays = Counter[str]()
        self.labels: dict[int, set[str]] = {column: set() for column in unused}

    def add(self, batch: RegionBatch) -> tuple[Array, Array]:
        """Returns each region's run of sorted variants."""
        codes = self._sites.codes(batch.chromosomes)
        firsts, stops = self._sites.runs(codes, batch.starts, batch.ends)
        covered = self._sites.covered(firsts, stops)
        self.inside[covered] = True
        self.hits += len(covered)
        self.rows += len(codes)
        self.empty += int(np.count_nonzero(batch.starts == batch.ends))
        self.strays.update(batch.chromosomes[k] for k in np.flatnonzero(codes == ABSENT).tolist())
        for code in np.unique(codes[codes != ABSENT]).tolist():
            length = covered_length(batch.starts[codes == code], batch.ends[codes == code])
            self.expected_hits += length * self._sites.density[code]
        for column, labels in self.labels.items():
            labels.update(batch.cells[column] if len(labels) <= _FEW_LABELS else ())
        return firsts, stops


def _warn_of_unused(
    file: AnnotationFile, layout: RegionLayout, tally: _Tally, ledger: Ledger
) -> None:
    for column, labels in tally.labels.items():
        labels = labels - {"", ".", "+", "-"}
        name = shown(layout.heading(column)) if layout.heading(column) else column + 1
        numbers = sum(parse_number(label) is not None for label in labels)
        if len(labels) > 1 and 4 * numbers > len(labels):
            remedy = "To use its values, keep only it and the place, and name the file .bedGraph"
        elif 1 < len(labels) <= min(_FEW_LABELS, tally.rows / _ROWS_PER_LABEL):
            remedy = f"If {listed(sorted(labels), 3)} are categories, give each a file of its own"
        else:
            continue
        ledger.warn(
            "annotation_values",
            f"{file.path}: column {name} was not used, and all its regions make one category. "
            f"{remedy}.",
        )


def _warn_of_contents(path: str, tally: _Tally, example: str, ledger: Ledger) -> None:
    count = int(tally.inside.sum())
    if tally.expected_hits >= _ENOUGH_TO_TELL and tally.hits < _FAR_FEWER * tally.expected_hits:
        expected = tally.expected_hits * (count / tally.hits if count else 1)
        ledger.warn(
            "annotation_sparse",
            f"{path}: its regions hold {count:,} variants, where their length predicts about "
            f"{expected:,.0f}. Check that it has the study's genome build, positions in base "
            f"pairs, and chromosomes named like {shown(example)}.",
        )
    if tally.empty:
        ledger.warn(
            "annotation_rows",
            f"{path}: {tally.empty:,} of its {tally.rows:,} regions start where they end, and so "
            "hold nothing. A BED file counts its starts from 0, so take 1 from each start.",
        )


def match_regions(file: AnnotationFile, sites: VariantMap, window: int, ledger: Ledger) -> Matched:
    """`window` widens the regions on both sides, if they are genes."""
    layout, path = file.regions, file.path
    assert layout is not None
    used, unused = file.beside_regions
    tally, values = _Tally(sites, unused), {column: _Values(len(sites)) for column in used}
    flank, are_points = window * layout.holds_genes, file.are_points
    if are_points:
        logger.info("%s: each region starts where it ends, so it is read as that position.", path)
    for batch in region_batches(path, file.blocks, layout, [*used, *unused], ledger):
        starts = batch.starts - (are_points & (batch.starts == batch.ends))
        runs = tally.add(batch._replace(starts=(starts - flank).clip(0), ends=batch.ends + flank))
        for column, column_values in values.items():
            column_values.add(*runs, parse_values(path, batch, column))
    _warn_of_contents(path, tally, sites.chromosome_names[0], ledger)
    _warn_of_unused(file, layout, tally, ledger)

    inside, strays = np.flatnonzero(tally.inside), tally.strays
    # One value for all the regions, such as a score of 0, says only that they are regions.
    if not values or (len(values) == 1 and values[used[0]].least == values[used[0]].most):
        if len(inside) == len(sites):
            ledger.warn(
                "annotation_values",
                f"{path}: its regions hold every variant, so its enrichment can only be 1. If they "
                "tile the genome, keep only those of the category.",
            )
        return Matched(sites.order[inside], [np.ones(len(inside), bool)], strays)
    outside = f" The {len(sites) - len(inside):,} variants outside its regions get 0."
    numbers = ", ".join(str(column + 1) for column in used)
    logger.info(
        f"{path}: using the values in column {numbers}.{outside * (len(inside) < len(sites))}"
    )
    columns = [compact(column_values.highest[inside]) for column_values in values.values()]
    if disputed := max(column_values.disputed for column_values in values.values()):
        ledger.warn(
            "annotation_rows",
            f"{path}: {disputed:,} variants lie in regions that overlap and have different values. "
            "The largest was used. For another rule, merge the regions first.",
        )
    return Matched(sites.order[inside], columns, strays)


class GeneTable:
    """The genes of --gene-coords, each under all its names, with or without Ensembl's version."""

    def __init__(self, path: str, genes: Sequence[Region], sites: VariantMap, window: int) -> None:
        self.path, self.window, self._sites, self._example = path, window, sites, genes[0].name
        self._chromosomes = [gene.chromosome for gene in genes]
        self._codes = sites.codes(self._chromosomes)
        starts, ends = np.array([(gene.start - window, gene.end + window) for gene in genes]).T
        self._firsts, self._stops = sites.runs(self._codes, starts.clip(0), ends)
        self._rows: dict[str, list[int]] = {}
        for row, gene in enumerate(genes):
            for name in {_unversioned(name) for name in (gene.name, *gene.other_names)}:
                self._rows.setdefault(name, []).append(row)

    def __contains__(self, name: object) -> bool:
        return _unversioned(str(name)) in self._rows

    def _rows_of(self, names: Iterable[str]) -> list[int]:
        return [row for name in names for row in self._rows.get(_unversioned(name), ())]

    def match(self, file: AnnotationFile, ledger: Ledger) -> Matched:
        columns = []
        for members in file.gene_sets:
            rows, inside = self._rows_of(members), np.zeros(len(self._sites), bool)
            inside[self._sites.covered(self._firsts[rows], self._stops[rows])] = True
            columns.append(inside)
        names = set[str]().union(*file.gene_sets)
        unknown = sorted(name for name in names if name not in self)
        logger.info(
            f"{file.path}: {len(names) - len(unknown):,} of its {len(names):,} genes are in "
            f"{self.path}. Each is widened by {self.window / 1000:g} kb on both sides."
        )
        if unknown:
            ledger.warn(
                "genes_not_found",
                f"{file.path}: {len(unknown):,} of its {len(names):,} genes are not in "
                f"{self.path}, and were left out: {listed(unknown, 3)}. Spell them as that file "
                f"does, which starts with {shown(self._example)}.",
            )
        # A gene may also have a row for each of its alternative contigs.
        lost = (self._rows_of([name]) for name in names)
        lost = (rows for rows in lost if rows and (self._codes[rows] == ABSENT).all())
        strays = Counter(self._chromosomes[rows[0]] for rows in lost)
        return Matched(self._sites.order, columns, strays)


def _unversioned(name: str) -> str:
    return _VERSION.sub(r"\1", name) if "." in name else name
