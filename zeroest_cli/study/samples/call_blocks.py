"""Groups of samples that miss the same variants, as in merged arrays and family designs.

A group is halved along the leading component of its missing calls. The halves are found on every
second variant, and stand only if another variant is mostly called in one and missing in the other.
Calls that are missing at random never pass that, at any rate.
"""

from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.moments import CountedGenotypes
from zeroest_cli.genotypes.sketch import Sketch, evenly_spaced
from zeroest_cli.seeds import Draw

_GAPPY = 0.02
_FITTED_SAMPLES, _SMALLEST_BLOCK, _MOST_BLOCKS = 2048, 10, 64
_LEAST_CONTRAST, _LEAST_Z = 0.5, 6


@dataclass(frozen=True)
class CallBlocks:
    """`labels` gives each sample's block. `share` of the analysed calls are missing by block."""

    labels: Array
    share: float

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1


def _second_half(missing: Array) -> Array | None:
    """Which samples to split off, if any."""
    centred = missing[:, ::2] - missing[:, ::2].mean(axis=0)
    score = centred @ centred[np.argmax(np.square(centred).sum(axis=1))]
    for _ in range(6):
        score = centred @ (centred.T @ score)
        score /= max(float(np.abs(score).max()), 1e-30)
    # The cut that leaves the least variance within the two sides.
    order, n = np.argsort(score, kind="stable"), len(score)
    sizes = np.arange(1, n)
    gains = np.cumsum(score[order])[:-1] ** 2 / (sizes * (n - sizes))
    second = np.zeros(n, bool)
    second[order[np.argmax(gains) + 1 :]] = True
    if min(second.sum(), n - second.sum()) < _SMALLEST_BLOCK:
        return None
    others = missing[:, 1::2]
    contrast = np.abs(others[second].mean(axis=0) - others[~second].mean(axis=0))
    error = others.std(axis=0) * np.sqrt(n / second.sum() / (n - second.sum()))
    return second if ((contrast > _LEAST_CONTRAST) & (contrast > _LEAST_Z * error)).any() else None


def _profiles(missing: Array) -> Array:
    """(blocks, variants): each block's missing rates."""
    waiting, done = [missing], list[Array]()
    while waiting:
        group = waiting.pop(0)
        room = len(done) + len(waiting) + 2 <= _MOST_BLOCKS and len(group) >= 2 * _SMALLEST_BLOCK
        if room and (second := _second_half(group)) is not None:
            waiting += [group[~second], group[second]]
        else:
            done.append(group.mean(axis=0))
    return np.array(done)


def find_call_blocks(
    study: CountedGenotypes, analysed: Array, seed: int, engine: Engine
) -> CallBlocks | None:
    """`analysed` indexes the variants that passed the filters."""
    n, rates = study.source.samples, study.moments.missing / study.source.samples
    gappy = (rates > _GAPPY) & (rates < 1 - _GAPPY)
    # Where many variants miss a little, the few that miss much must not be crowded out.
    worse = gappy & (rates > 5 * _GAPPY)
    strata = [worse, gappy & ~worse]
    chosen = [evenly_spaced(np.flatnonzero(stratum)) for stratum in strata]
    variants = np.concatenate(chosen)
    if len(variants) < 2:
        return None
    sketch = Sketch.of(study.source.take_variants(variants), engine)
    profiles = _profiles(sketch.missing(Draw.BLOCKS.rng(seed).permutation(n)[:_FITTED_SAMPLES]))
    if len(profiles) < 2:
        return None
    offsets, labels = np.square(profiles).sum(axis=1) / 2, np.zeros(n, int)
    for start in range(0, n, _FITTED_SAMPLES):
        part = slice(start, start + _FITTED_SAMPLES)
        labels[part] = np.argmax(sketch.missing(part) @ profiles.T - offsets, axis=1)
    # What a variant misses in the blocks where it is mostly missing.
    by_block = np.bincount(labels, minlength=len(profiles)) @ np.where(profiles > 0.5, profiles, 0)
    total = 0.0
    for stratum, sketched, lost in zip(
        strata, chosen, np.split(by_block, [len(chosen[0])]), strict=True
    ):
        if (kept := np.isin(sketched, analysed)).any():
            total += lost[kept].mean() * stratum[analysed].sum()
    # Numbered in the order of the samples.
    firsts, block = np.unique(labels, return_index=True, return_inverse=True)[1:]
    return CallBlocks(np.argsort(np.argsort(firsts))[block], float(total / n / len(analysed)))
