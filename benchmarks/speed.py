"""Wall time and peak memory of zeroest and its peers on simulated data. Run it on an idle machine.

python -m benchmarks.speed genie --genie PATH --donors PREFIX    beside GENIE, up to a biobank
python -m benchmarks.speed disk --donors PREFIX    the biobank, with its .bed out of the page cache
python -m benchmarks.speed shapes                  dense variants, few variants, many traits
python -m benchmarks.speed peers [--genie PATH]    each --ld, GENIE, BOLT-REML, GEMMA and plink2
python -m benchmarks.speed kernel                  the products, against the processor's peak
python -m benchmarks.speed features                many traits, regions, missing calls
python -m benchmarks.speed inputs                  large text files
"""

from __future__ import annotations

import argparse
import csv
import json
import re
import shutil
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.speed_data import coalescent_study, human_study, simulated_study, write_traits
from benchmarks.timing import THREADS, Timing, in_turns, kept_uncached, measure, with_range
from zeroest_cli.formats.genotypes.packed import ByteDosages, PackedCalls, pack_dosages
from zeroest_cli.native.choice import fastest_kernel
from zeroest_cli.native.protocol import Centred

COSTS = ["seconds", "reads", "peak MB"]


def zeroest(prefix, *options, command="estimate", pheno=None, **environment):
    """With the first row's h2 and its error, and the reads. It uses the panel if there is one."""
    out = prefix.parent / "result"
    files = {"bfile": prefix, "pheno": pheno or f"{prefix}.pheno", "covar": f"{prefix}.covar"}
    if Path(f"{prefix}.ref.bed").exists():
        files["ref-bfile"] = f"{prefix}.ref"
    flags = [part for flag, value in files.items() for part in (f"--{flag}", value)]
    flags += ["--out", out, "--threads", THREADS, *options]
    timing = measure([sys.executable, "-m", "zeroest_cli", command, *flags], **environment)
    with open(f"{out}.{'local' if command == 'local' else 'h2'}.tsv") as stream:
        row = next(csv.DictReader(stream, delimiter="\t"))
    return timing._replace(
        output=f"{float(row['h2']):.3f} ({float(row['h2_se']):.3f})",
        reads=json.loads(Path(f"{out}.json").read_text())["diagnostics"].get("genotype_reads"),
    )


def peer_commands(prefix, folder, genie, categories=None, blocks=100):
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
            f"{genie} -g {prefix} -p {pheno} -c {covar} -a {categories or annotation} -m G "
            f"-k 10 -jn {blocks} -t {THREADS} -o {folder}/genie.txt",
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


def peer(command, pattern, limit):
    timing = measure(["bash", "-c", command], limit)
    found = re.findall(pattern, timing.output) if pattern else []
    return timing._replace(output="{:.3f} ({:.3f})".format(*map(float, found[-1])) if found else "")


def ratios(timings: list[Timing], base: list[Timing]):
    return [other.seconds / own.seconds for other, own in zip(timings, base, strict=False)]


def costs(timings: list[Timing]):
    """The cells under `COSTS`."""
    seconds, peak = np.median([t.seconds for t in timings]), max(t.peak for t in timings)
    return [f"{seconds:.1f}", f"{timings[0].reads or ''}", f"{peak:,}"]


def _biobank(folder, options):
    if not options.donors:
        sys.exit("The human job needs --donors, the prefix of a .bed of real people.")
    return human_study(folder, options.donors, 100_000, 126_000)


def genie(folder, options):
    studies = {
        "100,000 x 126,000, human LD": partial(_biobank, folder, options),
        "12,000 x 64,000, with a panel": partial(coalescent_study, folder, "array"),
    }
    table = []
    for job in filter(partial(re.search, options.only), studies):
        prefix = studies[job]()
        runs = {"zeroest": partial(zeroest, prefix)}
        for blocks in (100, 10):
            commands = peer_commands(prefix, folder, options.genie, blocks=blocks)
            runs[f"GENIE, `-jn {blocks}`"] = partial(peer, *commands["GENIE"], None)
        found = in_turns(runs, options.rounds)
        for name, timings in found.items():
            times = with_range(ratios(timings, found["zeroest"]))
            table.append([job, name, times, *costs(timings), timings[0].output])
    print_table(["job", "program", "times zeroest's", *COSTS, "h2 (SE), truth 0.5"], table)


