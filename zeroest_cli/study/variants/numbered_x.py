"""Finding an X that is written as a number, as PLINK writes 20 for a mouse's."""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.genotypes.moments import count_samples
from zeroest_cli.genotypes.source import Source
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.cohort import Cohort

_MOUSE_X = 20
# X may be followed by Y, XY and MT, and is compared with the chromosome before it.
_LAST_FEW = 5
_MOST_VARIANTS, _FEWEST_VARIANTS, _FEWEST_MALES = 2000, 50, 10
_LEFT_OUT = "It was left out as X, with any after it."
_ANALYSED = "It was analysed as X, and any after it were left out."


def _by_number(variants: Variants) -> dict[int, Array]:
    """The indices of the variants on each of the last few numbered chromosomes."""
    names = {code: variants.chromosome_names[code] for code in np.unique(variants.chromosome)}
    codes = {int(name): code for code, name in names.items() if name.isdecimal() and len(name) < 4}
    numbers = sorted(codes.keys() - {0})[-_LAST_FEW:]
    return {number: np.flatnonzero(variants.chromosome == codes[number]) for number in numbers}


def _spread(variants: Array) -> Array:
    return variants[:: -(-len(variants) // _MOST_VARIANTS)]


def last_numbered(cohort: Cohort, left_out: set[str]) -> Cohort | None:
    """Some variants of the chromosomes that could hide an X, whatever the filters make of them."""
    variants = cohort.variants
    autosomal = ~np.isin(variants.chromosome_names, list(left_out))[variants.chromosome]
    indices = np.flatnonzero(autosomal)
    parts = [
        indices[on_chromosome] for on_chromosome in _by_number(variants.take(indices)).values()
    ]
    ends = [part[[np.argmax(variants.position[part])]] for part in parts]
    chosen = [*map(_spread, parts), *ends]
    return cohort.take_variants(np.unique(np.concatenate(chosen))) if chosen else None


def _heterozygosity(source: Source, engine: Engine) -> Array:
    missing, heterozygous = count_samples(source, engine, "Looking for chromosome X")
    return heterozygous / np.maximum(source.variants - missing, 1)


def _like_mouse(on: dict[int, Array], positions: Array) -> bool:
    """Autosomes are numbered from long to short, but a mouse's X is nearly thrice its 19."""
    if _MOUSE_X not in on or min(on) >= _MOUSE_X:
        return False
    if _MOUSE_X - 1 not in on:
        return max(on) == _MOUSE_X
    return positions[on[_MOUSE_X]].max() > 2 * positions[on[_MOUSE_X - 1]].max()


def numbered_sex_chromosomes(
    numbered: Cohort, study: Cohort, kept: Array, include: bool, engine: Engine, ledger: Ledger
) -> list[str]:
    """Those from the first on which males have one copy. A mere suspicion gets only a warning.

    Where the genotypes had to be decoded, only the `study`'s own variants can be looked at.
    """
    on, in_study = _by_number(numbered.variants), _by_number(study.variants)
    if not on.keys() & in_study.keys():
        return []
    source, readable = (
        (numbered.source, on) if numbered.source.is_ready else (study.source, in_study)
    )
    source = source.take_samples(kept)
    males = np.flatnonzero(study.samples.is_male[kept])
    rates = {
        number: _heterozygosity(source.take_variants(_spread(variants)), engine)
        for number, variants in readable.items()
        if number in on and len(variants) >= _FEWEST_VARIANTS and len(readable) > 1
    }
    for (_, before), (number, rate) in zip(rates.items(), list(rates.items())[1:], strict=False):
        usual = float(np.median(before))
        if usual < 0.02:  # Inbred lines have no heterozygotes to lack.
            continue
        # The pseudoautosomal regions and miscalls leave males a few heterozygous calls.
        lacking, lacking_before = rate < 0.1 * usual, before < 0.1 * usual
        if len(males) >= _FEWEST_MALES:
            if lacking[males].mean() > 0.9 > 0.5 > lacking_before[males].mean():
                evidence = f"males have one copy of chromosome {number}"
                _warn(evidence, number, ledger, _ANALYSED if include else _LEFT_OUT)
                return [str(later) for later in on if later >= number]
        elif lacking.mean() > max(0.15, 5 * lacking_before.mean()):
            share = f"{lacking.mean():.0%} of the samples"
            _warn(f"{share} are homozygous all along chromosome {number}", number, ledger)
            return []
    if _like_mouse(on, numbered.variants.position):
        _warn("PLINK writes a mouse's X as 20", _MOUSE_X, ledger)
    return []


def _warn(evidence: str, number: int, ledger: Ledger, fate: str = "") -> None:
    confirm = number - 1 if fate else "with the species' number"
    fate = fate or f"It was analysed as an autosome. If it is X, give --autosome-num {number - 1}."
    ledger.warn(
        "chromosome_numbers",
        f"Chromosome {number} looks like X: {evidence}. {fate} --autosome-num {confirm} confirms "
        "this.",
    )
