"""The text and genotype files of a simulated study, each as a stream of bytes."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Progress
from zeroest_cli.formats.genotypes.bed import MAGIC
from zeroest_cli.formats.genotypes.packed import pack_dosages
from zeroest_cli.simulation.effects import GeneticValues
from zeroest_cli.simulation.haplotypes import Population

_ALLELES = ("A\tG", "G\tA", "C\tT", "T\tC", "A\tC", "C\tA", "G\tT", "T\tG")


def lines(rows: Iterable[Iterable[Any]]) -> Iterator[bytes]:
    return ("\t".join(map(str, row)).encode() + b"\n" for row in rows)


def bim(population: Population) -> Iterator[bytes]:
    loci = enumerate(zip(population.chromosome.tolist(), population.position.tolist(), strict=True))
    return lines((c, f"v{j + 1}", 0, at, _ALLELES[at % len(_ALLELES)]) for j, (c, at) in loci)


def fam(stem: str, people: int) -> Iterator[bytes]:
    return lines((f"{stem}{k}", f"{stem}{k}", 0, 0, 0, -9) for k in range(1, people + 1))


def table(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Iterator[bytes]:
    yield from lines([["FID", "IID", *header]])
    yield from lines((f"S{k}", f"S{k}", *row) for k, row in enumerate(rows, 1))


def bed(
    population: Population,
    people: int,
    missing: float,
    rng: np.random.Generator,
    progress: Progress,
    genetic: Sequence[GeneticValues] = (),
) -> Iterator[bytes]:
    yield MAGIC
    label = "Writing the study" if genetic else "Writing the panel"
    with progress(label, len(population.switch)) as advance:
        for segment, founders in enumerate(population.ancestry(people, rng)):
            for values in genetic:
                values.add(segment, founders)
            yield pack_dosages(population.dosages(segment, founders, missing, rng)).tobytes()
            advance()


def pheno(
    names: list[str], genetic: GeneticValues, h2: float, fixed: Array, rng: np.random.Generator
) -> Iterator[bytes]:
    """A generator, so that it runs only after the study's .bed has filled in `genetic`."""
    noise = np.sqrt(1 - h2) * rng.standard_normal(genetic.values.shape, np.float32)
    size = np.sqrt(h2 / np.maximum(genetic.variance, 1e-30))
    values = genetic.values * size + noise + fixed[:, None]
    yield from table(names, ((f"{value:.4f}" for value in row) for row in values))


def truth(names: list[str], genetic: GeneticValues, h2: float, kind: str) -> Iterator[bytes]:
    yield from lines([["trait", "h2", "tau2", "sigma2", "architecture", "rg_with_first"]])
    scale = np.sqrt(np.maximum(genetic.variance * genetic.variance[0], 1e-60))
    for name, rg in zip(names, genetic.covariance_with_first / scale, strict=True):
        yield from lines([[name, f"{h2:g}", f"{h2:g}", f"{1 - h2:g}", kind, f"{rg:.4f}"]])
