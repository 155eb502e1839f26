"""Wall time and peak memory of zeroest and its peers on simulated data. Run it on an idle machine.

python -m benchmarks.speed peers [--genie PATH]    GENIE, BOLT-REML, GEMMA and plink2
python -m benchmarks.speed features                many traits, regions, missing calls
python -m benchmarks.speed scale                   ten times n, ten times p, a 5 GB .bed
python -m benchmarks.speed inputs                  large text files
"""

from __future__ import annotations

import argparse
import csv
import os
import re
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table

THREADS = 2
ZEROEST = [sys.executable, "-m", "zeroest_cli"]


def measure(command, repeats=1, **environment):
    """The median seconds, the peak MB (never under this process's own), and what was printed."""
    seconds, peak = [], 0
    environment = os.environ | {"OPENBLAS_NUM_THREADS": str(THREADS)} | environment
    for _ in range(repeats):
        started = time.perf_counter()
        with subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=environment,
        ) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{command[0]} failed:\n{output[-2000:]}")
        seconds.append(time.perf_counter() - started)
        peak = max(peak, usage.ru_maxrss // 1024)
    return float(np.median(seconds)), peak, output


def simulated(folder, samples, variants, *options):
    prefix = folder / "_".join(map(str, ["sim", samples, variants, *options])).replace("-", "")
    if not Path(f"{prefix}.bed").exists():
        sizes = ["--samples", samples, "--variants", variants, "--chromosomes", 22]
        measure([*ZEROEST, "simulate", "--out", prefix, *sizes, *options])
    return prefix


def zeroest(prefix, *options, command="estimate", pheno=None, repeats=3, **environment):
    """Seconds, MB, and the first row's h2 with its error."""
    out = prefix.parent / "result"
    inputs = [
        "--bfile",
        prefix,
        "--ref-bfile",
        f"{prefix}.ref",
        "--pheno",
        pheno or f"{prefix}.pheno",
    ]
    run = [
        *ZEROEST,
        command,
        *inputs,
        "--covar",
        f"{prefix}.covar",
        "--threads",
        THREADS,
        "--out",
        out,
    ]
    seconds, peak, _ = measure([*run, *options], repeats, **environment)
    with open(f"{out}.{'local' if command == 'local' else 'h2'}.tsv") as stream:
        row = next(csv.DictReader(stream, delimiter="\t"))
    return seconds, peak, f"{float(row['h2']):.3f} ({float(row['h2_se']):.3f})"


def _peer_commands(prefix, folder, genie):
    """Each peer's command, and the pattern that finds its h2 and standard error."""
    rows = [line.split() for line in Path(f"{prefix}.covar").read_text().splitlines()[1:]]
    numeric = [[*row[:4], int(row[4] == "south"), int(row[4] == "west")] for row in rows]
    covar, annotation = folder / "numeric.covar", folder / "annotation.txt"
    covar.write_text(
        "".join(
            " ".join(map(str, r)) + "\n" for r in [["FID", "IID", "c1", "c2", "c3", "c4"], *numeric]
        )
    )
    annotation.write_text("1\n" * len(Path(f"{prefix}.bim").read_text().splitlines()))
    (folder / "gemma.covar").write_text(
        "".join(" ".join(map(str, [1, *r[2:]])) + "\n" for r in numeric)
    )
    values = Path(f"{prefix}.pheno").read_text().splitlines()[1:]
    (folder / "gemma.pheno").write_text("".join(line.split()[2] + "\n" for line in values))
    pheno, gemma = (
        f"{prefix}.pheno",
        f"gemma -bfile {prefix} -p {folder}/gemma.pheno -outdir {folder} -o g",
    )
    return {
        "GENIE": (
            f"{genie} -g {prefix} -p {pheno} -c {covar} -a {annotation} -m G -k 10 -jn 100 "
            f"-t {THREADS} -o {folder}/genie.txt",
            r"h2_g\[0\] ?: (\S+) +SE ?: (\S+)",
        ),
        "BOLT-REML": (
            f"bolt --reml --bfile={prefix} --phenoFile={pheno} --phenoCol=trait1 "
            f"--covarFile={covar} --qCovarCol=c{{1:4}} --numThreads={THREADS}",
            r"h2g \(1,1\): (\S+) \((\S+)\)",
        ),
        "plink2, the relationship matrix alone": (
            f"plink2 --bfile {prefix} --make-grm-bin --threads {THREADS} --out {folder}/grm",
            None,
        ),
        "GEMMA, the matrix and HE": (
            f"{gemma} -gk 2 && {gemma} -k {folder}/g.sXX.txt -c {folder}/gemma.covar -vc 1",
            r"pve = (\S+)\s+se\(pve\) = (\S+)",
        ),
    }


def peers(folder, options):
    """The programs take turns, and each ratio is the median over the rounds."""
    prefix = simulated(folder, 12_000, 64_000)

    def peer(command, pattern):
        seconds, peak, output = measure(["sh", "-c", command])
        found = re.findall(pattern, output) if pattern else []
        return seconds, peak, "{:.3f} ({:.3f})".format(*map(float, found[-1])) if found else ""

    own = partial(zeroest, prefix, repeats=1)
    others = {
        "zeroest, `--ld none`": partial(own, "--ld", "none"),
        "zeroest, `--ld banded`": partial(own, "--ld", "banded"),
        "zeroest, NumPy products": partial(own, ZEROEST_KERNEL="numpy"),
    }
    for name, (command, pattern) in _peer_commands(prefix, folder, options.genie).items():
        if shutil.which(command.split()[0]):
            others[name] = partial(peer, command, pattern)
    programs = {"zeroest": own} | {
        k: run for k, run in others.items() if re.search(options.only, k)
    }
    rounds = [{name: run() for name, run in programs.items()} for _ in range(options.rounds)]
    table = []
    for name in programs:
        seconds, base = (np.array([each[k][0] for each in rounds]) for k in (name, "zeroest"))
        _, peak, h2 = rounds[-1][name]
        ratio = np.median(seconds / base)
        table.append([name, f"{np.median(seconds):.1f}", f"{ratio:.2f}", f"{peak:,}", h2])
    print_table(["program", "seconds", "times zeroest's", "peak MB", "h2 (SE), truth 0.5"], table)


def _tiles(prefix, path, count, width=None):
    """A BED file of `count` regions that tile the variants, or of windows `width` variants wide."""
    places = [line.split() for line in Path(f"{prefix}.bim").read_text().splitlines()]
    firsts = np.linspace(0, len(places), count + 1).astype(int)
    with open(path, "w") as stream:
        for k, first in enumerate(firsts[:-1]):
            run = [
                v
                for v in places[first : first + width if width else firsts[k + 1]]
                if v[0] == places[first][0]
            ]
            stream.write(f"{run[0][0]}\t{int(run[0][3]) - 1}\t{run[-1][3]}\ttrait{k + 1}\n")
    return path


def _write_traits(path, values):
    with open(path, "w") as stream:
        stream.write(
            " ".join(["FID", "IID", *(f"trait{k + 1}" for k in range(values.shape[1]))]) + "\n"
        )
        for k, row in enumerate(values, 1):
            stream.write(f"S{k} S{k} " + " ".join(f"{value:.3f}" for value in row) + "\n")
    return path


def features(folder, options):
    rng = np.random.default_rng(1)
    prefix, many = (
        simulated(folder, 12_000, 64_000),
        simulated(folder, 12_000, 64_000, "--traits", 100),
    )
    values = np.loadtxt(f"{many}.pheno", skiprows=1, usecols=range(2, 102))
    gaps = _write_traits(
        folder / "gaps.pheno", np.where(rng.random(values.shape) < 0.1, np.nan, values)
    )
    tiles, small = _tiles(prefix, folder / "tiles.bed", 1700), simulated(folder, 1000, 64_000)
    genes = _tiles(small, folder / "genes.bed", 20_000, width=270)
    expression = _write_traits(folder / "genes.pheno", rng.normal(size=(1000, 20_000)))

    def timed(prefix, *flags, **details):
        return zeroest(prefix, "--ld", options.ld, *flags, **details)

    runs = {
        "one trait": lambda: timed(prefix),
        "1% missing calls": lambda: timed(
            simulated(folder, 12_000, 64_000, "--missing", 0.01), repeats=1
        ),
        "100 traits": lambda: timed(many, repeats=1),
        "100 traits, each missing its own 10%": lambda: timed(many, pheno=gaps, repeats=1),
        "`--pcs 10`": lambda: timed(prefix, "--pcs", 10, repeats=1),
        "`--rel-cutoff 0.05`": lambda: timed(prefix, "--rel-cutoff", 0.05, repeats=1),
        "`local --by-chr`": lambda: zeroest(prefix, "--by-chr", command="local", repeats=1),
        "`local`, 1,700 regions": lambda: zeroest(
            prefix, "--regions", tiles, command="local", repeats=1
        ),
        "`correlate`, 2 traits": lambda: timed(
            many, "--pheno-name", "trait1,trait2", command="correlate", repeats=1
        ),
        "`local --cis`, 20,000 windows of 1 Mb at n = 1,000": lambda: zeroest(
            small, "--regions", genes, "--cis", command="local", pheno=expression, repeats=1
        ),
    }
    rows = {k: run() for k, run in runs.items() if k == "one trait" or re.search(options.only, k)}
    table = [
        [name, f"{s:.2f}", f"{s / rows['one trait'][0]:.1f}", f"{mb:,}"]
        for name, (s, mb, _) in rows.items()
    ]
    print_table(["run", "seconds", "times one trait", "peak MB"], table)
    print(f"--help takes {measure([*ZEROEST, '--help'], 9)[0]:.2f} s.")


def scale(folder, options):
    rows = []
    for n, p, limit in [
        (12_000, 64_000, None),
        (120_000, 64_000, 4000),
        (12_000, 640_000, 1000),
        (100_000, 200_000, 1500),
    ]:
        flags = ["--ld", options.ld, *(["--memory", limit] if limit else [])]
        seconds, peak, h2 = zeroest(
            simulated(folder, n, p), *flags, repeats=1 if n * p > 1e9 else 3
        )
        rows.append(
            [
                f"{n:,}",
                f"{p:,}",
                limit or "",
                f"{seconds:.1f}",
                f"{1e9 * seconds / n / p:.1f}",
                f"{peak:,}",
                h2,
            ]
        )
    header = [
        "samples",
        "variants",
        "`--memory`",
        "seconds",
        "ns per genotype",
        "peak MB",
        "h2 (SE), truth 0.5",
    ]
    print_table(header, rows)


def inputs(folder, _):
    with open(folder / "long.bim", "w") as stream:
        stream.writelines(
            f"{1 + k // 500_000}\trs{k}\t0\t{k * 300}\tA\tG\n" for k in range(10_000_000)
        )
    with open(folder / "long.fam", "w") as stream:
        stream.writelines(f"S{k} S{k} 0 0 0 -9\n" for k in range(1, 500_001))
    _write_traits(folder / "long.pheno", np.random.default_rng(1).normal(size=(500_000, 40)))
    start = "from zeroest_cli.formats import bim, fam, table; "
    tables = (
        f"table.read_table('{folder}/long.pheno', fam.read_fam('{folder}/long.fam'), table."
        "Request(lambda names: range"
    )
    variants = f"v = bim.VariantsBuilder(); bim.read_bim('{folder}/long.bim', v); v.build()"
    jobs = {
        ".bim of 10 million lines": variants,
        "500,000 samples, 1 of 40 traits": f"{tables}(1), 'P'))",
        "500,000 samples, all 40 traits": f"{tables}(40), 'P'))",
    }
    found = {name: measure([sys.executable, "-c", start + code]) for name, code in jobs.items()}
    print_table(
        ["file", "seconds", "peak MB"],
        [[name, f"{s:.1f}", f"{mb:,}"] for name, (s, mb, _) in found.items()],
    )


def main():
    parts = {part.__name__: part for part in (peers, features, scale, inputs)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--genie", default="GENIE", help="the path of GENIE's binary")
    parser.add_argument("--only", default="", help="a pattern for the peers or features to run")
    parser.add_argument("--rounds", type=int, default=3, help="for peers")
    parser.add_argument("--ld", default="weighted", help="for features and scale")
    parser.add_argument(
        "--cache", type=Path, default=Path(".cache"), help="folder for simulated data"
    )
    options = parser.parse_args()
    folder = options.cache / "speed"
    folder.mkdir(parents=True, exist_ok=True)
    parts[options.part](folder, options)


if __name__ == "__main__":
    main()
