"""Bias, error and coverage of `zeroest sumstats`, beside LD score regression. It needs plink2.

python -m benchmarks.validate_sumstats [--only heritability correlation partition]
"""

from __future__ import annotations

import argparse
import tempfile
from itertools import product

import numpy as np

from benchmarks import charts, classical, coalescent, scenarios, validate_partition
from benchmarks.gwas import analyse, run_gwas, write_people
from benchmarks.harness import add_cache_option, cached_map, print_table
from benchmarks.validate_heritability import ARCHITECTURES
from zeroest_cli.simulation.effects import draw_effects

SAMPLES, PANELS, H2, RG = 8000, (500, 4000), 0.5, 0.5
REPLICATES, COHORTS = 28, 6
# The population, and the h2.
DESIGNS = [("array", H2), ("dense", H2), ("array", 0.1)]
SHARED = (0, 0.5, 1)


def _drawn(name, cohort, cache):
    population, rng = coalescent.load(name, cache), np.random.default_rng([cohort, *name.encode()])
    return population, rng, rng.permutation(population.calls.shape[1])


def _rival(population, panel, files):
    standard = scenarios.standardised(population.calls.take(panel, axis=1))
    scores = classical.window_ld_scores(standard, population.chromosome, population.position)
    squares = (np.loadtxt(path, usecols=10) ** 2 for path in files)
    return np.array([classical.ld_score_regression(own, SAMPLES, scores)[0] for own in squares])


def heritability(job):
    """(panel, architecture, replicate, column): h2, SE, caution, estimated intercept, LDSC's h2."""
    name, h2, cohort, cache = job
    (population, rng, people), found = _drawn(name, cohort, cache), []
    effects = scenarios.effects_for(population.calls, ARCHITECTURES, REPLICATES, rng)
    genetic = scenarios.genetic_values(population.calls, effects)[people[:SAMPLES]]
    with tempfile.TemporaryDirectory() as folder:
        study = write_people(f"{folder}/study", population, people[:SAMPLES])
        files = run_gwas(study, *scenarios.traits_from(genetic, h2, rng))
        for size in PANELS if h2 == H2 else PANELS[:1]:
            panel = people[SAMPLES:][:size]
            result = analyse(files, write_people(f"{folder}/panel", population, panel))
            own = [[r.h2, r.h2_se, bool(r.caution), r.intercept_used != 1] for r in result.rows]
            found.append(np.c_[own, _rival(population, panel, files)])
    return np.reshape(found, (len(found), len(ARCHITECTURES), REPLICATES, -1))


def print_heritability(options):
    drawn = {}
    for name, h2 in DESIGNS:
        jobs = [(name, h2, cohort, options.cache) for cohort in range(COHORTS)]
        found, rows = np.array(cached_map(heritability, jobs, options)), []
        for panel, (k, kind) in product(range(found.shape[1]), enumerate(ARCHITECTURES)):
            own = found[:, panel, k]
            rival = np.stack([own[..., 4], own[..., 4] * np.nan], axis=-1)
            cells = [scenarios.summary(x, h2) for x in (own[..., :2], rival)]
            error = f"{own[..., 1].mean() / own[..., 0].std():.2f}"
            shares = (f"{own[..., j].mean():.0%}" for j in (2, 3))
            rows.append([name, h2, PANELS[panel], kind, *cells, error, *shares])
            for method, column in (("zeroest", 0), ("LDSC", 4)) if h2 == H2 else ():
                title = f"{name}, a panel of {PANELS[panel]:,}"
                drawn[title, kind, method] = charts.mean_and_sd(own[..., column])
        header = ["data", "h2", "panel", "effects", "zeroest", "LDSC", "SE / SD", "caution"]
        print_table([*header, "estimated intercept"], rows)
    if options.figure:
        charts.dot_chart(options.figure, drawn, "estimated h²: mean and SD", H2)


def _pairs_of_values(population, architecture, count, rng):
    """Two (people, count) arrays of genetic values, whose correlations are exactly RG."""
    effects = scenarios.effects_for(population.calls, [architecture], 2 * count, rng)
    first, other = np.hsplit(scenarios.genetic_values(population.calls, effects), 2)
    other = other - first * (first * other).mean(axis=0)
    return first, RG * first + np.sqrt(1 - RG**2) * other / other.std(axis=0)


def _own_pairs(result):
    return [row for row in result.correlations if row.trait1 == row.trait2.replace("b.", "a.")]


