"""Wall time and peak memory of `zeroest sumstats` on a million variants. Needs plink2.

python -m benchmarks.speed_sumstats      run it on an idle machine
"""

from __future__ import annotations

import argparse
import gzip
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import coalescent, scenarios
from benchmarks.gwas import run_gwas
from benchmarks.harness import print_table
from benchmarks.timing import in_turns, measure, with_range

VARIANTS, PANEL, SAMPLES, CHROMOSOMES = 1_000_000, 500, 1000, 22


def tiled(folder, name, cache):
    """The population's genome over and over, with the people shuffled. The GWAS has no signal."""
    prefix = folder / f"million_{name}"
    if not Path(f"{prefix}.y2.glm.linear").exists():
        population, rng = coalescent.load(name, cache), np.random.default_rng(0)
        size, people = population.calls.shape
        shuffles = (rng.permutation(people)[: PANEL + SAMPLES] for _ in range(-(-VARIANTS // size)))
        calls = np.vstack([population.calls.take(own, axis=1) for own in shuffles])[:VARIANTS]
        chromosome = 1 + np.arange(VARIANTS) * CHROMOSOMES // VARIANTS
        running = np.cumsum(np.resize(np.diff(population.position).clip(1), VARIANTS))
        position = running - running[np.searchsorted(chromosome, chromosome)] + 1
        scenarios.write_plink(f"{prefix}.ref", calls[:, :PANEL], chromosome, position)
        study = scenarios.write_plink(prefix, calls[:, PANEL:], chromosome, position)
        run_gwas(study, rng.normal(size=(SAMPLES, 2)))
    return prefix


def ten_million_rows(prefix):
    """Gzipped, and with nine rows that the panel lacks after each that it has."""
    if not (path := Path(f"{prefix}.long.gz")).exists():
        with open(f"{prefix}.y1.glm.linear") as rows, gzip.open(path, "wt", 1) as out:
            out.write(next(rows))
            for row in rows:
                chromosome, position, name, rest = row.split("\t", 3)
                more = (
                    f"{chromosome}\t{k}{position:0>9}\t{name}_{k}\t{rest}" for k in range(1, 10)
                )
                out.write(row + "".join(more))
    return path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cache", type=Path, default=Path(".cache"))
    options = parser.parse_args()
    (folder := options.cache / "speed").mkdir(parents=True, exist_ok=True)
    array, dense = (tiled(folder, name, options.cache) for name in ("array", "dense"))

    def zeroest(prefix, *flags, file=None):
        files = "--sumstats", file or f"{prefix}.y1.glm.linear", "--ref-bfile", f"{prefix}.ref"
        return partial(measure, [sys.executable, "-m", "zeroest_cli", "sumstats", *files, *flags])

    runs = {
        "array": zeroest(array),
        "dense": zeroest(dense),
        "array, two files and `--rg`": zeroest(
            array, "--sumstats", f"{array}.y2.glm.linear", "--rg"
        ),
        "array, `--by chr`": zeroest(array, "--by", "chr"),
        "ten million rows, `--memory 1200`": zeroest(
            array, "--memory", 1200, file=ten_million_rows(array)
        ),
    }
    table = [
        [name, with_range([t.seconds for t in own]), f"{max(t.peak for t in own):,}"]
        for name, own in in_turns(runs, options.rounds).items()
    ]
    print_table(["run", "seconds", "peak MB"], table)


if __name__ == "__main__":
    main()
