"""What kind of sample this is, and who is in it twice, from a sketch of common variants."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.moments import CountedGenotypes, Moments
from zeroest_cli.genotypes.sketch import Sketch, evenly_spaced

_COMMON, _FEWEST_VARIANTS = 0.1, 200
_PAIRS_AT_ONCE, _SAMPLES_SEARCHED = 1024, 40
_BAND_BYTES = 3
# Duplicates differ by their calls' errors: this share of what two others differ by. Distinct
# inbred lines can be as alike as that, so theirs must agree.
_SAME, _SAME_LINE = 0.03, 0.002
_CLOSE_KINSHIP = (0.1, 0.2)


class SampleKind(StrEnum):
    POPULATION = "population"
    PEDIGREE = "pedigree"  # Most samples have a close relative among the rest.
    LINES = "lines"  # Inbred or haploid.


@dataclass(frozen=True)
class Breeding:
    kind: SampleKind
    duplicates: Array  # (pairs, 2): a sample, and a later one with the same genotypes.


def _inbreeding(moments: Moments) -> float:
    """F, from a dosage's variance of 2f(1 - f)(1 + F)."""
    return float(moments.variance.sum() / moments.expected_variance.sum() - 1)


def _compare(sketch: Sketch, first: Array, second: Array) -> Array:
    parts = [slice(a, a + _PAIRS_AT_ONCE) for a in range(0, len(first), _PAIRS_AT_ONCE)]
    return np.hstack([sketch.compare(first[part], second[part]) for part in parts])


def _has_close_relative(sketch: Sketch, sample: int) -> bool:
    """By KING's kinship, 1/2 - squared differences / (2 heterozygotes), which ancestry lowers."""
    others = np.delete(np.arange(sketch.samples), sample)
    _, squares, heterozygous = _compare(sketch, np.full(len(others), sample), others)
    kinship = (0.5 - squares / 2 / np.maximum(heterozygous, 1))[heterozygous >= 40]
    if len(kinship) < 2:
        return False
    # A short genome gives strangers a wide spread.
    upper, middle = np.quantile(kinship, [0.84, 0.5])
    return bool(kinship.max() > np.clip(5 * (upper - middle), *_CLOSE_KINSHIP))


def find_duplicates(sketch: Sketch, same: float = _SAME) -> Array:
    """Only samples that agree on all of some band of 24 variants are compared, so it is linear."""
    n, width = sketch.planes.shape[1:]
    some = np.arange(0, n, max(1, n // 500))
    both, squares, _ = _compare(sketch, some, (some + n // 2) % n)
    limit, bands = same * squares.sum() / max(both.sum(), 1), width // _BAND_BYTES
    original = np.arange(n)
    for band in range(bands):
        # A band's bytes lie far apart, so that one shared haplotype cannot fill it.
        _, one, two = sketch.planes[:, :, band::bands][:, :, :_BAND_BYTES].astype(np.int64)
        keys = np.hstack([one, two]) @ 256 ** np.arange(2 * _BAND_BYTES)
        order = np.argsort(keys, kind="stable")
        alike = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
        if len(alike):
            first, second = order[alike], order[alike + 1]
            both, squares, _ = _compare(sketch, first, second)
            agree = (both >= _FEWEST_VARIANTS) & (squares < limit * both)
            np.minimum.at(original, second[agree], first[agree])
    later = np.flatnonzero(original != np.arange(n))
    return np.column_stack([original[later], later])


def describe_breeding(study: CountedGenotypes, engine: Engine) -> Breeding:
    moments, n = study.moments, study.source.samples
    kind = SampleKind.LINES if _inbreeding(moments) > 0.5 else SampleKind.POPULATION
    common = np.abs(moments.mean - 1) < 1 - 2 * _COMMON
    called = moments.missing <= np.median(moments.missing) + 0.02 * n
    if study.source.on_x is not None:
        common &= ~study.source.on_x
    variants = evenly_spaced(np.flatnonzero(common & called))
    if len(variants) < _FEWEST_VARIANTS:
        return Breeding(kind, np.zeros((0, 2), int))
    sketch = Sketch.of(study.source.take_variants(variants), engine)
    if kind is SampleKind.POPULATION:
        # The search is linear in n for each sample, so a biobank gets fewer.
        count = min(n, _SAMPLES_SEARCHED, max(9, 200_000 // n))
        related = [_has_close_relative(sketch, k * n // count) for k in range(count)]
        kind = SampleKind.PEDIGREE if np.mean(related) > 0.6 else kind
    return Breeding(
        kind, find_duplicates(sketch, _SAME_LINE if kind is SampleKind.LINES else _SAME)
    )
