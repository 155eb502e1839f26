"""What kind of sample this is, and who is in it twice, from a sketch of common variants."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.moments import CountedGenotypes, Moments
from zeroest_cli.genotypes.sketch import Sketch, evenly_spaced

_COMMON, _FEWEST_VARIANTS = 0.1, 200
_PAIRS_AT_ONCE, _SAMPLES_SEARCHED, _YARDSTICK_PAIRS = 1024, 40, 500
_BAND_BYTES = 3
# Duplicates differ by their calls' errors: this share of what two others differ by. Distinct
# inbred lines can be as alike as that, so theirs must agree.
_SAME, _SAME_LINE = 0.03, 0.002
_CLOSE_KINSHIP, _DUPLICATE_KINSHIP = (0.1, 0.2), 0.48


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
    kinship = kinship[kinship < _DUPLICATE_KINSHIP]  # Copies of strangers are no pedigree.
    if len(kinship) < 2:
        return False
    # A short genome gives strangers a wide spread.
    upper, middle = np.quantile(kinship, [0.84, 0.5])
    return bool(kinship.max() > np.clip(5 * (upper - middle), *_CLOSE_KINSHIP))


def _is_pedigree(sketch: Sketch) -> bool:
    """Whether over 60% have a close relative. Each search is linear in n, so a biobank gets few."""
    n, alone = sketch.samples, 0
    count = min(n, _SAMPLES_SEARCHED, max(9, 200_000 // n))
    for k in range(count):
        alone += not _has_close_relative(sketch, k * n // count)
        if 5 * alone >= 2 * count:
            return False
    return True


def _duplicates_in_band(sketch: Sketch, band: Array, limit: float) -> Array:
    """(2, pairs). `band` has some bytes of the planes of one and of two copies."""
    keys = np.zeros(sketch.samples, np.int64)
    for byte in band.transpose(0, 2, 1).reshape(-1, sketch.samples):
        keys = 256 * keys + byte
    order = np.argsort(keys, kind="stable")
    alike = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = np.array([order[alike], order[alike + 1]])
    if not len(alike):
        return pairs
    both, squares, _ = _compare(sketch, *pairs)
    return pairs[:, (both >= _FEWEST_VARIANTS) & (squares < limit * both)]


def find_duplicates(sketch: Sketch, engine: Engine, same: float = _SAME) -> Array:
    """Only samples that agree on all of some band of 24 variants are compared, so it is linear."""
    n, width = sketch.planes.shape[1:]
    # Pairs at any fixed distance could all be copies, as where a batch was merged twice.
    first, step = np.random.default_rng(0).integers([[0], [1]], max(n, 2), (2, _YARDSTICK_PAIRS))
    both, squares, _ = _compare(sketch, first % n, (first + step) % n)
    limit, count = same * squares.sum() / max(both.sum(), 1), width // _BAND_BYTES
    # A band's bytes lie far apart, so that one shared haplotype cannot fill it.
    bands = (sketch.planes[1:, :, band::count][:, :, :_BAND_BYTES] for band in range(count))
    calls = [(_duplicates_in_band, sketch, band, limit) for band in bands]
    first, second = np.hstack(engine.local().gather("Looking for duplicates", calls))
    original = np.arange(n)
    np.minimum.at(original, second, first)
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
    if kind is SampleKind.POPULATION and _is_pedigree(sketch):
        kind = SampleKind.PEDIGREE
    same = _SAME_LINE if kind is SampleKind.LINES else _SAME
    return Breeding(kind, find_duplicates(sketch, engine, same))
