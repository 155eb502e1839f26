"""Placing regions on the analysed variants."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.spans import Region
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.variants.placing import VariantMap

logger = logging.getLogger(__name__)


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


def chromosome_lengths(variants: Variants) -> dict[str, int]:
    """In bases, from each chromosome's first variant to its last."""
    return {
        name: int(variants.position[stop - 1] - variants.position[first])
        for name, (first, stop) in _runs(variants).items()
    }


def note_map(variants: Variants, ledger: Ledger) -> None:
    """What a reader of the methods must know of where the variants lie."""
    first, *others = _runs(variants)
    has_positions = bool(variants.position.any())
    is_alone = has_positions and not others and first != "0"
    ledger.note(has_positions=has_positions, only_chromosome=first if is_alone else None)


def locate(regions: Sequence[Region], variants: Variants, flank: int) -> list[Placed]:
    """Among sorted variants."""
    widened = [
        Region(region.name, region.chromosome, max(region.start - flank, 0), region.end + flank)
        for region in regions
    ]
    sites = VariantMap(variants)
    codes = sites.codes([region.chromosome for region in widened])
    starts, ends = np.array([(r.start, r.end) for r in widened], np.int64).reshape(-1, 2).T
    firsts, stops = sites.runs(codes, starts, ends)
    return list(map(Placed, widened, firsts.tolist(), stops.tolist()))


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


def with_own_trait(
    regions: Sequence[Region], traits: Sequence[str], path: str, ledger: Ledger
) -> list[Region]:
    """For --cis: the regions that are named after a trait."""
    known = set(traits)

    def as_trait(region: Region) -> Region:
        """A gene may be called by its ID in one file, and by its symbol in the other."""
        name = next((n for n in (region.name, *region.other_names) if n in known), region.name)
        return replace(region, name=name)

    regions = list(map(as_trait, regions))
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
