"""Wall time and peak memory of `predict` and `power`, beside `estimate`. Run it on an idle machine.

python -m benchmarks.speed_predict --donors PREFIX
"""

from __future__ import annotations

import argparse
import json
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.speed import COSTS, costs
from benchmarks.speed_data import human_study
from benchmarks.timing import THREADS, in_turns, measure, with_range


def run(prefix, command, *flags):
    out = prefix.parent / "result"
    line = [sys.executable, "-m", "zeroest_cli", command, "--bfile", prefix, "--out", out]
    timing = measure([*line, "--threads", THREADS, *flags])
    diagnostics = json.loads(Path(f"{out}.json").read_text())["diagnostics"]
    return timing._replace(reads=diagnostics.get("genotype_reads"))


def compare(runs, rounds):
    """Each run's time is taken over that of the first in the same round."""
    timings = in_turns(runs, rounds)
    seconds = {name: np.array([t.seconds for t in timings[name]]) for name in runs}
    first = next(iter(seconds.values()))
    rows = [[name, with_range(seconds[name] / first), *costs(timings[name])] for name in runs]
    print_table(["run", "times the first", *COSTS], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--donors", required=True, help="the prefix of a .bed of real people")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cache", type=Path, default=Path(".cache"))
    options = parser.parse_args()
    (folder := options.cache / "speed").mkdir(parents=True, exist_ok=True)
    prefix = human_study(folder, options.donors, 100_000, 126_000)
    lines = Path(f"{prefix}.pheno").read_text().splitlines(keepends=True)
    (some := folder / "some.pheno").write_text("".join(lines[: 1 + 80_000]))

    def job(command, pheno, *flags):
        return partial(run, prefix, command, "--pheno", pheno, "--covar", f"{prefix}.covar", *flags)

    one, many = f"{prefix}.pheno", f"{prefix}.many"
    runs = {"estimate": job("estimate", one), "predict": job("predict", one)}
    runs["predict --folds 5"] = job("predict", one, "--folds", 5)
    runs["predict --folds 10"] = job("predict", one, "--folds", 10)
    runs["predict, a fifth with no trait"] = job("predict", some)
    runs["predict --memory 900"] = job("predict", one, "--memory", 900)
    runs["power"] = partial(run, prefix, "power", "--n", 500_000, "--h2", 0.1)
    compare(runs, options.rounds)
    runs = {f"{name}, nine traits": job(name, many) for name in ("estimate", "predict")}
    compare(runs, options.rounds)


if __name__ == "__main__":
    main()
