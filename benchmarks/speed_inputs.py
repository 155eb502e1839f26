"""Time and memory for inputs of a biobank's size, and for a scan. It needs 5 GB of disk.

python -m benchmarks.speed_inputs [--only PATTERN]
"""

from __future__ import annotations

import argparse
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.speed_data import coalescent_study
from benchmarks.timing import THREADS, in_turns, measure
from zeroest_cli.formats.genotypes.bed import MAGIC
from zeroest_cli.formats.genotypes.packed import pack_dosages

SAMPLES, PER_CHROMOSOME, EVERY = 64, 4_090_910, 130


def long_filesets(folder):
    """90 million variants in 22 files, and a list of 700,000. Few samples keep them small."""
    rng = np.random.default_rng(0)
    if not (extract := folder / "array.txt").exists():
        rows = (f"S{k} S{k} 0 0 0 {rng.normal():.3f}\n" for k in range(SAMPLES))
        (folder / "long.fam").write_text("".join(rows))
        pool = pack_dosages(rng.binomial(2, 0.3, (100_000, SAMPLES)).astype(float))
        for name in range(1, 23):
            with open(folder / f"long{name}.bim", "w") as bim:
                bim.writelines(
                    f"{name}\trs{name * 10**7 + k}\t0\t{30 * k + 1}\tA\tG\n"
                    for k in range(PER_CHROMOSOME)
                )
            calls = pool[rng.integers(0, len(pool), PER_CHROMOSOME)]
            (folder / f"long{name}.bed").write_bytes(MAGIC + calls.tobytes())
        ids = np.add.outer(np.arange(1, 23) * 10**7, np.arange(0, PER_CHROMOSOME, EVERY))
        np.savetxt(extract, ids.ravel(), "rs%d")
    names = [folder / name for name in ("long{1:22}.bed", "long{1:22}.bim", "long.fam")]
    return ["--bed", names[0], "--bim", names[1], "--fam", names[2], "--extract", extract]


def annotations(folder, prefix):
    """Five million short regions, and 100 annotations of a tenth of the variants each."""
    rng = np.random.default_rng(0)
    places = np.loadtxt(f"{prefix}.bim", int, usecols=(0, 3))
    starts = rng.integers(0, places[:, 1].max(), 5_000_000)
    chromosomes = rng.choice(np.unique(places[:, 0]), len(starts))
    np.savetxt(folder / "regions.bed", np.c_[chromosomes, starts, starts + 10], "%d", "\t")
    np.savetxt(folder / "cells", np.repeat(rng.random((len(places) // 20, 100)) < 0.1, 20, 0), "%d")
    np.savetxt(folder / "base", np.repeat(rng.random((len(places) // 20, 5)) < 0.2, 20, 0), "%d")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern for the runs")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cache", type=Path, default=Path(".cache"))
    options = parser.parse_args()
    (folder := options.cache / "speed").mkdir(parents=True, exist_ok=True)
    annotations(folder, prefix := coalescent_study(folder, "array"))
    partition = ["partition", "--bfile", prefix, "--pheno", f"{prefix}.pheno"]
    partition += ["--annot", folder / "base"]
    commands = {
        "five annotations": partition,
        "with 5 million regions": [*partition, "--annot", folder / "regions.bed"],
        "with a scan of 100": [*partition, "--scan", folder / "cells"],
    }
    if re.search(options.only, name := "700,000 of 90 million variants"):
        commands[name] = ["estimate", *long_filesets(folder), "--ld", "none"]
    program = [sys.executable, "-m", "zeroest_cli"]
    runs = {
        name: partial(measure, [*program, *flags, "--threads", THREADS, "--memory", 1000])
        for name, flags in commands.items()
        if re.search(options.only, name)
    }
    rows = [
        [name, f"{np.median([t.seconds for t in timings]):.1f}", max(t.peak for t in timings)]
        for name, timings in in_turns(runs, options.rounds).items()
    ]
    print_table(["run", "seconds", "peak MB"], rows)


if __name__ == "__main__":
    main()
