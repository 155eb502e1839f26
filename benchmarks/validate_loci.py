"""Large loci, the p-value and the check of ancestry, beside `--large-loci none` and exact REML.

    python -m benchmarks.validate_loci [--real PREFIX ...] [--only-real]

On coalescent genotypes each cohort is a new sample of the population, and odd ones are swept.
Real genotypes are one cohort, in which the genetic values have exactly the variance asked for.
"""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import charts, classical, coalescent, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from zeroest_cli import estimate_heritability
from zeroest_cli.steps.plan import make_plan

H2, REPLICATES, COHORTS = 0.5, 125, 4
ONE_LARGE = "one has 60%"
ARCHITECTURES = ["3", "10", ONE_LARGE, "100", "even"]
COALESCENT = {"array, 400": 400, "array, 1,200": 1200}
VARIANTS = 9000
# Traits for the tests. The power is that at the h2 for which REML's is nearest to one half.
TESTED_H2 = (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.6)
FOLLOWS = "trait_follows_ancestry"


def sparse_values(calls, causal, replicates, rng):
    """(people, traits) genetic values of variance one, from normal effects on so many variants."""
    values = []
    for _ in range(replicates):
        chosen = rng.choice(len(calls), causal, replace=False)
        values.append(rng.normal(size=causal) @ scenarios.standardised(calls[chosen]))
    return np.transpose(values) / np.std(values, axis=1)


def genetic_values(calls, architecture, replicates, rng):
    if architecture.isdigit():
        return sparse_values(calls, int(architecture), replicates, rng)
    values = scenarios.genetic_values(calls, rng.standard_normal((len(calls), replicates), "f"))
    if architecture == ONE_LARGE:
        values = 0.4**0.5 * values + 0.6**0.5 * sparse_values(calls, 1, replicates, rng)
    return values / values.std(axis=0)


def _swept(job):
    return replace(make_plan(job), form_grm=False, sweep=True)


def cohort_of(name, number, cache, folder, rng):
    """The calls that the effects act on, the study's people among those, and its options."""
    if name not in COALESCENT:
        calls = scenarios.read_plink(name)
        calls = calls[scenarios.standardised(calls).any(axis=1)]
        return calls, slice(None), {"bfile": name, "threads": 1}
    population, variants = coalescent.load("array", cache), slice(VARIANTS)
    study, files = scenarios.write_cohort(folder, population, variants, COALESCENT[name], 0, rng)
    swept = {"probes": 30, "planner": _swept} if number % 2 else {}
    return population.calls[variants], study, files | swept


def _columns(result):
    names = ("h2", "h2_se", "p", "h2_low", "large_loci")
    follows = [FOLLOWS in row.caution for row in result.rows]
    return np.c_[scenarios.by_estimator(result.rows, names)["spectral"], follows]


def loci_cohort(job):
    """For each method, (architecture or tested h2, replicate, column)."""
    name, number, cache = job
    rng = np.random.default_rng([number, *Path(name).name.encode()])
    with tempfile.TemporaryDirectory() as folder:
        calls, study, options = cohort_of(name, number, cache, folder, rng)
        kinds = [*ARCHITECTURES, "even"]
        *genetic, even = (genetic_values(calls, kind, REPLICATES, rng)[study] for kind in kinds)
        genetic = np.hstack([*genetic, *[even] * len(TESTED_H2)])
        h2 = np.repeat([*[H2] * len(ARCHITECTURES), *TESTED_H2], REPLICATES)
        traits, covariates = scenarios.traits_from(genetic, h2, rng)
        options |= {"covar": covariates, "estimator": "spectral", "seed": number}
        compared, tested = np.hsplit(traits, [len(ARCHITECTURES) * REPLICATES])
        exact = {"probes": None, "planner": None, "ld": "none"}
        results = {
            "zeroest": estimate_heritability(pheno=traits, **options),
            "none": estimate_heritability(pheno=compared, large_loci="none", **options),
            "REML's test": estimate_heritability(pheno=tested, **options | exact),
        }
    found = {method: _columns(result) for method, result in results.items()}
    found["REML"] = classical.reml(calls[:, study], compared, covariates)[:, None]
    return {method: own.reshape(-1, REPLICATES, own.shape[1]) for method, own in found.items()}


def _rmse(found):
    return np.sqrt(np.mean((found[..., 0] - H2) ** 2))


def print_loci(results):
    rows = []
    for name, found in results.items():
        for k, architecture in enumerate(ARCHITECTURES):
            own = found["zeroest"][:, k]
            ratios = (f"{_rmse(own) / _rmse(found[rival][:, k]):.0%}" for rival in ("REML", "none"))
            figures = scenarios.summary(own, H2).split(", ")
            rows.append([name, architecture, f"{own[..., 4].mean():.1f}", *figures, *ratios])
    titles = ["loci found", "bias", "RMSE", "coverage", "RMSE / REML's", "RMSE / that of none"]
    print_table(["genotypes", "causal variants", *titles], rows)


def print_tests(results):
    rows = []
    for name, found in results.items():
        everything, reml = found["zeroest"], found["REML's test"][..., 2]
        own = everything[:, len(ARCHITECTURES) :, :, 2]
        row = [name, f"{np.mean(own[:, 0] < 0.05):.1%}"]
        for level in (0.05, 0.001):
            ours, theirs = (np.mean(p < level, axis=(0, 2)) for p in (own, reml))
            k = np.argmin(np.abs(theirs - 0.5))
            row.append(f"{ours[k]:.0%} / {theirs[k]:.0%}")
        in_step = (everything[..., 2] < 0.025) == (everything[..., 3] > 0)
        marked = everything[..., 5].mean(axis=(0, 2))
        rows.append([*row, f"{in_step.mean():.1%}", f"{marked.mean():.1%} ({marked.max():.1%})"])
    powers = [f"power at {level}: zeroest / REML" for level in (0.05, 0.001)]
    titles = ["p and interval agree", "marked for ancestry (worst architecture)"]
    print_table(["genotypes", "null rejected", *powers, *titles], rows)


def draw(results, path):
    cells = {}
    for name, found in results.items():
        for k, architecture in enumerate(ARCHITECTURES):
            series = f"{architecture} causal" if architecture.isdigit() else architecture
            for rival, title in (("REML", "beside REML"), ("none", "beside --large-loci none")):
                ratio = _rmse(found["zeroest"][:, k]) / _rmse(found[rival][:, k])
                cells[title, name.partition("/")[0], series] = ratio, 0
    charts.dot_chart(path, cells, "the default's RMSE, as a share of the other's", 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", nargs="+", default=[], help="PLINK 1 filesets")
    parser.add_argument("--only-real", action="store_true")
    parser.add_argument("--cohorts", type=int, default=COHORTS, help=f"of {REPLICATES} traits each")
    charts.add_figure_option(parser)
    add_cache_option(parser)
    options, results = parser.parse_args(), {}
    if not options.only_real:
        coalescent.load("array", options.cache)
    for name in [*([] if options.only_real else COALESCENT), *options.real]:
        jobs = [(name, number, options.cache) for number in range(options.cohorts)]
        cohorts = cached_map(loci_cohort, jobs, options)
        label = "/".join(Path(name).parts[-2:])
        results[label] = {key: np.array([own[key] for own in cohorts]) for key in cohorts[0]}
    print_loci(results)
    print_tests(results)
    if options.figure:
        draw(results, options.figure)


if __name__ == "__main__":
    main()
