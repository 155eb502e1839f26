"""`zeroest predict` on simulated traits, and on real ones beside a dense twin and GEMMA.

    python -m benchmarks.validate_predict [--real PREFIX ...]

Each PREFIX needs PREFIX.pheno, with a header and rows in the order of the .fam. Its first trait
is compared, with a fifth of the values hidden. `gemma` must be on the PATH.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import classical, coalescent, gblup, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from zeroest_cli import predict_values
from zeroest_cli.steps.plan import make_plan

# The population, the architecture, the samples with a trait, h2, and the traits.
CELLS = [("array", "even", 2000, h2, 60) for h2 in (0.2, 0.5, 0.8)]
CELLS += [("array", name, 2000, 0.5, 60) for name in ("low-ld", "high-ld", "sparse")]
CELLS += [("dense", "even", 1000, 0.5, 60), ("array", "even", 10_000, 0.5, 20)]
TARGETS, FOLDS = 2000, 5


def swept(job):
    return replace(make_plan(job), exact_values=False, fold_rounds=1)


def column(result, name):
    """(traits, samples), for a column of the values."""
    return np.array([getattr(row, name) for row in result.values]).reshape(len(result.traits), -1)


def correlations(first, second):
    return np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(first, second, strict=True)])


def simulated(job):
    name, architecture, samples, h2, traits, cache = job
    population, rng = coalescent.load(name, cache), np.random.default_rng(samples)
    effects = scenarios.effects_for(population.calls, [architecture], traits, rng)
    with tempfile.TemporaryDirectory() as folder:
        people, files = scenarios.write_cohort(
            folder, population, slice(None), samples + TARGETS, 0, rng
        )
        genetic = scenarios.genetic_values(population.calls, effects)[people]
        whole, covariates = scenarios.traits_from(genetic, h2, rng)
        hidden = np.where(np.arange(len(people))[:, None] < samples, whole, np.nan)
        result = predict_values(pheno=hidden, covar=covariates, folds=FOLDS, **files)
        # A fold's training set is this large, so the targets show what its accuracy should be.
        hidden[samples - samples // FOLDS :] = np.nan
        fewer = predict_values(pheno=hidden, covar=covariates, **files)
    values, reliability = column(result, "value"), column(result, "reliability")
    row = [name, architecture, f"{samples:,}", h2]
    for group in (slice(samples), slice(samples, None)):
        true = np.nan_to_num(correlations(values[:, group], genetic.T[:, group])) ** 2
        row.append(f"{reliability[:, group].mean():.3f} / {true.mean():.3f}")
    r, errors, slopes = np.transpose([[a.r, a.r_se, a.slope] for a in result.accuracy])
    true = h2**0.5 * correlations(column(fewer, "value")[:, samples:], genetic.T[:, samples:])
    covered = np.mean(np.abs(r - true) < 1.96 * errors)
    row += [f"{np.nanmean(r):.3f} / {np.nanmean(true):.3f}", f"{covered:.0%}"]
    return [*row, f"{np.nanmean(slopes):.2f}"]


def gemma_values(prefix, trait, variants):
    """Of the samples with the trait and of the others, by GEMMA's GBLUP on the standardised K.

    It would keep X, so it is given the `variants` to use.
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "snps").write_text("".join(f"{name}\n" for name in variants))
        for part in ("bed", "bim"):
            shutil.copy(f"{prefix}.{part}", f"{folder}/study.{part}")
        rows = [line.split()[:5] for line in Path(f"{prefix}.fam").read_text().splitlines()]
        cells = np.where(np.isnan(trait), "NA", trait.astype(str))
        Path(folder, "study.fam").write_text(
            "".join(" ".join([*row, cell]) + "\n" for row, cell in zip(rows, cells, strict=True))
        )
        gemma = ["gemma", "-bfile", "study", "-outdir", ".", "-maf", "0", "-miss", "1"]
        gemma += ["-snps", "snps"]
        for flags in (
            "-gk 2 -o k",
            "-bslmm 2 -k k.sXX.txt -o fit",
            "-predict 1 -epm fit.param.txt -emu fit.log.txt -ebv fit.bv.txt -k k.sXX.txt -o new",
        ):
            subprocess.run([*gemma, *flags.split()], cwd=folder, check=True, capture_output=True)
        return tuple(np.genfromtxt(f"{folder}/{name}.txt") for name in ("fit.bv", "new.prdt"))


def real(prefix):
    trait = np.genfromtxt(f"{prefix}.pheno", skip_header=1)[:, 2]
    trait[np.random.default_rng(0).random(len(trait)) < 0.2] = np.nan
    known = np.flatnonzero(~np.isnan(trait))
    exact, probed = (predict_values(prefix, trait, mac=0, planner=p) for p in (make_plan, swept))
    calls = scenarios.read_plink(prefix)
    calls = calls[scenarios.standardised(calls[:, known]).any(axis=1)]
    [h2] = classical.reml_on_own_samples(calls, trait[:, None])
    kinship = gblup.relationships(np.where(calls < 0, np.nan, calls), known)
    ones = np.ones((len(known), 1))
    twin = gblup.gblup(kinship, known, trait[known], ones, h2, (1 - h2) * np.eye(len(known)))
    [values], [by_sweeps] = column(exact, "value"), column(probed, "value")
    pairs = [(values, twin.values), (by_sweeps, twin.values)]
    of_gemma = gemma_values(prefix, trait, exact.effects.ids)
    pairs += [(values[~np.isnan(g)], g[~np.isnan(g)]) for g in of_gemma]
    gaps = column(probed, "reliability") - column(exact, "reliability")
    errors = [np.sqrt(np.mean(v**2)) for v in (gaps, column(probed, "reliability_se"))]
    cells = [f"{r:.5f}" for r in correlations(*zip(*pairs, strict=True))]
    return [Path(prefix).name, *cells, "{:.3f} / {:.3f}".format(*errors)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", nargs="*", default=[])
    add_cache_option(parser)
    options = parser.parse_args()
    header = ["genotypes", "exact and twin", "swept and twin", "GEMMA: phenotyped", "targets"]
    header.append("swept reliabilities' RMS error: real / stated")
    print_table(header, cached_map(real, options.real, options))
    for name in dict.fromkeys(cell[0] for cell in CELLS):
        coalescent.load(name, options.cache)
    header = ["genotypes", "effects", "n", "h2", "phenotyped: reliability / true r^2", "targets"]
    header += ["r: cross-validated / true", "coverage", "slope"]
    print_table(header, cached_map(simulated, [(*cell, options.cache) for cell in CELLS], options))


if __name__ == "__main__":
    main()
