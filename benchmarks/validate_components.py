"""Bias, coverage and false interactions of the variance components, beside plain REML.

python -m benchmarks.validate_components [--only REGEX] [--routes exact,probes,long]
"""

from __future__ import annotations

import argparse
import re
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import coalescent, designs, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from zeroest_cli import estimate_heritability
from zeroest_cli.estimators.core.probes import ProbeCounts
from zeroest_cli.steps.plan import make_plan

DESIGNS = ["households", "groups", "quantity", "plots", "dominance", "groups_alike"]
DESIGNS += ["quantity_alike"]
# Records and variants. `long` has fewer records than independent variants, and takes probes.
ROUTES = {"exact": (750, 4000), "probes": (2600, 4000), "long": (1500, 16_000)}
RECORDS_OF_A_LINE = 2.3


class Cohort(NamedTuple):
    route: str
    design: str
    architecture: str
    number: int
    traits: int
    cache: Path


def planner(route):
    """The probes are as few as a large study gets."""
    exact = route == "exact"
    choices = {"exact_traces": exact, "sweep": not exact, "probes": ProbeCounts(31, 31)}
    return lambda job: replace(make_plan(job), **choices, batch_traits=job.traits)


def cohort(job):
    population, (count, length) = coalescent.load("array", job.cache), ROUTES[job.route]
    rng = np.random.default_rng([DESIGNS.index(job.design), len(job.architecture), job.number])
    start = job.number * length % len(population.calls)
    variants = slice(start, start + length)
    count = round(count / RECORDS_OF_A_LINE) if job.design == "plots" else count
    with tempfile.TemporaryDirectory() as folder:
        people, files = scenarios.write_cohort(folder, population, variants, count, 0, rng)
        calls = population.calls[variants]
        scores = scenarios.ld_scores(calls)
        draws = designs.Draws(calls[:, people], job.architecture, job.traits, rng, scores)
        options, truth = getattr(designs, job.design)(draws)
        seed = int(rng.integers(1000))
        result = estimate_heritability(**files, **options, planner=planner(job.route), seed=seed)
    p_one = [row.p_one for row in result.measures if row.measure == "rg_between_environments"]
    return designs.by_component(result), np.array(p_one), truth


def cell(found, truth):
    """The mean with its Monte Carlo error, the SD and the coverage."""
    estimates, covered = found[..., 0], scenarios.coverage(found, truth)
    error = scenarios.mean_error(estimates)
    return f"{estimates.mean():.3f} ±{error:.3f}, {estimates.std():.3f}, {covered:.0%}"


def false_rates(components, p_one):
    gxe = np.concatenate([found["gxe"] for found in components])
    rejected = gxe[:, 2] < 0.05, np.concatenate(p_one) < 0.05, gxe[:, 3] > 1.645 * gxe[:, 4]
    return [f"{np.mean(some):.1%}" for some in rejected]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_cache_option(parser)
    parser.add_argument("--only", default="", help="the designs to run")
    parser.add_argument("--routes", default="exact,probes")
    parser.add_argument("--traits", type=int, default=50, help="in each cohort")
    parser.add_argument("--cohorts", type=int, default=3)
    options = parser.parse_args()
    coalescent.load("array", options.cache)
    chosen = filter(re.compile(options.only).search, DESIGNS)
    rows = list(product(options.routes.split(","), chosen, scenarios.BY_LD))
    cohorts = range(options.cohorts)
    jobs = [Cohort(*row, k, options.traits, options.cache) for row in rows for k in cohorts]
    results, shares, nulls = iter(cached_map(cohort, jobs, options)), [], []
    for row in rows:
        components, p_one, truths = zip(*(next(results) for _ in cohorts), strict=True)
        for name, truth in truths[0].items():
            found = np.array([of_cohort[name] for of_cohort in components])
            shares.append(
                [*row, name, f"{truth:g}", cell(found, truth), cell(found[..., 3:], truth)]
            )
        if truths[0].get("gxe") == 0:
            nulls.append([*row, *false_rates(components, p_one)])
    names = ["route", "design", "effects"]
    print("A cell has the mean share with its Monte Carlo error, the SD, and the coverage.\n")
    print_table([*names, "component", "truth", "zeroest", "REML"], shares)
    print("False interactions at 5%.\n")
    print_table([*names, "by the share", "by rg", "by REML's share"], nulls)


if __name__ == "__main__":
    main()
