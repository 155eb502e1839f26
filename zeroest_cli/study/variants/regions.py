"""Placing regions on the analysed variants."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.regions import Region
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.variants.chromosomes import canonical, is_usual_name, names_of_x

logger = logging.getLogger(__name__)
# Genes hold about as many variants as their length predicts, and conserved bases half as many.
_FAR_FEWER, _ENOUGH_TO_TELL = 0.25, 20


@dataclass(frozen=True)
class Placed:
    """A region, flanks included, and the run of sorted variants inside it."""

    region: Region
    first: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.first

    @property
    def variants(self) -> slice:
        return slice(self.first, self.stop)


def _runs(variants: Variants) -> dict[str, tuple[int, int]]:
    codes, firsts, counts = np.unique(variants.chromosome, return_index=True, return_counts=True)
    spans = zip(firsts.tolist(), (firsts + counts).tolist(), strict=True)
    return dict(zip((variants.chromosome_names[code] for code in codes), spans, strict=True))


def whole_chromosomes(variants: Variants) -> list[Placed]:
    return [
        Placed(Region(name, name, 0, int(variants.position[stop - 1])), first, stop)
        for name, (first, stop) in _runs(variants).items()
    ]


def locate(regions: Sequence[Region], variants: Variants, flank: int) -> list[Placed]:
    runs, placed = _runs(variants), []
    on_x = set.union(*names_of_x(runs, None))  # All of which the study now calls X.
    names = {name: canonical(name) for name in {region.chromosome for region in regions}}
    for region in regions:
        name = names[region.chromosome]
        start, end = max(region.start - flank, 0), region.end + flank
        low, high = runs.get(name, runs.get("X", (0, 0)) if name in on_x else (0, 0))
        # Position p, counted from one, is inside when start < p <= end.
        inside = np.searchsorted(variants.position[low:high], [start, end], "right")
        first, stop = (low + inside).tolist()
        placed.append(Placed(Region(region.name, region.chromosome, start, end), first, stop))
    return placed


def place_regions(
    regions: Sequence[Region], variants: Variants, flank: int, path: str, ledger: Ledger
) -> list[Placed]:
    runs, placed = _runs(variants), locate(regions, variants, flank)
    empty = [placement.region for placement in placed if not placement.size]
    ledger.note(regions=len(placed), empty_regions=len(empty))
    occupied, total = f"{len(placed) - len(empty):,}", f"{len(placed):,}"
    logger.info("%s: %s of its %s regions hold analysed variants.", path, occupied, total)
    if empty:
        ledger.warn(
            "empty_regions",
            f"{path}: {len(empty):,} of {len(placed):,} regions hold no analysed variant, such as "
            f"{shown(empty[0].name)}, and get NA. If that is unexpected, check the genome build "
            f"and the chromosomes' names, which here look like {shown(next(iter(runs)))}, or add "
            "--flank-kb.",
        )
    return placed


def _covered(spans: list[tuple[int, int]]) -> int:
    """The length of their union."""
    starts, ends = np.array(sorted(spans)).T
    reached = np.maximum.accumulate(np.r_[0, ends])
    return int((reached[1:] - np.maximum(starts, reached[:-1])).clip(0).sum())


def _expected_inside(regions: Sequence[Region], variants: Variants) -> float:
    """At each chromosome's own density. A name that is no chromosome's may be a misspelt one."""
    spans: dict[str, list[tuple[int, int]]] = {}
    for region in regions:
        spans.setdefault(canonical(region.chromosome), []).append((region.start, region.end))
    whole = {
        chromosome.region.name: (chromosome.size, max(chromosome.region.end, 1))
        for chromosome in whole_chromosomes(variants)
    }
    density = {name: size / length for name, (size, length) in whole.items()}
    usual = len(variants) / sum(length for _, length in whole.values())
    return sum(
        _covered(chromosome_spans) * density.get(name, usual * (not is_usual_name(name)))
        for name, chromosome_spans in spans.items()
    )


def variants_inside(
    regions: Sequence[Region], variants: Variants, path: str, ledger: Ledger
) -> Array:
    """Which variants lie in any of the regions. Here they need not be sorted."""
    order = np.lexsort((variants.position, variants.chromosome))
    placed, inside = variants.take(order), np.zeros(len(variants), bool)
    for placement in locate(regions, placed, 0):
        inside[order[placement.variants]] = True
    count, expected = int(inside.sum()), _expected_inside(regions, placed)
    if expected >= _ENOUGH_TO_TELL and count < _FAR_FEWER * expected:
        ledger.warn(
            "annotation_sparse",
            f"{path}: its regions hold {count:,} variants, where their length predicts about "
            f"{expected:,.0f}. Check that it has the study's genome build, positions in base "
            f"pairs, and chromosomes named like {shown(variants.chromosome_names[0])}.",
        )
    return inside


def with_own_trait(
    regions: Sequence[Region], traits: Sequence[str], path: str, ledger: Ledger
) -> list[Region]:
    """For --cis: the regions that are named after a trait."""
    known = set(traits)
    paired = [region for region in regions if region.name in known]
    if not paired:
        raise InputError(
            f"{path}: --cis pairs each region with the trait of its name, but no name matches. The "
            f"regions start with {shown(regions[0].name)}, and the traits with {shown(traits[0])}. "
            "Put the traits' names in the fourth column."
        )
    lone_regions = [region.name for region in regions if region.name not in known]
    lone_traits = sorted(known - {region.name for region in paired})
    if lone_regions or lone_traits:
        ledger.warn(
            "cis_unpaired",
            f"{path}: {len(lone_regions):,} regions have no trait of their name, and "
            f"{len(lone_traits):,} traits have no region, such as "
            f"{shown((lone_regions + lone_traits)[0])}. They were left out. Make the names agree "
            "to include them.",
        )
    return paired
