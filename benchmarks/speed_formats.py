"""Time and memory with .pgen, BGEN and BCF, beside the .bed. Run it on an idle machine.

python -m benchmarks.speed_formats time      needs plink2
python -m benchmarks.speed_formats memory    ten times the variants, which takes 11 GB of disk
"""

from __future__ import annotations

import argparse
import re
import struct
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.speed_data import coalescent_study, in_other_formats
from benchmarks.timing import THREADS, in_turns, measure, peak_with_children, with_range


def _command(prefix, *flags):
    tables = "--pheno", f"{prefix}.pheno", "--covar", f"{prefix}.covar", "--threads", THREADS
    return [sys.executable, "-m", "zeroest_cli", "estimate", *tables, *flags]


def timings(prefix, imputed, options):
    def zeroest(*flags):
        timing = measure(_command(prefix, "--ref-bfile", f"{prefix}.ref", *flags))
        return timing._replace(output=re.search(r"spectral . +(\S+ \S+)", timing.output)[1])

    def converted(make, flag):
        source = "--bgen", f"{imputed}.bgen", "ref-last", "--sample", f"{imputed}.sample"
        out = prefix.parent / "converted"
        first = measure(["plink2", *source, make, "--threads", THREADS, "--out", out])
        second = zeroest(flag, out)
        return second._replace(seconds=first.seconds + second.seconds)

    runs = {
        ".bed": partial(zeroest, "--bfile", prefix),
        ".pgen of hard calls": partial(zeroest, "--pfile", prefix),
        "BGEN with dosages": partial(zeroest, "--bgen", f"{imputed}.bgen"),
        "that BGEN, through plink2 to a .bed": partial(converted, "--make-bed", "--bfile"),
        "that BGEN, through plink2 to a .pgen": partial(converted, "--make-pgen", "--pfile"),
        ".pgen with dosages": partial(zeroest, "--pfile", imputed),
        "BCF with dosages": partial(zeroest, "--vcf", f"{imputed}.bcf"),
    }
    found, rows = in_turns(runs, options.rounds), []
    seconds = {name: np.array([timing.seconds for timing in own]) for name, own in found.items()}
    for name, own in found.items():
        ratios = (
            with_range(seconds[name] / seconds[base]) for base in (".bed", "BGEN with dosages")
        )
        rows.append([name, f"{np.median(seconds[name]):.1f}", *ratios, own[0].output])
    print_table(["study", "seconds", "times the .bed's", "times the BGEN's", "h2 (SE)"], rows)


def _repeated(path, out, times):
    """A BGEN with its chromosomes over and over, under new numbers."""
    import bgen

    data = Path(path).read_bytes()
    sites = [
        (v.fileoffset, v.next_variant_offset, v.varid, v.rsid, v.chrom)
        for v in bgen.BgenReader(path)
    ]
    with open(out, "wb") as stream:
        stream.write(data[:8] + struct.pack("<I", times * len(sites)) + data[12 : sites[0][0]])
        for copy in range(times):
            for start, end, *texts in sites:
                names = b"", f"{texts[1]}.{copy}".encode(), b"%d" % (100 * copy + int(texts[2]))
                stream.writelines(struct.pack("<H", len(name)) + name for name in names)
                stream.write(data[start + 6 + len("".join(texts)) : end])


def memory(prefix, imputed, options):
    if not (longer := Path(f"{imputed}.longer.bgen")).exists():
        _repeated(f"{imputed}.bgen", longer, 10)
    flags = "--bgen", longer, "--sample", f"{imputed}.sample", "--autosome-num", 1000
    started = time.perf_counter()
    peak = peak_with_children(_command(prefix, *flags, "--memory", options.memory))
    seconds = time.perf_counter() - started
    print(f"With --memory {options.memory}: {peak} MB in all its processes, and {seconds:.0f} s.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parts = {"time": timings, "memory": memory}
    parser.add_argument("part", choices=parts)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--memory", type=int, default=850)
    parser.add_argument("--cache", type=Path, default=Path(".cache"), help="for simulated data")
    options = parser.parse_args()
    (folder := options.cache / "speed").mkdir(parents=True, exist_ok=True)
    prefix = coalescent_study(folder, "array")
    parts[options.part](prefix, in_other_formats(prefix), options)


if __name__ == "__main__":
    main()
