"""zeroest on measured traits, beside exact REML and GEMMA's bivariate fit.

    python -m benchmarks.real_data [--study PREFIX [PHENO]] ... [--yeast PREFIX]

PHENO has a header, and rows in the order of the .fam. Without it, the trait is the .fam's.
The yeast cross is that of Bloom et al. 2013, with its traits in PREFIX.pheno.
"""

from __future__ import annotations

import argparse
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks import classical, scenarios
from benchmarks.harness import print_table
from zeroest_cli import estimate_correlation, estimate_heritability, estimate_local

PAIRS = [
    ("Lactate", "Lactose"),
    ("Ethanol", "Lactate"),
    ("Caffeine", "Cisplatin"),
    ("Copper", "Maltose"),
    ("Congo_red", "SDS"),
]


def _exact_reml(prefix, pheno):
    if pheno:
        values = np.genfromtxt(pheno, skip_header=1)[:, 2:]
    else:
        values = np.genfromtxt(f"{prefix}.fam", usecols=[5])[:, None]
    return classical.reml_on_own_samples(scenarios.read_plink(prefix), values)


def fit(prefix, pheno=None, **options):
    return estimate_heritability(prefix, pheno, estimator="spectral", **options)


def compare(weighted, prefix, pheno=None):
    """A row for the study, and one for each trait that is outside 0 to 1 or far from REML."""
    plain = fit(prefix, pheno, ld="none")
    name, exact = Path(prefix).name, _exact_reml(prefix, pheno)
    (h2, errors), (own, own_errors) = (
        scenarios.by_estimator(result.rows)["spectral"][:, :2].T for result in (weighted, plain)
    )
    inside = (exact > 0) & (exact < 0.999)
    gap = np.abs(own - exact)[inside].max(initial=0)
    study = [name, len(h2), f"{h2.min():.2f} to {h2.max():.2f}", f"{gap:.4f}"]
    warned = Counter(warning.code for warning in weighted.warnings)
    study += [sum(not row.caution for row in weighted.rows), dict(warned)]
    odd = np.flatnonzero((h2 < 0) | (h2 > 1) | (np.abs(h2 - exact) > 3 * errors))
    return study, [
        [
            name,
            weighted.traits[k].name,
            f"{h2[k]:.3f} ({errors[k]:.3f})",
            f"{exact[k]:.3f} ({own_errors[k]:.3f})",
            f"{1 - plain.rows[k].sigma2 / plain.traits[k].variance:.3f}",
        ]
        for k in odd
    ]


def moved_by_loci(weighted, prefix, pheno=None):
    """A row for each trait whose h2 moves by over the standard error that it had before."""
    before, after = fit(prefix, pheno, large_loci="none").rows, weighted.rows
    print(f"{prefix}: {sum(row.large_loci > 0 for row in after)} of {len(after)} traits have loci")
    return [
        [Path(prefix).name, new.trait, f"{new.large_loci}, {new.large_loci_share:.2f}"]
        + [f"{row.h2:.3f} ({row.h2_se:.3f})" for row in (old, new)]
        for old, new in zip(before, after, strict=True)
        if abs(new.h2 - old.h2) > old.h2_se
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


def yeast_pairs_and_regions(yeast):
    pheno = f"{yeast}.pheno"
    names = Path(pheno).read_text().splitlines()[0].split()[2:]
    values = np.genfromtxt(pheno, skip_header=1)[:, 2:]
    rows = []
    for pair in PAIRS:
        own = (
            estimate_correlation(yeast, pheno, pheno_name=pair, ld=ld).correlations[0]
            for ld in ("weighted", "none")
        )
        peer = _gemma_rg(yeast, values[:, [names.index(name) for name in pair]])
        cells = (f"{row.rg:.3f} ({row.rg_se:.3f})" for row in own)
        rows.append([", ".join(pair), *cells, f"{peer:.3f}"])
    print_table(["yeast traits", "zeroest", "with `--ld none`", "GEMMA"], rows)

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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", nargs="+", action="append", default=[])
    parser.add_argument("--yeast")
    options = parser.parse_args()
    fitted = [(fit(*study), *study) for study in options.study]
    found = [compare(*study) for study in fitted]
    header = [
        "study",
        "traits",
        "h2",
        "`--ld none`: largest gap from exact REML",
        "stars",
        "warnings",
    ]
    print_table(header, [study for study, _ in found])
    header = ["study", "trait", "zeroest", "REML", "1 - REML's sigma2 / variance"]
    print_table(header, [row for _, odd in found for row in odd])
    header = ["study", "trait", "loci, and their share", "`--large-loci none`", "default"]
    print_table(header, [row for study in fitted for row in moved_by_loci(*study)])
    if options.yeast:
        yeast_pairs_and_regions(options.yeast)


if __name__ == "__main__":
    main()
