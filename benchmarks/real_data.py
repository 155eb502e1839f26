"""zeroest on real data, beside exact REML and GEMMA's bivariate fit.

    python -m benchmarks.real_data --yeast PREFIX --mouse PREFIX

The yeast cross is that of Bloom et al. 2013, as PLINK files with the traits in PREFIX.pheno.
The mice are mouse_hs1940 of Valdar et al. 2006, which Debian's gemma-doc ships gzipped.
"""

from __future__ import annotations

import argparse
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.classical import he_and_reml
from benchmarks.harness import print_table
from zeroest_cli import estimate_correlation, estimate_heritability, estimate_local
from zeroest_cli.formats.fileset import from_prefix
from zeroest_cli.study.cohort import open_filesets

PAIRS = [
    ("Lactate", "Lactose"),
    ("Ethanol", "Lactate"),
    ("Caffeine", "Cisplatin"),
    ("Copper", "Maltose"),
    ("Congo_red", "SDS"),
]


def _classical(prefix, values):
    """HE and REML for each column, on its own samples. Neither data set has missing calls."""
    cohort = open_filesets([from_prefix(prefix)], "packed")
    calls = cohort.source.read().dense()[cohort.variants.position >= 0]
    found = []
    for column in values.T:
        own = ~np.isnan(column)
        found.append(
            np.ravel(he_and_reml(calls[:, own], column[own, None], np.empty((own.sum(), 0))))
        )
    return np.array(found)


def _row(name, classical, plain, whitened, trait):
    rows = [plain.row(trait), whitened.row(trait, "naive"), whitened.row(trait)]
    return [
        name,
        *(f"{value:.3f}" for value in classical),
        *(f"{r.h2:.3f} ({r.h2_se:.3f})" for r in rows),
    ]


def _gemma_rg(prefix, values):
    """On the samples that have both traits, with standardised genotypes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "y").write_text("".join(f"{a} {b}\n".replace("nan", "NA") for a, b in values))
        Path(folder, "one").write_text(Path(f"{prefix}.bim").read_text().split()[1] + "\n")
        base = f"gemma -bfile {prefix} -p {folder}/y -outdir {folder} -o g".split()
        for step in ("-gk 2", f"-k {folder}/g.sXX.txt -snps {folder}/one -n 1 2 -lmm 1"):
            subprocess.run(base + step.split(), check=True, capture_output=True)
        log = Path(folder, "g.log.txt").read_text()
    first, cross, second = map(
        float, re.search(r"REMLE estimate for Vg.*\n(\S+)\s+(\S+)\s+(\S+)", log).groups()
    )
    return cross / np.sqrt(first * second)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--yeast", required=True)
    parser.add_argument("--mouse", required=True)
    options = parser.parse_args()
    yeast, pheno = options.yeast, f"{options.yeast}.pheno"
    plain, whitened = (estimate_heritability(yeast, pheno, ld=ld) for ld in ("none", "banded"))
    names = [trait.name for trait in plain.traits]
    values = np.genfromtxt(pheno, skip_header=1)[:, 2:]
    classical = _classical(yeast, values)
    mice = [estimate_heritability(options.mouse, ld=ld) for ld in ("none", "banded")]
    cd8 = _classical(options.mouse, np.genfromtxt(f"{options.mouse}.fam", usecols=[5])[:, None])[0]
    rows = [
        _row(f"yeast, {names[0]}", classical[0], plain, whitened, names[0]),
        _row("mouse, CD8", cd8, *mice, None),
    ]
    print_table(["trait", "HE", "REML", "spectral, `--ld none`", "naive", "spectral"], rows)
    gaps = np.array([plain.row(name).h2 for name in names]) - classical[:, 1]
    print(
        f"Largest gap from REML with --ld none over {len(names)} yeast traits: "
        f"{np.abs(gaps).max():.4f}"
    )
    print("Warnings on the mice:", [notice.code for notice in mice[1].warnings], "\n")

    rows = []
    for pair in PAIRS:
        own = estimate_correlation(yeast, pheno, pheno_name=pair, ld="none").correlations[0]
        peer = _gemma_rg(yeast, values[:, [names.index(name) for name in pair]])
        rows.append([", ".join(pair), f"{own.rg:.3f} ({own.rg_se:.3f})", f"{peer:.3f}"])
    print_table(["yeast traits", "zeroest, `--ld none`", "GEMMA"], rows)

    with tempfile.NamedTemporaryFile("w") as windows:
        windows.writelines(
            f"{c}\t{at}\t{at + 50_000}\n"
            for c in range(1, 17)
            for at in range(0, 1_550_000, 50_000)
        )
        windows.flush()
        for regions in ({"by_chr": True}, {"regions": windows.name}):
            found = estimate_local(
                yeast, pheno, pheno_name=names[0], estimator="spectral", **regions
            ).regions
            best = sorted((e for e in found if e.row.variants), key=lambda e: -e.row.h2)[:3]
            print(names[0], [f"{e.region}: {e.row.h2:.3f} ({e.row.h2_se:.3f})" for e in best])


if __name__ == "__main__":
    main()