def disk(folder, options):
    """A .bed that is larger than memory would come from the disk in every read."""
    prefix = _biobank(folder, options)

    def uncached(throughout):
        with kept_uncached(f"{prefix}.bed", throughout):
            return zeroest(prefix)

    def plain_read():
        with kept_uncached(f"{prefix}.bed", throughout=False):
            return measure(["cksum", f"{prefix}.bed"])

    runs = {
        "out of the cache throughout": partial(uncached, True),
        "out of the cache at the start": partial(uncached, False),
        "reading it once from the disk, and nothing else": plain_read,
        "in the cache": partial(zeroest, prefix),
    }
    found = in_turns(runs, options.rounds)
    print_table(["the .bed is", *COSTS], [[name, *costs(found[name])] for name in runs])


def shapes(folder, options):
    def few_variants():
        flags = "--traits", 30, "--architecture", "low-ld", "--seed", 12
        return partial(zeroest, simulated_study(folder, 100_000, 4000, *flags))

    array = partial(coalescent_study, folder, "array")
    jobs = {
        "5,000 x 500,000, dense": lambda: partial(zeroest, coalescent_study(folder, "dense")),
        "100,000 x 4,000, 30 traits": few_variants,
        "100 traits of h2 from 0.05 to 0.8, each missing its own 10%": lambda: partial(
            zeroest, array(), pheno=f"{array()}.mixed"
        ),
        "`--rel-cutoff 0.05`": lambda: partial(zeroest, array(), "--rel-cutoff", 0.05),
    }
    runs = {name: job() for name, job in jobs.items() if re.search(options.only, name)}
    found = in_turns(runs, options.rounds)
    print_table(["job", *COSTS], [[name, *costs(found[name])] for name in runs])


def peers(folder, options):
    prefix = coalescent_study(folder, "array")
    own = partial(zeroest, prefix)
    others = {
        "zeroest, `--ld none`": partial(own, "--ld", "none"),
        "zeroest, `--ld banded`": partial(own, "--ld", "banded"),
        "zeroest, `ZEROEST_KERNEL=numpy`": partial(own, ZEROEST_KERNEL="numpy"),
    }
    for name, (command, pattern) in peer_commands(prefix, folder, options.genie).items():
        if shutil.which(command.split()[0]):
            others[name] = partial(peer, command, pattern, options.time_limit)
    chosen = {name: run for name, run in others.items() if re.search(options.only, name)}
    found, table = in_turns({"zeroest": own} | chosen, options.rounds), []
    for name, timings in found.items():
        over = "over " * (not timings[-1].finished)
        seconds, times = np.median([t.seconds for t in timings]), ratios(timings, found["zeroest"])
        cells = f"{over}{seconds:.1f}", over + with_range(times), f"{timings[-1].peak:,}"
        table.append([name, *cells, timings[-1].output or "stopped" * bool(over)])
    print_table(["program", "seconds", "times zeroest's", "peak MB", "h2 (SE), truth 0.5"], table)


def kernel(_, options):
    """One core. The peak is the dot products alone, on a tile that stays in the first cache."""
    rng, (n, p, columns), fastest = np.random.default_rng(0), (12_000, 4096, 32), fastest_kernel()
    calls = rng.binomial(2, 0.2, (p, n)).astype(np.int8)
    stored = {
        "calls": PackedCalls(pack_dosages(calls), n),
        "calls, 1% missing": PackedCalls(pack_dosages(calls - 3 * (rng.random((p, n)) < 0.01)), n),
        "8-bit dosages": ByteDosages(calls.view(np.uint8) * np.uint8(127), n),
    }
    vectors, weights = (rng.standard_normal((size, columns), np.float32) for size in (n, p))

    def rate(work, product, *arguments):
        started = time.perf_counter()
        product(*arguments)
        return work / (time.perf_counter() - started) / 1e9

    peak, table = partial(rate, fastest.spin(5000), fastest.spin, 5000), []
    for name, own in stored.items():
        genotypes, row = Centred(own, np.full(p, 0.4), "missing" not in name), [name]
        for job in [
            (n * p * columns, fastest.per_variant, genotypes, vectors, 0.04),
            (n * p * columns, fastest.per_sample, genotypes, weights, 0.04),
            (n * 1024 * 128, fastest.cross, genotypes.take(slice(1024)), 128, 0.04),
        ]:
            rates, peaks = np.array([(rate(*job), peak()) for _ in range(10 * options.rounds)]).T
            row.append(f"{np.median(rates):.0f}, {np.median(rates / peaks):.0%}")
        table.append(row)
    print(f"{fastest.name} peaks at {np.median(peaks):.0f} billion multiply-adds a second.\n")
    print_table(["genotypes", "X'V", "XW", "the band of LD"], table)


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


