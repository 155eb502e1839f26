"""Large loci in `partition` and `correlate`, beside `--large-loci none`.

    python -m benchmarks.validate_loci_shares [--real PREFIX ...] [--only-real]

The truth is that of each trait's own genetic values, in the whole population.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import coalescent, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from benchmarks.validate_loci import H2, ONE_LARGE, cohort_of
from benchmarks.validate_partition import write_annotations
from zeroest_cli import estimate_correlation, estimate_partition

ARCHITECTURES = ["3", "10", ONE_LARGE]
MODES = ["auto", "none"]
REPLICATES, COHORTS = 30, 3
CATEGORIES = ["a quarter of the genome", "a scattered fifth"]
OVERLAPS = {"the same samples": 1, "a third shared": 1 / 3}


def draw_effects(variants, architecture, replicates, rng):
    """(2, variants, replicates): for two traits, on the same variants, and correlated by 0.6."""
    spread = np.zeros((variants, replicates), "f")
    for column in spread.T:
        causal = int(architecture) if architecture.isdigit() else 1
        column[rng.choice(variants, causal, replace=False)] = 1
    first, second = spread * rng.standard_normal((2, *spread.shape), "f")
    if architecture == ONE_LARGE:
        small = (0.4 / variants) ** 0.5 * rng.standard_normal((2, *spread.shape), "f")
        first, second = 0.6**0.5 * np.sign([first, second], dtype="f") + small
    return np.stack([first, 0.6 * first + 0.8 * second])


def _values(calls, effects):
    parts = range(0, len(calls), 1000)
    return sum(scenarios.standardised(calls[a : a + 1000]).T @ effects[a : a + 1000] for a in parts)


def _categories(calls, study, effects, options, folder, rng):
    """For each mode, (traits, categories, [error, SE, p])."""
    variants, whole = len(calls), _values(calls, effects)
    members = np.array([np.arange(variants) < variants / 4, rng.random(variants) < 0.2])
    parts = [_values(calls, effects * member[:, None]) for member in members]
    truth = H2 * np.mean(np.array(parts) * whole, axis=1).T / whole.var(axis=0)[:, None]
    traits, covariates = scenarios.traits_from((whole / whole.std(axis=0))[study], H2, rng)
    options = options | {"annot": write_annotations(f"{folder}/annot", "ab", members)}
    for mode in MODES:
        rows = estimate_partition(pheno=traits, covar=covariates, large_loci=mode, **options)
        figures = np.array([[row.h2, row.h2_se, row.p] for row in rows.partition])
        figures = figures.reshape(len(truth), len(members), 3)
        figures[..., 0] -= truth
        yield figures


def _pairs(calls, study, effects, options, folder, rng):
    """For each mode, (pairs, overlaps, [error of rg, SE, nothing]). The noises correlate by 0.5."""
    first, second = (scenarios.genetic_values(calls, own) for own in effects)
    truth, count = np.mean(first * second, axis=0), first.shape[1]
    noise = rng.normal(size=(3, *first[study].shape))
    traits = H2**0.5 * np.array([first[study], second[study]])
    traits += (0.5 * (1 - H2)) ** 0.5 * (noise[:2] + noise[2])
    pairs, by_overlap = Path(folder, "pairs"), []
    pairs.write_text("".join(f"a{k} b{k}\n" for k in range(count)))
    for overlap in OVERLAPS.values():
        observed, lacking = traits.copy(), round(traits.shape[1] * (1 - overlap) / 2)
        observed[0, :lacking], observed[1, observed.shape[1] - lacking :] = np.nan, np.nan
        named = {f"{s}{k}": t[:, k] for k in range(count) for s, t in zip("ab", observed)}  # noqa: B905
        by_overlap.append([])
        for mode in MODES:
            result = estimate_correlation(pheno=named, pairs=pairs, large_loci=mode, **options)
            rows = {row.trait1: (row.rg, row.rg_se) for row in result.correlations}
            rg, errors = np.transpose([rows[f"a{k}"] for k in range(count)])
            by_overlap[-1].append(np.c_[rg - truth, errors, np.full(count, np.nan)])
    return np.transpose(by_overlap, (1, 2, 0, 3))


def shares_cohort(job):
    """(mode, architecture, replicate, categories and then overlaps, [error, SE, p])."""
    name, number, cache = job
    rng = np.random.default_rng([number, *Path(name).name.encode()])
    with tempfile.TemporaryDirectory() as folder:
        calls, study, options = cohort_of(name, number, cache, folder, rng)
        if "threads" in options and name == options["bfile"]:
            places = np.ones(len(calls), int), 1000 * np.arange(1, len(calls) + 1)
            options["bfile"] = scenarios.write_plink(f"{folder}/study", calls, *places)
        options |= {"estimator": "spectral", "seed": number}
        drawn = [draw_effects(len(calls), kind, REPLICATES, rng) for kind in ARCHITECTURES]
        effects = np.concatenate(drawn, axis=2)
        categories = np.array(list(_categories(calls, study, effects[0], options, folder, rng)))
        pairs = _pairs(calls, study, effects, options, folder, rng)
    both = np.concatenate([categories, pairs], axis=2)
    return both.reshape(len(MODES), len(ARCHITECTURES), REPLICATES, -1, 3)


def _cell(figures):
    errors, standard_errors, p = np.moveaxis(figures[np.isfinite(figures[..., 0])], -1, 0)
    covered = np.mean(np.abs(errors) <= 1.96 * standard_errors)
    text = f"{errors.mean():+.3f}, {np.sqrt(np.mean(errors**2)):.3f}, {covered:.0%}"
    return text if np.isnan(p).all() else f"{text}, {np.mean(p < 0.05):.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", nargs="+", default=[], help="PLINK 1 filesets")
    parser.add_argument("--only-real", action="store_true")
    parser.add_argument("--cohorts", type=int, default=COHORTS)
    add_cache_option(parser)
    options, rows = parser.parse_args(), []
    if not options.only_real:
        coalescent.load("array", options.cache)
    for name in [*["array, 1,200"] * (not options.only_real), *options.real]:
        jobs = [(name, number, options.cache) for number in range(options.cohorts)]
        by_mode = np.stack(cached_map(shares_cohort, jobs, options), axis=2)
        for j, target in enumerate([*CATEGORIES, *(f"rg, {overlap}" for overlap in OVERLAPS)]):
            for k, architecture in enumerate(ARCHITECTURES):
                cells = (_cell(figures[k, :, :, j]) for figures in by_mode)
                rows.append([Path(name).name, target, architecture, *cells])
    print("A cell has the bias, the RMSE, the coverage, and for a category how often p < 0.05.\n")
    print_table(["genotypes", "estimated", "causal variants", *MODES], rows)


if __name__ == "__main__":
    main()
