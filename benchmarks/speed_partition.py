"""Wall time and peak memory of `zeroest partition` at 50,000 x 64,000. Run it on an idle machine.

python -m benchmarks.speed_partition --donors PREFIX [--genie PATH] [--only PATTERN]
"""

from __future__ import annotations

import argparse
import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.speed import COSTS, costs, peer, peer_commands, ratios, zeroest
from benchmarks.speed_data import human_study
from benchmarks.timing import in_turns, with_range


def annotations(variants):
    """Each is (variants, categories). The overlapping ones hold from 2% to 40%, in segments."""
    rng = np.random.default_rng(0)

    def overlapping(count):
        drawn = rng.random((variants // 20, count)) < np.geomspace(0.02, 0.4, count)
        return np.repeat(drawn, 20, axis=0)

    apart = np.repeat(rng.integers(0, 24, variants // 20), 20)[:, None] == np.arange(24)
    with_base = np.c_[np.ones(variants), overlapping(23)]
    return {"24 apart": apart, "24 overlapping": with_base, "100 overlapping": overlapping(100)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--genie", default="GENIE", help="the path of GENIE's binary")
    parser.add_argument("--donors", required=True, help="the prefix of a .bed of real people")
    parser.add_argument("--only", default="", help="a pattern for the categories to run")
    parser.add_argument("--blocks", type=int, default=10, help="of GENIE's jackknife")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--cache", type=Path, default=Path(".cache"))
    options = parser.parse_args()
    (folder := options.cache / "speed").mkdir(parents=True, exist_ok=True)
    prefix = human_study(folder, options.donors, 50_000, 64_000)
    runs = {"`estimate`": partial(zeroest, prefix)}
    for name, matrix in annotations(64_000).items():
        if not re.search(options.only, name):
            continue
        np.savetxt(path := folder / name.replace(" ", "_"), matrix, "%d")
        runs[name] = partial(zeroest, prefix, "--annot", path, command="partition")
        if matrix.shape[1] == 24 and shutil.which(options.genie):
            command, _ = peer_commands(prefix, folder, options.genie, path, options.blocks)["GENIE"]
            runs[f"GENIE, {name}"] = partial(peer, command, None, None)
    found, table = in_turns(runs, options.rounds), []
    for name, own in found.items():
        base = found[name.removeprefix("GENIE, ") if "GENIE" in name else "`estimate`"]
        table.append([name, with_range(ratios(own, base)), *costs(own)])
    print_table(["run", "times `estimate`'s, or for GENIE, zeroest's", *COSTS], table)


if __name__ == "__main__":
    main()
