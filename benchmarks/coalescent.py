"""Coalescent populations for the validation benchmarks, simulated once and cached."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import msprime
import numpy as np

POPULATION_SIZE, LONG_SIZE, LARGE_SIZE = 16_000, 14_000, 24_000
CHROMOSOME_LENGTH = 15_000_000
HOTSPOT_WIDTH = 5_000
MIN_MAF = 0.01
# 2 * 10,000 * Fst / (1 - Fst) generations of drift give an Fst near 0.04.
SPLIT_GENERATIONS = 1_000


@dataclass(frozen=True)
class Population:
    """Allele counts, shape (variants, people), with each variant's place."""

    calls: np.ndarray
    chromosome: np.ndarray
    position: np.ndarray


def _demography(diverged: bool) -> msprime.Demography:
    demography = msprime.Demography()
    names = ["study", "other"] if diverged else ["study"]
    for name in names:
        demography.add_population(name=name, initial_size=100_000)
    demography.add_population_parameters_change(200, initial_size=10_000)
    if diverged:
        demography.add_population(name="root", initial_size=10_000)
        demography.add_population_split(SPLIT_GENERATIONS, derived=names, ancestral="root")
    return demography


def _chromosome(
    seed: int, variants: int, spread: bool, people: int, diverged: int, length, maf, males
):
    rng = np.random.default_rng(seed)
    edges = np.arange(0, length + 1, HOTSPOT_WIDTH)
    rates = rng.gamma(0.15, 1.2e-8 / 0.15, len(edges) - 1)
    trees = msprime.sim_ancestry(
        {"study": people, **({"other": diverged} if diverged else {})},
        demography=_demography(diverged > 0),
        recombination_rate=msprime.RateMap(position=edges, rate=rates),
        random_seed=seed,
    )
    trees = msprime.sim_mutations(
        trees, rate=1.25e-8, model=msprime.BinaryMutationModel(), random_seed=seed
    )
    study = np.arange(2 * people)
    frequency = np.zeros(trees.num_sites)
    for tree in trees.trees(tracked_samples=study):
        for site in tree.sites():
            if len(site.mutations) == 1:
                frequency[site.id] = tree.num_tracked_samples(site.mutations[0].node) / len(study)
    common = np.flatnonzero(np.minimum(frequency, 1 - frequency) > maf)
    chosen = np.sort(rng.choice(common, variants, replace=False)) if spread else common[:variants]
    trees = trees.delete_sites(np.setdiff1d(np.arange(trees.num_sites), chosen))
    calls = np.empty((len(chosen), people + diverged), np.int8)
    for row, variant in zip(calls, trees.variants(copy=False), strict=True):
        row[:] = variant.genotypes[::2] + variant.genotypes[1::2]
        row[:males] = 2 * variant.genotypes[: 2 * males : 2]
    return calls, trees.sites_position.astype(np.int64) + 1


def simulate(
    layout,
    per_chromosome,
    spread,
    people,
    diverged=0,
    length=CHROMOSOME_LENGTH,
    maf=MIN_MAF,
    males=0,
):
    """One chromosome per seed in `layout`. The `diverged` people come last.

    The first `males` people have one copy, coded 0 or 2, as on X.
    """
    parts = [
        _chromosome(s, per_chromosome, spread, people, diverged, length, maf, males) for s in layout
    ]
    return Population(
        calls=np.concatenate([calls for calls, _ in parts]),
        chromosome=np.repeat(np.arange(1, len(parts) + 1), [len(place) for _, place in parts]),
        position=np.concatenate([place for _, place in parts]),
    )


RECIPES = {
    "array": lambda: simulate([1, 2, 3, 4], 4_000, True, POPULATION_SIZE),
    "dense": lambda: simulate([5], 16_000, False, POPULATION_SIZE, length=8_000_000),
    "diverged": lambda: simulate([6, 7, 8, 9], 4_000, True, POPULATION_SIZE, diverged=4_000),
    "wide": lambda: simulate(range(10, 25), 4_000, True, 6_000),
    "long": lambda: simulate(range(26, 42), 4_000, True, LONG_SIZE, diverged=600),
    "large array": lambda: simulate(range(42, 50), 4_000, True, LARGE_SIZE),
    "large dense": lambda: simulate([50], 16_000, False, LARGE_SIZE, length=8_000_000),
    "sequence": lambda: simulate([25], 30_000, False, 6_000, length=4_000_000, maf=0),
}


@lru_cache(maxsize=1)
def load(name: str, cache: Path) -> Population:
    """The named population, simulated on first use."""
    path = cache / f"{name}.npz"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(path, **vars(RECIPES[name]()))
    with np.load(path) as stored:
        return Population(**stored)
