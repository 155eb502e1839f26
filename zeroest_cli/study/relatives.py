"""Dropping one of each related pair, from the ordinary, unwhitened relationship matrix."""

import heapq

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.moments import CountedGenotypes
from zeroest_cli.ld.passes import Passes
from zeroest_cli.ld.reference import StudyAndReference

MAX_SAMPLES = 50_000
_MAX_PAIRS = 5_000_000


def require_few_enough(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"--rel-cutoff compares every pair of samples, and takes at most {MAX_SAMPLES:,}; "
            f"there are {samples:,}. Use plink2 --king-cutoff, and give its list to --keep."
        )


def related_pairs(group: CountedGenotypes, cutoff: float, engine: Engine) -> Array:
    """(pairs, 2) samples whose genetic correlation is above `cutoff`. K is made in strips."""
    group = group.take(np.flatnonzero(group.moments.variance > 0))
    n, p = group.source.samples, group.source.variants
    scaled_by, anywhere = group.moments.standardising, (np.zeros(p, int), np.zeros(p, int))
    plain = StudyAndReference.build(group, [], None, scaled_by, anywhere, 0, 0, False)
    engine.resources.require(6000 * n * engine.resources.threads, "--rel-cutoff")
    height = max(64, min(2048, engine.resources.task_bytes // (32 * n)))
    passes, found = Passes.fit(plain, engine), []
    for start in range(0, n, height):
        strip = passes.strip(start, min(start + height, n))
        found.append(np.argwhere(np.tril(strip > cutoff * p, start - 1)) + [start, 0])
        if sum(map(len, found)) > _MAX_PAIRS:
            raise InputError(
                f"More than {_MAX_PAIRS:,} pairs are above --rel-cutoff {cutoff:g}, so it is "
                "picking up noise or ancestry. Raise it."
            )
    return np.concatenate(found)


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
