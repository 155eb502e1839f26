"""Finding an X that is written as a number, as PLINK writes 20 for a mouse's."""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.moments import count_samples
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.cohort import Cohort

_MOUSE_X = 20
# X may be followed by Y, XY and MT, and is compared with the chromosome before it.
_LAST_FEW = 5
_MOST_VARIANTS, _FEWEST_VARIANTS, _FEWEST_MALES = 2000, 50, 10


def _heterozygosity(cohort: Cohort, variants: Array, engine: Engine) -> Array:
    spread = variants[:: -(-len(variants) // _MOST_VARIANTS)]
    missing, heterozygous = count_samples(
        cohort.source.take_variants(spread), engine, "Looking for chromosome X"
    )
    return heterozygous / np.maximum(len(spread) - missing, 1)


def _like_mouse(on: dict[int, Array], positions: Array) -> bool:
    """Autosomes are numbered from long to short, but a mouse's X is nearly thrice its 19."""
    if _MOUSE_X not in on or min(on) >= _MOUSE_X:
        return False
    if _MOUSE_X - 1 not in on:
        return max(on) == _MOUSE_X
    return positions[on[_MOUSE_X]].max() > 2 * positions[on[_MOUSE_X - 1]].max()


def numbered_sex_chromosomes(
    cohort: Cohort, kept: Array, left_out: set[str], engine: Engine, ledger: Ledger
) -> set[str]:
    """Those from the first on which males have one copy. A mere suspicion gets only a warning."""
    variants, males = cohort.variants, list(cohort.samples.males)
    if "X" in left_out:
        return set()
    numbers = {
        int(name): code
        for code, name in enumerate(variants.chromosome_names)
        if name.isdecimal() and len(name) < 4 and name not in {"0", *left_out}
    }
    on = {
        k: np.flatnonzero(variants.chromosome == numbers[k]) for k in sorted(numbers)[-_LAST_FEW:]
    }
    if not any(kept[own].any() for own in on.values()):
        return set()
    rates = {
        number: _heterozygosity(cohort, own, engine)
        for number, own in on.items()
        if len(own) >= _FEWEST_VARIANTS and len(on) > 1
    }
    for (_, before), (number, own) in zip(rates.items(), list(rates.items())[1:], strict=False):
        usual = float(np.median(before))
        if usual < 0.02:  # Inbred lines have no heterozygotes to lack.
            continue
        # The pseudoautosomal regions and miscalls leave males a few heterozygous calls.
        lacking, lacking_before = own < 0.1 * usual, before < 0.1 * usual
        if len(males) >= _FEWEST_MALES:
            if lacking[males].mean() > 0.9 > 0.5 > lacking_before[males].mean():
                _warn(f"males have one copy of chromosome {number}", number, True, ledger)
                return {str(later) for later in on if later >= number}
        elif lacking.mean() > max(0.15, 5 * lacking_before.mean()):
            share = f"{lacking.mean():.0%} of the samples"
            _warn(f"{share} are homozygous all along chromosome {number}", number, False, ledger)
            return set()
    if _like_mouse(on, variants.position):
        _warn("PLINK writes a mouse's X as 20", _MOUSE_X, False, ledger)
    return set()


def _warn(evidence: str, number: int, dropped: bool, ledger: Ledger) -> None:
    fate = (
        "It was left out as X, with any after it."
        if dropped
        else f"It was analysed as an autosome. If it is X, give --autosome-num {number - 1}."
    )
    confirm = number - 1 if dropped else "with the species' number"
    ledger.warn(
        "chromosome_numbers",
        f"Chromosome {number} looks like X: {evidence}. {fate} --autosome-num {confirm} confirms "
        "this.",
    )
