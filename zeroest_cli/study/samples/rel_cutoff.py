"""Dropping one of each related pair, from the ordinary, unwhitened relationship matrix."""

import heapq

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.execution.engine import Engine
from zeroest_cli.execution.resources import Need
from zeroest_cli.genotypes.block import PRECISE
from zeroest_cli.genotypes.moments import CountedGenotypes
from zeroest_cli.genotypes.scaled import ScaledGenotypes

MAX_SAMPLES = 50_000
_MAX_PAIRS = 5_000_000
_VARIANTS, _NARROWEST = 4096, 64
_WIDTHS = (576, 320, 192)  # Rows that are a power of two apart would thrash the cache.
# In a large job, an entry of K may be off by about this over the root of the variants.
_KINSHIP_TOLERANCE = 0.03


def require_few_enough(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"--rel-cutoff compares every pair of samples, and takes at most {MAX_SAMPLES:,}; "
            f"there are {samples:,}. Use plink2 --king-cutoff, and give its list to --keep."
        )


def _strip(genotypes: ScaledGenotypes, start: int, tolerance: float) -> Array:
    """XX' for all these samples by those from `start` on."""
    block = genotypes.read(compact=True, tolerance=tolerance)
    return block.product(genotypes.take_samples(slice(start, None)).read(compact=True).dense())


def _strip_bytes(samples: int, bits: int, width: int) -> int:
    """What a task holds, with its share of the sums."""
    return 12 * width * (samples + _VARIANTS) + _VARIANTS * samples * bits // 4


def memory_needs(samples: int, bits: int) -> list[Need]:
    """The narrowest strips, and later the most pairs that there can be, sorted both ways."""
    samples = min(samples, MAX_SAMPLES)
    return [
        Need("--rel-cutoff", per_thread=_strip_bytes(samples, bits, _NARROWEST)),
        Need("--rel-cutoff", 36 * min(_MAX_PAIRS, samples**2 // 2)),
    ]


def related_pairs(group: CountedGenotypes, cutoff: float, rough: bool, engine: Engine) -> Array:
    """(pairs, 2) samples whose genetic correlation is above `cutoff`. K is made in strips."""
    group = group.take(np.flatnonzero(group.moments.variance > 0))
    n, p = group.source.samples, group.source.variants
    genotypes = ScaledGenotypes.of(group, *group.moments.standardising)
    # Variants that are rounded together should be of one size, and --chunk-size must not matter.
    runs = np.split(np.arange(p), range(_VARIANTS, p, _VARIANTS))
    variance = group.moments.variance
    chunks = [genotypes.take(run[np.argsort(variance[run], kind="stable")]) for run in runs]
    tolerance = _KINSHIP_TOLERANCE if rough else PRECISE
    fitting = (
        w for w in _WIDTHS if _strip_bytes(n, group.source.bits, w) <= engine.resources.task_bytes
    )
    width, related = next(fitting, _NARROWEST), []
    for start in range(0, n, width):
        calls = [(_strip, c.take_samples(slice(start + width)), start, tolerance) for c in chunks]
        engine.tally.calls_read += 2 * group.source.stored_calls
        strip = engine.total("Relating samples", calls)
        pairs = np.argwhere(np.tril(cutoff * p < strip.T, start - 1)) + [start, 0]
        related.append(pairs.astype(np.uint16))  # MAX_SAMPLES fits.
        if sum(map(len, related)) > _MAX_PAIRS:
            raise InputError(
                f"More than {_MAX_PAIRS:,} pairs are above --rel-cutoff {cutoff:g}, so it is "
                "picking up noise or ancestry. Raise it."
            )
    return np.concatenate(related)


def samples_to_drop(pairs: Array, samples: int) -> Array:
    """A mask that breaks every pair, taking first whoever has the most relatives left."""
    both_ways = np.concatenate([pairs, pairs[:, ::-1]])
    degree = np.bincount(both_ways[:, 0], minlength=samples)
    relatives = np.split(both_ways[np.argsort(both_ways[:, 0]), 1], np.cumsum(degree)[:-1])
    queue = [(-int(degree[k]), -k) for k in np.flatnonzero(degree).tolist()]
    heapq.heapify(queue)
    dropped = np.zeros(samples, bool)
    while queue:
        priority, key = heapq.heappop(queue)
        if degree[-key] == -priority:
            dropped[-key] = True
            degree[relatives[-key]] -= 1
        elif degree[-key] > 0:
            heapq.heappush(queue, (-int(degree[-key]), key))
    return dropped
