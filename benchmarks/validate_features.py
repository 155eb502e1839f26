"""Validation, on coalescent genotypes, of everything beyond the plain estimate.

python -m benchmarks.validate_features {zero,binary,structure,local,cis,correlate} ...
"""

from __future__ import annotations

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import coalescent, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from benchmarks.scenarios import BY_LD, by_estimator, coverage, mean_error, summary
from zeroest_cli import estimate_correlation, estimate_heritability, estimate_local

EVERY_PAIR_ESTIMATOR = ["naive", "single", "selection", "spectral", "dicker", "full", "eigenprism"]


def _start(job, name="array"):
    *key, cache = job
    return coalescent.load(name, cache), np.random.default_rng(list(repr(key).encode()))


def _gather(function, keys, cohorts, options):
    """For each key, its cohorts' dictionaries of arrays, stacked."""
    found = cached_map(
        function, [(*key, k, options.cache) for key in keys for k in range(cohorts)], options
    )
    groups = [found[start : start + cohorts] for start in range(0, len(found), cohorts)]
    return {
        key: {n: np.array([c[n] for c in group]) for n in group[0]}
        for key, group in zip(keys, groups, strict=True)
    }


def _few_loci(calls, loci, replicates, rng):
    """Equal effects on a few common variants."""
    common = np.flatnonzero(np.abs(calls[:, :2000].mean(axis=1) - 1) < 0.8)
    effects = np.zeros((len(calls), replicates), np.float32)
    for column in effects.T:
        column[rng.choice(common, loci, replace=False)] = rng.choice([-1, 1], loci)
    return effects


def zero_cohort(job):
    (population, rng), variants, replicates = _start(job), slice(2000), 10
    calls = population.calls[variants]
    even = rng.normal(size=(len(calls), replicates)).astype(np.float32)
    effects = np.hstack([np.ones_like(even), _few_loci(calls, 3, replicates, rng), even])
    with tempfile.TemporaryDirectory() as folder:
        study, files = scenarios.write_cohort(folder, population, variants, 1000, 8000, rng)
        traits, covariates = scenarios.traits_from(
            scenarios.genetic_values(calls, effects)[study], 0.6, rng
        )
        rows = estimate_heritability(
            pheno=traits, covar=covariates, estimator=EVERY_PAIR_ESTIMATOR, seed=job[0], **files
        ).rows
    found = by_estimator(rows, ("h2", "h2_se", "tau2", "tau2_se", "variance_removed"))
    return {name: values.reshape(3, replicates, -1) for name, values in found.items()}


def zero(options):
    """Many small cohorts, as a zero-estimator's gain comes from differences between cohorts."""
    found = _gather(zero_cohort, [()], 60, options)[()]
    rows = []
    for k, effects in enumerate(["all of one sign", "three large loci", "random signs"]):
        for name in EVERY_PAIR_ESTIMATOR:
            own, base = found[name][:, k], found["naive"][:, k]
            change = own[..., 2].std() / base[..., 2].std() - 1
            gains = [
                f"{1 - own[..., 0].var() / base[..., 0].var():.0%}",
                f"{own[..., 4].mean():.0%}",
            ]
            gain = " / ".join(gains) if name in ("single", "selection") else ""
            rows.append(
                [effects, name, summary(own, 0.6), f"{own[..., 2].std():.3f} ({change:+.1%})", gain]
            )
    print_table(
        [
            "effects",
            "estimator",
            "h2: bias, RMSE, coverage",
            "SD of tau2",
            "variance of h2 removed: seen / printed",
        ],
        rows,
    )


def binary_cohort(job):
    (population, rng), (prevalence, cases, share, *_), found = _start(job), job, []
    variants = slice(0, None, 8)
    calls, places = (
        population.calls[variants],
        (population.chromosome[variants], population.position[variants]),
    )
    for values in scenarios.values_by_piece(calls, 4, 25, rng):
        own, status, covariate = scenarios.ascertained(
            calls, values, 0.4, share, prevalence, 2000, rng, cases
        )
        with tempfile.TemporaryDirectory() as folder:
            found += estimate_heritability(
                scenarios.write_plink(f"{folder}/study", own, *places),
                status,
                ref_bfile=scenarios.write_plink(f"{folder}/panel", calls[:, -1000:], *places, "R"),
                covar=covariate if share else None,
                prevalence=prevalence,
                estimator="spectral,pcgc",
                probes=23,
                seed=int(rng.integers(1e6)),
                threads=1,
            ).rows
    return by_estimator(found, ("h2_liability", "h2_liability_se"))


