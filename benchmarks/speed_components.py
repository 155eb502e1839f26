"""Wall time and peak memory with more components, at 12,000 x 64,000. Run it on an idle machine.

python -m benchmarks.speed_components [--genie PATH] [--only PATTERN]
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
from benchmarks.speed_data import coalescent_study, write_traits
from benchmarks.timing import in_turns, with_range
from zeroest_cli.simulation import files


def write_columns(path, **columns):
    rows = zip(*columns.values(), strict=True)
    Path(path).write_bytes(b"".join(files.table(list(columns), rows)))
    return path


def programs(folder, genie):
    """Each design's trait is made of the study's independent ones, which all have h2 = 0.5."""
    prefix, rng = coalescent_study(folder, "array"), np.random.default_rng(0)
    traits = np.loadtxt(f"{prefix}.many", skiprows=1, usecols=(2, 3, 4))
    samples = len(traits)
    home, site = rng.integers(0, samples // 3, samples), 1 * (rng.random(samples) < 0.4)
    at_home = traits[:, 0] + 0.55 * rng.normal(size=samples)[home]
    at_site = traits[:, 0] + 0.7 * traits[range(samples), 1 + site]
    at_site += 0.7 * site * rng.normal(size=samples)
    homes = write_columns(folder / "homes", trait1=at_home.round(4), home=home)
    sites = write_columns(folder / "sites", trait1=at_site.round(4), site=site)
    runs = {
        "`estimate`": partial(zeroest, prefix),
        "`--random`, 3,800 households": partial(zeroest, prefix, "--random", "home", pheno=homes),
        "`--dominance`": partial(zeroest, prefix, "--dominance"),
        "`--gxe`, two groups": partial(zeroest, prefix, "--gxe", "site", pheno=sites),
    }
    pheno = write_traits(folder / "sites.pheno", at_site[:, None])
    model = f"-m G+GxE+NxE -e {write_columns(folder / 'sites.env', site=site)}"
    for blocks in (100, 10) if shutil.which(genie) else ():
        command = peer_commands(prefix, folder, genie, blocks=blocks)["GENIE"][0]
        command = command.replace("-m G", model).replace(f"{prefix}.pheno", str(pheno))
        runs[f"GENIE, `-jn {blocks}`"] = partial(peer, command, None, None)
    return runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--genie", default="GENIE", help="the path of GENIE's binary")
    parser.add_argument("--only", default="", help="a pattern for the runs")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--cache", type=Path, default=Path(".cache"))
    options = parser.parse_args()
    (folder := options.cache / "speed").mkdir(parents=True, exist_ok=True)
    runs = programs(folder, options.genie)
    chosen = {name: runs[name] for name in runs if re.search(options.only, name)}
    found, table = in_turns(chosen, options.rounds), []
    for name, timings in found.items():
        base = found.get("`--gxe`, two groups" if "GENIE" in name else "`estimate`")
        table.append([name, with_range(ratios(timings, base)) if base else "", *costs(timings)])
    print_table(["run", "times `estimate`'s, or for GENIE, `--gxe`'s", *COSTS], table)


if __name__ == "__main__":
    main()