def correlation(job):
    """(shared, replicate, column): rg and SE, then rg and caution with a cross intercept of 0."""
    name, architecture, cohort, cache = job
    (population, rng, people), count, size, found = _drawn(name, cohort, cache), 8, 6000, []
    first, second = _pairs_of_values(population, architecture, count, rng)
    # The environments correlate far more than the genes, so that shared samples show.
    noise = rng.normal(size=(2, *first.shape))
    noise[1] = 0.9 * noise[0] + np.sqrt(1 - 0.9**2) * noise[1]
    traits = np.sqrt(H2) * np.array([first, second]) + np.sqrt(1 - H2) * noise
    with tempfile.TemporaryDirectory() as folder:
        panel = write_people(f"{folder}/panel", population, people[-PANELS[0] :])
        study = write_people(f"{folder}/a", population, people[:size])
        files = run_gwas(study, traits[0, people[:size]])
        for share in SHARED:
            others = people[round((1 - share) * size) :][:size]
            more = run_gwas(write_people(f"{folder}/b", population, others), traits[1, others])
            free = _own_pairs(analyse(files + more, panel, rg=True))
            fixed = [(np.nan, np.nan)] * count
            if share == SHARED[1]:
                denied = _own_pairs(analyse(files + more, panel, rg=True, cross_intercept=0))
                fixed = [(row.rg, "shared_samples" in row.caution) for row in denied]
            found.append(np.c_[[(row.rg, row.rg_se) for row in free], fixed])
    return np.array(found)


def print_correlation(options):
    rows = []
    for name, architecture in product(("array", "dense"), scenarios.BY_LD):
        cohorts = 8 if name == "array" else 4
        jobs = [(name, architecture, cohort, options.cache) for cohort in range(cohorts)]
        found = np.array(cached_map(correlation, jobs, options))
        for k, share in enumerate(SHARED):
            own = found[:, k]
            bias = f"{own[..., 0].mean() - RG:+.3f} ±{scenarios.mean_error(own[..., 0]):.3f}"
            fixed = f"{own[..., 2].mean() - RG:+.3f}, {own[..., 3].mean():.0%}"
            fixed *= share == SHARED[1]
            cells = bias, f"{own[..., 0].std():.3f}", f"{scenarios.coverage(own, RG):.0%}", fixed
            rows.append([name, architecture, f"{share:.0%}", *cells])
    header = ["data", "effects", "shared", "bias", "SD", "coverage", "--cross-intercept 0: caution"]
    print_table(header, rows)


def partition(job):
    """(case, replicate, category, column): the share's error, its SE, and p."""
    name, cohort, cache = job
    population, rng, people = _drawn(name, cohort, cache)
    calls, cases, count = population.calls, validate_partition.CASES, 20
    scores = scenarios.ld_scores(calls)
    categories = validate_partition.draw_categories(scores, rng)
    variances = [
        validate_partition.variances_for(a, validate_partition.ENRICHMENTS[e], categories, scores)
        for a, e in cases
    ]
    drawn = zip(cases, variances, strict=True)
    effects = np.hstack([draw_effects(a, np.sqrt(own), count, rng) for (a, _), own in drawn])
    genetic = scenarios.genetic_values(calls, effects)[people[:SAMPLES]]
    with tempfile.TemporaryDirectory() as folder:
        study = write_people(f"{folder}/study", population, people[:SAMPLES])
        files = run_gwas(study, *scenarios.traits_from(genetic, H2, rng))
        panel = write_people(f"{folder}/panel", population, people[-PANELS[0] :])
        names = validate_partition.CATEGORIES
        annot = validate_partition.write_annotations(f"{folder}/annot", names, categories)
        found = validate_partition.by_category(analyse(files, panel, annot=annot))[..., :3]
    found = found.reshape(len(cases), count, len(categories), 3)
    found[..., 0] -= np.array([categories @ own / own.sum() for own in variances])[:, None]
    return found


def print_partition(options):
    rows = []
    for name in ("array", "dense"):
        jobs = [(name, cohort, options.cache) for cohort in range(COHORTS)]
        found = np.array(cached_map(partition, jobs, options))
        for k, (architecture, enrichment) in enumerate(validate_partition.CASES[:-1]):
            own = found[:, k]
            cells = [
                f"{x[..., 0].mean():+.3f} ±{scenarios.mean_error(x[..., 0]):.3f}, "
                f"{scenarios.coverage(x, 0):.0%}"
                for x in np.moveaxis(own, 2, 0)
            ]
            rows.append(
                [name, architecture, enrichment, *cells, f"{(own[..., 2] < 0.05).mean():.1%}"]
            )
    print_table(["data", "effects", "enriched", *validate_partition.CATEGORIES, "p < 0.05"], rows)


def main():
    parts = {
        "heritability": print_heritability,
        "correlation": print_correlation,
        "partition": print_partition,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    charts.add_figure_option(parser)
    add_cache_option(parser)
    options = parser.parse_args()
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
