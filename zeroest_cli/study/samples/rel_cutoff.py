"""Dropping one of each related pair, from the ordinary, unwhitened relationship matrix."""

import heapq
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.execution.engine import Engine
from zeroest_cli.execution.resources import Need
from zeroest_cli.genotypes.block import PRECISE
from zeroest_cli.genotypes.moments import CountedGenotypes
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ledger import Findings

MAX_SAMPLES = 50_000
_MAX_PAIRS = 5_000_000
_VARIANTS, _NARROWEST = 4096, 64
_WIDTHS = (576, 320, 192)  # Rows that are a power of two apart would thrash the cache.
# In a large job, an entry of K may be off by about this over the root of the variants.
_KINSHIP_TOLERANCE = 0.03
_ROWS_SEEN, _TAIL = 700, 0.025
_MARGIN = 1.15  # Rare variants make the tail longer still.
_FEW_DROPPED, _MOST_DROPPED, _HIGHEST_CUTOFF = 0.05, 0.5, 0.45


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


class Related(NamedTuple):
    pairs: Array  # (pairs, 2)
    chance_level: float  # What strangers' kinships reach by chance, in so many samples.


def _chance_level(kinships: Array, samples: int) -> float:
    """One sample in fifty has a stranger above it. `kinships` are those of some pairs.

    Relatives are few among all pairs, so the tail is extrapolated from two quantiles. It is
    that of a chi-square, as in a short genome a few shared haplotypes make it long.
    """
    low, middle, high = np.quantile(kinships, [_TAIL, 0.5, 1 - _TAIL])
    near, far = -ndtri(_TAIL), -ndtri(0.04 / max(samples, 2))
    slope, bend = (high - low) / (2 * near), max(high + low - 2 * middle, 0) / (2 * near**2)
    return float(middle + slope * far + bend * far**2)


def related_pairs(group: CountedGenotypes, cutoff: float, rough: bool, engine: Engine) -> Related:
    """The samples whose genetic correlation is above `cutoff`. K is made in strips."""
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
    width, related, seen = next(fitting, _NARROWEST), [], []
    # The same pairs, however wide the strips are.
    step = -(-n // _ROWS_SEEN)
    for start in range(0, n, width):
        calls = [(_strip, c.take_samples(slice(start + width)), start, tolerance) for c in chunks]
        engine.tally.calls_read += 2 * group.source.stored_calls
        strip = engine.total("Relating samples", calls)
        pairs = np.argwhere(np.tril(cutoff * p < strip.T, start - 1)) + [start, 0]
        related.append(pairs.astype(np.uint16))  # MAX_SAMPLES fits.
        for sample in range(start + -start % step, start + strip.shape[1], step):
            seen.append(strip[:sample:step, sample - start] / p)
        if sum(map(len, related)) > _MAX_PAIRS:
            raise InputError(
                f"More than {_MAX_PAIRS:,} pairs are above --rel-cutoff {cutoff:g}, so it is "
                "picking up noise or ancestry. Raise it."
            )
    return Related(np.concatenate(related), _chance_level(np.concatenate([[0], *seen]), n))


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


def check_cutoff(cutoff: float, chance_level: float, dropped: Array) -> Findings:
    """Dropping strangers who are alike by chance cuts off the very signal that h2 rests on."""
    findings, share = Findings({"rel_cutoff_chance_level": chance_level}), float(dropped.mean())
    lost = f"--rel-cutoff {cutoff:g} dropped {dropped.sum():,} of the {len(dropped):,} samples"
    if cutoff < chance_level and share > _FEW_DROPPED:
        step = 0.005 if chance_level < 0.1 else 0.05
        advised = step * math.ceil(_MARGIN * chance_level / step)
        remedy = f"give --rel-cutoff {advised:g}"
        if advised > _HIGHEST_CUTOFF:
            remedy = "leave out --rel-cutoff, as no cutoff can pick out relatives here"
        findings.warn(
            "rel_cutoff_in_noise",
            f"{lost}. Chance and ancestry alone give kinships of up to {chance_level:.3f} here, so "
            f"it drops strangers who happen to be alike. That biases h2, so {remedy}.",
            caution=f"The cutoff drops strangers who are alike by chance, so {remedy}.",
        )
    elif share > _MOST_DROPPED:
        findings.warn(
            "mostly_relatives",
            f"{lost}, which costs much precision. To keep the families, leave it out and name "
            "them in --random.",
        )
    return findings