def binary(options):
    keys = [*itertools.product([0.01, 0.1], [0.5], [0, 0.3]), (0.3, 0.3, 0), (0.3, 0.3, 0.4)]
    found = _gather(binary_cohort, [*keys, (0.1, 0.1, 0.4)], 2, options)
    rows = [
        [k, f"{cases:.0%}", f"{share:.0%}", *(summary(own[n], 0.4) for n in ("pcgc", "spectral"))]
        for (k, cases, share), own in found.items()
    ]
    print_table(["prevalence", "cases", "covariate's share of liability", "pcgc", "spectral"], rows)


def structure_cohort(job):
    population, rng = _start(job, "diverged")
    split = coalescent.POPULATION_SIZE
    people = np.concatenate(
        [rng.choice(split, 1500, replace=False), split + rng.choice(4000, 1500, replace=False)]
    )
    calls, second = population.calls.take(people, axis=1), people >= split
    genetic = scenarios.genetic_values(calls, rng.normal(size=(len(calls), 50)).astype(np.float32))
    for side in (second, ~second):
        genetic[side] -= genetic[side].mean(axis=0)
    traits = (
        np.sqrt(0.3) * genetic / genetic.std(axis=0)
        + np.sqrt(0.7) * rng.normal(size=genetic.shape)
        + second[:, None]
    )
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        study = scenarios.write_plink(
            f"{folder}/study", calls, population.chromosome, population.position
        )
        for name, extra in {
            "nothing": {},
            "`--pcs 2`": {"pcs": 2},
            "the true label": {"covar": 1.0 * second},
        }.items():
            result = estimate_heritability(study, traits, seed=job[0], threads=1, **extra)
            found |= {
                (name, estimator): own for estimator, own in by_estimator(result.rows).items()
            }
            found[name, "warned"] = any(w.code == "relatives_or_structure" for w in result.warnings)
    return found


def structure(options):
    found = _gather(structure_cohort, [()], 2, options)[()]
    rows = [
        [
            name,
            *(summary(found[name, e], 0.3) for e in ("spectral", "naive")),
            f"{found[name, 'warned'].mean():.0%}",
        ]
        for name in dict.fromkeys(name for name, _ in found)
    ]
    print_table(["adjusted for", "spectral", "naive", "warned"], rows)


def _write_regions(folder, population, spans):
    lines = [
        f"{population.chromosome[a]}\t{population.position[a] - 1}\t{population.position[b - 1]}\n"
        for a, b in spans
    ]
    Path(folder, "regions.bed").write_text("".join(lines))
    return f"{folder}/regions.bed"


def local_cohort(job):
    """One region holds 10% of the variance, and another chromosome 30%. A third has none."""
    (population, rng), size, replicates = _start(job), job[0], 25
    first = int(rng.integers(4000 - size + 1))
    own, elsewhere = population.calls[first : first + size], population.calls[4000:8000:8]
    genetic = np.sqrt(0.1) * scenarios.genetic_values(
        own, scenarios.effects_for(own, BY_LD, replicates, rng)
    )
    genetic += np.sqrt(0.3) * scenarios.genetic_values(
        elsewhere, rng.normal(size=(500, 3 * replicates))
    )
    variants = np.r_[first : first + size, 8000 + first : 8000 + first + size]
    with tempfile.TemporaryDirectory() as folder:
        study, files = scenarios.write_cohort(folder, population, variants, 3000, 4000, rng)
        regions = _write_regions(
            folder, population, [(a + first, a + first + size) for a in (0, 8000)]
        )
        traits, covariates = scenarios.traits_from(genetic[study] / np.sqrt(0.4), 0.4, rng)
        entries = estimate_local(
            pheno=traits, covar=covariates, regions=regions, seed=job[1], **files
        ).regions
    return {
        name: values.reshape(2, 3, replicates, 3)
        for name, values in by_estimator(e.row for e in entries).items()
    }


def local(options):
    rows = []
    for (size,), found in _gather(local_cohort, [(40,), (400,), (4000,)], 24, options).items():
        for name, own in found.items():
            null = own[:, 1]
            under_null = f"{null[..., 0].mean():+.4f}, {np.mean(null[..., 2] < 0.05):.1%}"
            rows.append(
                [f"{size:,}", name, *(summary(own[:, 0, k], 0.1) for k in range(3)), under_null]
            )
    print_table(["variants", "estimator", *BY_LD, "no signal: mean, rejected"], rows)


