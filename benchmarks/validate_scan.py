"""False positives and power of `--scan`, in `partition` and in `sumstats`.

python -m benchmarks.validate_scan [--only array dense]
"""

from __future__ import annotations

import argparse
import tempfile
from itertools import product

import numpy as np

from benchmarks import coalescent, gwas, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from benchmarks.validate_partition import write_annotations
from zeroest_cli import estimate_partition
from zeroest_cli.simulation.effects import draw_effects, effect_sd

H2, REPLICATES, SAMPLES, PANEL, EACH = 0.5, 25, 4000, 1000, 4
VARIANTS = {"array": 8000, "dense": None}
ARCHITECTURES = ("even", "low-ld", "sparse")
NULL_KINDS = ("scattered", "in segments", "mostly in genes", "low LD", "continuous")
COMMANDS = ("partition", "sumstats")


def draw_annotations(scores, rng):
    """Genes, an annotation that has an effect, and `EACH` of every kind that has none."""
    count = len(scores)

    def segments(share, length):
        return np.repeat(rng.random(-(-count // length)) < share, length)[:count]

    genes = segments(0.2, 40)
    kinds = [
        lambda: rng.random(count) < 0.05,
        lambda: segments(0.1, 20),
        lambda: rng.random(count) < np.where(genes, 0.3, 0.01),
        lambda: rng.random(count) < np.where(scores < np.median(scores), 0.2, 0.02),
        lambda: rng.normal(size=count),
    ]
    return genes, rng.random(count) < 0.05, [kind() for kind in kinds for _ in range(EACH)]


def draw_cases(scores, genes, real, rng):
    """Genes have three times the variance, and the `real` annotation adds four times."""
    weights, columns = 1 + 2 * genes + 4 * real, []
    for architecture in ARCHITECTURES:
        if architecture == "sparse":  # The weights then say where its ten loci lie.
            effects = np.zeros((len(scores), REPLICATES))
            for column in effects.T:
                loci = rng.choice(len(scores), 10, replace=False, p=weights / weights.sum())
                column[loci] = rng.normal(size=10)
            columns.append(effects / np.linalg.norm(effects, axis=0))
        else:
            spread = effect_sd(architecture, scores, lambda: scores) * np.sqrt(weights)
            columns.append(draw_effects(architecture, spread, REPLICATES, rng))
    return np.hstack(columns)


def one_cohort(job):
    """(command, architecture, replicate, annotation, [p, q])."""
    name, cohort, cache = job
    rng, population = np.random.default_rng([cohort, *name.encode()]), coalescent.load(name, cache)
    chosen = slice(VARIANTS[name])
    calls = population.calls[chosen]
    scores = scenarios.ld_scores(calls)
    genes, real, nulls = draw_annotations(scores, rng)
    effects = draw_cases(scores, genes, real, rng)
    with tempfile.TemporaryDirectory() as folder:
        study, files = scenarios.write_cohort(folder, population, chosen, SAMPLES, PANEL, rng)
        genetic = scenarios.genetic_values(calls, effects)[study]
        traits, covariates = scenarios.traits_from(genetic, H2, rng)
        names = [f"a{k}" for k in range(1 + len(nulls))]
        options = {
            "annot": write_annotations(f"{folder}/base", ["genes"], [genes]),
            "scan": write_annotations(f"{folder}/scan", names, [real, *nulls]),
        }
        results = [
            estimate_partition(
                files["bfile"], traits, covar=covariates, seed=cohort, threads=1, **options
            ),
            gwas.analyse(
                gwas.run_gwas(files["bfile"], traits, covariates), files["ref_bfile"], **options
            ),
        ]
    found = np.array([[[row.p, row.q] for row in result.scan] for result in results])
    return found.reshape(len(COMMANDS), len(ARCHITECTURES), REPLICATES, len(names), 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=VARIANTS, choices=VARIANTS)
    parser.add_argument("--cohorts", type=int, default=4, help=f"of {REPLICATES} replicates each")
    add_cache_option(parser)
    options, rows = parser.parse_args(), []
    for name in options.only:
        coalescent.load(name, options.cache)
        jobs = [(name, k, options.cache) for k in range(options.cohorts)]
        found = np.array(cached_map(one_cohort, jobs, options))
        for (c, command), (a, architecture) in product(*map(enumerate, (COMMANDS, ARCHITECTURES))):
            p = found[:, c, a, ..., 0]
            by_kind = np.split(p[..., 1:], len(NULL_KINDS), axis=-1)
            rates = [np.mean(kind < 0.05) for kind in by_kind]
            rates += [np.mean(p[..., 1:] < 0.005), np.mean(p[..., 0] < 0.05)]
            rows.append([name, command, architecture, *(f"{rate:.1%}" for rate in rates)])
    print_table(["genotypes", "command", "effects", *NULL_KINDS, "all, p < 0.005", "power"], rows)


if __name__ == "__main__":
    main()
