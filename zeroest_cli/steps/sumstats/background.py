"""Variants from all the panel's autosomes, which show its own structure whatever is analysed."""

from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.moments import CountedGenotypes, count_variants
from zeroest_cli.genotypes.store import Store
from zeroest_cli.ld.marginal.subsampling import evenly
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.variants.chosen import on_other_autosomes

# A rarer variant's few carriers say little of the structure that common ones share.
_LEAST_FREQUENCY = 0.01


class BackgroundVariants(NamedTuple):
    panel: CountedGenotypes
    chromosome: Array


def read_background(
    whole: Cohort,
    chosen: Cohort,
    autosomes: int | None,
    samples: Array,
    most: int,
    store: Store,
    engine: Engine,
) -> BackgroundVariants | None:
    """From the variants that the flags have `chosen`, and from the autosomes that they left out.

    `whole` has canonical chromosomes. A panel of one chromosome has no background.
    """
    variants = whole.variants
    offered = np.union1d(chosen.variants.order, on_other_autosomes(whole, chosen, autosomes))
    offered = offered[np.lexsort((variants.position[offered], variants.chromosome[offered]))]
    # On the other autosomes, a variant also stands for those that were not held.
    is_other = ~np.isin(offered, chosen.variants.order)
    ends = np.cumsum(1 + whole.census.unheld[offered] * is_other)
    sampled = offered[np.unique(np.searchsorted(ends, evenly(0, ends[-1], most), "right"))]
    if len(np.unique(variants.chromosome[sampled])) < 2:
        return None
    source = whole.source.take_variants(sampled)
    source = store.decode(source, engine, "Decoding the background", samples).source
    everyone = [np.arange(len(samples))]
    (panel,) = count_variants(source.take_samples(samples), everyone, engine, "Counting alleles")
    common = (panel.moments.minor_frequency >= _LEAST_FREQUENCY) & (panel.moments.variance > 0)
    if not common.any():
        return None
    chromosome = variants.chromosome[sampled[common]]
    return BackgroundVariants(panel.take(np.flatnonzero(common)), chromosome)