def features(folder, options):
    prefix, small = coalescent_study(folder, "array"), simulated_study(folder, 1000, 64_000)
    many, local = (
        partial(zeroest, prefix, pheno=f"{prefix}.many"),
        partial(zeroest, command="local"),
    )
    one, tiles = (
        _tiles(prefix, folder / f"{k}.bed", k, width) for k, width in [(1, 270), (1700, None)]
    )
    genes = _tiles(small, folder / "genes.bed", 2000, width=270)
    values = np.random.default_rng(1).normal(size=(1000, 2000))
    runs = {
        "100 traits": many,
        "`--pcs 10`": partial(zeroest, prefix, "--pcs", 10),
        "`correlate`, 2 traits": partial(
            many, "--pheno-name", "trait1,trait2", command="correlate"
        ),
        "`local`, one region": partial(local, prefix, "--regions", one),
        "`local --by-chr`": partial(local, prefix, "--by-chr"),
        "`local`, 1,700 regions": partial(local, prefix, "--regions", tiles),
        "`local --cis`, 2,000 windows of 1 Mb at n = 1,000": partial(
            local, small, "--regions", genes, "--cis", pheno=write_traits(folder / "genes", values)
        ),
    }
    chosen = {name: run for name, run in runs.items() if re.search(options.only, name)}
    found = in_turns({"one trait": partial(zeroest, prefix)} | chosen, options.rounds)
    table = [
        [name, with_range(ratios(own, found["one trait"])), f"{max(t.peak for t in own):,}"]
        for name, own in found.items()
    ]
    print_table(["run", "times one trait's", "peak MB"], table)
    helped = [measure([sys.executable, "-m", "zeroest_cli", "--help"]).seconds for _ in range(9)]
    print(f"--help takes {np.median(helped):.2f} s.")


def inputs(folder, _):
    with open(folder / "long.bim", "w") as stream:
        stream.writelines(
            f"{1 + k // 500_000}\trs{k}\t0\t{k * 300}\tA\tG\n" for k in range(10_000_000)
        )
    with open(folder / "long.fam", "w") as stream:
        stream.writelines(f"S{k} S{k} 0 0 0 -9\n" for k in range(1, 500_001))
    write_traits(folder / "long.pheno", np.random.default_rng(1).normal(size=(500_000, 40)))
    start = "from zeroest_cli.formats.genotypes import bim, fam; "
    start += "from zeroest_cli.formats.tables import table; "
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
        [[name, f"{own.seconds:.1f}", f"{own.peak:,}"] for name, own in found.items()],
    )


def main():
    parts = {part.__name__: part for part in (genie, disk, shapes, peers, kernel, features, inputs)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--genie", default="GENIE", help="the path of GENIE's binary")
    parser.add_argument("--donors", help="the prefix of a .bed of real people")
    parser.add_argument("--only", default="", help="a pattern for the rows to run")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--time-limit", type=float, default=300, help="seconds, for each peer")
    parser.add_argument(
        "--cache", type=Path, default=Path(".cache"), help="folder for simulated data"
    )
    options = parser.parse_args()
    folder = options.cache / "speed"
    folder.mkdir(parents=True, exist_ok=True)
    parts[options.part](folder, options)


if __name__ == "__main__":
    main()
