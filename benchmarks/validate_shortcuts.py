"""What the shortcuts of large jobs do to the answers.

python -m benchmarks.validate_shortcuts sweeps --donors PREFIX    against a converged twin
python -m benchmarks.validate_shortcuts rounding    integers against floats; threads and chunks
python -m benchmarks.validate_shortcuts chain       the chain against whole windows
python -m benchmarks.validate_shortcuts lending     coverage where traits share their probes
"""

from __future__ import annotations

import argparse
import os
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.converged import converged_sweeps
from benchmarks.harness import print_table
from benchmarks.speed_data import HUMAN_TRAITS, coalescent_study, human_study
from zeroest_cli import estimate_heritability
from zeroest_cli.formats.genotypes.bed import MAGIC
from zeroest_cli.formats.genotypes.packed import pack_dosages
from zeroest_cli.native.choice import choose_kernel
from zeroest_cli.simulation import files
from zeroest_cli.steps.plan import make_plan


def rare_study(prefix, samples, variants, traits=8):
    """Unlinked variants, from ten copies up, with 1% missing. The noise is t on 3 df."""
    rng, genetic = np.random.default_rng(0), np.zeros((samples, traits), np.float32)
    with open(f"{prefix}.bed", "wb") as bed:
        bed.write(MAGIC)
        for _ in range(variants // 100):
            f = np.exp(rng.uniform(np.log(5 / samples), np.log(0.5), (100, 1)))
            f = np.where(rng.random(f.shape) < 0.5, f, 1 - f).astype(np.float32)
            draws = rng.random((100, samples), np.float32)
            calls = (draws < f**2).view(np.int8) + (draws < f * (2 - f))
            effects = rng.normal(size=(100, traits)) / np.sqrt(2 * f * (1 - f) * variants)
            genetic += (calls - 2 * f).T @ effects.astype(np.float32)
            calls.flat[rng.integers(0, calls.size, calls.size // 100)] = -1
            bed.write(pack_dosages(calls).tobytes())
    loci = (f"{1 + 4 * j // variants} v{j} 0 {1 + 10_000 * j} A G\n" for j in range(variants))
    Path(f"{prefix}.bim").write_text("".join(loci))
    Path(f"{prefix}.fam").write_bytes(b"".join(files.fam("S", samples)))
    noise = rng.standard_t(3, genetic.shape)
    return {"bfile": str(prefix), "pheno": genetic + noise / noise.std(axis=0)}


def _first_traits(prefix, traits):
    values = np.loadtxt(f"{prefix}.many", skiprows=1, usecols=range(2, 2 + traits))
    return {"bfile": prefix, "pheno": values, "covar": f"{prefix}.covar"}


def _coalescent(folder, name, traits):
    return _first_traits(coalescent_study(folder, name), traits)


def answers(job, **options):
    """(spectral, naive and REML, traits, h2 and its error)."""
    result = estimate_heritability(**job, **options)
    rows = [
        [(r.h2, r.h2_se) for r in result.rows if r.estimator == name]
        for name in ("spectral", "naive")
    ]
    return np.array([*rows, [(trait.reml_h2, trait.reml_h2_se) for trait in result.traits]])


def in_floats(job):
    choose_kernel.cache_clear()
    with patch.dict(os.environ, ZEROEST_KERNEL="numpy"):
        found = answers(job)
    choose_kernel.cache_clear()
    return found


def _gaps(found, expected):
    """The largest of each estimator, in standard errors."""
    return np.max(np.abs(found - expected)[..., 0] / expected[..., 1], axis=1)


def sweeps(folder, donors):
    """Each trait is swept alone, so that no slower one can keep its sweeps going."""
    job, table = _first_traits(human_study(folder, donors, 100_000, 126_000), len(HUMAN_TRAITS)), []
    with converged_sweeps():
        converged = answers(job)
    for k, name in enumerate(HUMAN_TRAITS):
        result = estimate_heritability(**job | {"pheno": job["pheno"][:, [k]]})
        row, reml = result.row(), result.traits[0].reml_h2
        gaps = (
            f"{(row.h2 - converged[0, k, 0]) / row.h2_se:+.2f}",
            f"{reml - converged[2, k, 0]:+.4f}",
        )
        cells = f"{row.h2:.3f} ({row.h2_se:.3f})", gaps[0], f"{reml:.3f}", gaps[1]
        table.append([name, *cells, result.diagnostics["genotype_reads"]])
    print_table(["h2, effects", "h2 (SE)", "its gap in SE", "REML", "its gap", "reads"], table)


def rounding(folder):
    jobs = {
        "12,000 x 64,000, coalescent": _coalescent(folder, "array", 8),
        "100,000 x 20,000, rare variants, heavy tails": rare_study(
            folder / "rare", 100_000, 20_000
        ),
    }
    table = []
    for name, job in jobs.items():
        found, other = answers(job), answers(job, threads=3, chunk_size=700)
        gaps = (f"{gap:.3f}" for gap in _gaps(found, in_floats(job)))
        table.append([name, *gaps, f"{np.abs(found - other)[..., 0].max():.6f}"])
    print_table(["data", "spectral", "naive", "REML", "h2 moved by threads and chunks"], table)


def chain(folder):
    table = []
    for name, chromosomes in ("array", "1-16"), ("dense", "1-4"):
        job = _coalescent(folder, name, 8) | {"chr": chromosomes}
        found = answers(job)
        whole = answers(job, planner=lambda size: replace(make_plan(size), chained_weights=False))
        table.append([name, *(f"{gap:.3f}" for gap in _gaps(found, whole)[:2])])
    print_table(["data", "spectral", "naive"], table)


def lending(folder, seeds=3):
    """Each seed draws new gaps and probes, for the same 100 traits."""
    job, table = _coalescent(folder, "array", 100), []
    traits = job["pheno"]
    ranks = np.argsort(np.argsort(np.roll(traits, 1, axis=1), axis=0), axis=0) / len(traits)
    cases = {
        "its own 10%": lambda rng: rng.random(traits.shape) < 0.1,
        "up to 20%, by another trait": lambda rng: (
            rng.random(traits.shape) < ranks * rng.uniform(0, 0.4, 100)
        ),
    }
    for name, missing in cases.items():
        runs = []
        for seed in range(seeds):
            gaps = missing(np.random.default_rng(seed))
            runs.append(answers(job | {"pheno": np.where(gaps, np.nan, traits)}, seed=seed))
        h2, errors = np.concatenate(runs, axis=1).transpose(2, 0, 1)
        cells = zip(h2.mean(axis=1), np.mean(np.abs(h2 - 0.5) < 1.96 * errors, axis=1), strict=True)
        table.append([name, *(f"{mean:.3f}, {covered:.0%}" for mean, covered in cells)])
    print_table(["each trait misses", "spectral", "naive", "REML"], table)


def main():
    parts = {part.__name__: part for part in (sweeps, rounding, chain, lending)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--cache", type=Path, default=Path(".cache"), help="for simulated data")
    parser.add_argument("--donors", help="for sweeps: the prefix of a .bed of real people")
    options = parser.parse_args()
    if (options.part == "sweeps") != bool(options.donors):
        parser.error("sweeps needs --donors, and no other part takes it")
    (folder := options.cache / "speed").mkdir(parents=True, exist_ok=True)
    parts[options.part](folder, *[options.donors] if options.donors else [])


if __name__ == "__main__":
    main()