def cis_cohort(job):
    (population, rng), (loci, h2, *_) = _start(job, "dense"), job
    first = int(rng.integers(15_000))
    variants = np.arange(first, first + 1000)
    calls = population.calls[variants]
    with tempfile.TemporaryDirectory() as folder:
        study, files = scenarios.write_cohort(folder, population, variants, 1000, 8000, rng)
        traits, covariates = scenarios.traits_from(
            scenarios.genetic_values(calls, _few_loci(calls, loci, 10, rng))[study], h2, rng
        )
        regions = _write_regions(folder, population, [(first, first + 1000)])
        entries = estimate_local(
            pheno=traits,
            covar=covariates,
            regions=regions,
            estimator="spectral,naive,selection",
            seed=job[2],
            **files,
        ).regions
    return by_estimator((entry.row for entry in entries), ("h2", "h2_se", "tau2"))


def cis(options):
    rows = []
    for (loci, h2), found in _gather(
        cis_cohort, [(1, 0.3), (3, 0.3), (1, 0.6)], 60, options
    ).items():
        for name, own in found.items():
            change = own.reshape(-1, 3).var(axis=0) / found["naive"].reshape(-1, 3).var(axis=0) - 1
            rows.append(
                [loci, h2, name, summary(own, h2), f"{change[0]:+.0%}", f"{change[2]:+.0%}"]
            )
    print_table(
        [
            "loci",
            "h2",
            "estimator",
            "bias, RMSE, coverage",
            "variance of h2 against naive",
            "of tau2",
        ],
        rows,
    )


def correlate_cohort(job):
    """Pairs with rg 0.5 under each architecture, then with rg 0. All share half their noise."""
    (population, rng), overlap, replicates = _start(job), job[0], 20
    variants = np.concatenate([np.arange(1000) + 4000 * k for k in range(4)])
    calls = population.calls[variants]
    effects = scenarios.effects_for(calls, [*BY_LD, "even"], 2 * replicates, rng)
    genetic = scenarios.genetic_values(calls, effects)
    first, other = genetic[:, ::2], genetic[:, 1::2]
    other = other - first * np.mean(first * other, axis=0)
    rg = np.repeat([0.5, 0.5, 0.5, 0], replicates)
    second = rg * first + np.sqrt(1 - rg**2) * other / other.std(axis=0)
    samples = round(2000 * (2 - overlap))
    with tempfile.TemporaryDirectory() as folder:
        study, files = scenarios.write_cohort(folder, population, variants, samples, 4000, rng)
        shared, *own = rng.normal(size=(3, samples, len(rg)))
        pair = [
            np.sqrt(0.5) * g[study] + 0.5 * (shared + e)
            for g, e in zip((first, second), own, strict=True)
        ]
        pair[0][2000:], pair[1][: samples - 2000] = np.nan, np.nan
        found = estimate_correlation(
            pheno=np.hstack(pair), estimator="spectral", seed=job[1], **files
        ).correlations
    rows = [r for r in found if int(r.trait2[5:]) - int(r.trait1[5:]) == len(rg)]
    return {
        "pairs": np.reshape(
            [[r.rg, r.rg_se, r.gcov, r.gcov_se, r.p] for r in rows], (4, replicates, 5)
        )
    }


def correlate(options):
    rows = []
    for (overlap,), found in _gather(correlate_cohort, [(1,), (0.5,), (0,)], 10, options).items():
        for k, name in enumerate([*BY_LD, "environment only"]):
            own, truth = found["pairs"][:, k], 0.5 * (k < 3)
            errors = own[..., 0] - truth
            rg = (
                f"{errors.mean():+.3f} ±{mean_error(errors):.3f}, {errors.std():.3f}, "
                f"{coverage(own, truth):.0%}"
            )
            gcov = (
                summary(own[..., 2:], truth / 2)
                if truth
                else f"{own[..., 2].mean():+.3f}; {np.mean(own[..., 4] < 0.05):.1%} rejected"
            )
            rows.append([f"{overlap:.0%}", name, truth, rg, gcov])
    print_table(
        ["overlap", "effects", "rg", "rg: bias, SD, coverage", "gcov: bias, RMSE, coverage"], rows
    )


def main():
    parts = {part.__name__: part for part in (zero, binary, structure, local, cis, correlate)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    add_cache_option(parser)
    options = parser.parse_args()
    for name in options.parts:
        coalescent.load({"structure": "diverged", "cis": "dense"}.get(name, "array"), options.cache)
        parts[name](options)


if __name__ == "__main__":
    main()
