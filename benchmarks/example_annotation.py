"""Writes the example's annotation, and prints each category's true share of each trait's h2.

python -m benchmarks.example_annotation example_data/study
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

from zeroest_cli.simulation.effects import draw_effects, effect_sd
from zeroest_cli.simulation.haplotypes import Population

# Those of `make example-data`.
SEED, VARIANTS, CHROMOSOMES, RG = 4, 2200, 4, 0.6


def main(prefix):
    genome, effect = np.random.default_rng(SEED).spawn(2)
    population = Population.draw(VARIANTS, CHROMOSOMES, genome)
    sd = effect_sd("low-ld", population.frequency, population.ld_scores)
    first, other = draw_effects("low-ld", sd, 2, effect).T
    squares = np.square([first, RG * first + np.sqrt(1 - RG**2) * other])

    rng = np.random.default_rng(1)
    genes = np.repeat(rng.random(VARIANTS // 20) < 0.3, 20)
    # Large effects make a variant more likely to be an enhancer.
    enhancers = rng.random(VARIANTS) < np.where(squares[0] > 1, 0.4, 0.07)
    conservation = rng.normal(size=VARIANTS).round(2)
    bim = [line.split() for line in Path(f"{prefix}.bim").read_text().splitlines()]
    rows = [["CHR", "BP", "SNP", "CM", "genes", "enhancers", "conservation"]]
    for fields, *values in zip(bim, 1 * genes, 1 * enhancers, conservation, strict=True):
        rows.append([fields[0], fields[3], fields[1], fields[2], *values])
    Path(f"{prefix}.annot").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    for name, own in {"genes": genes, "enhancers": enhancers}.items():
        print(name, *(squares @ own / squares.sum(axis=1)).round(2))


if __name__ == "__main__":
    main(sys.argv[1])
