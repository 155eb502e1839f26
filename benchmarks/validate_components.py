"""Bias, coverage and false interactions of the variance components, beside plain REML.

python -m benchmarks.validate_components [--only REGEX] [--routes exact,probes]
"""

from __future__ import annotations

import argparse
import re
import tempfile
from dataclasses import replace
from functools import cache
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import charts, coalescent, designs, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from zeroest_cli import estimate_heritability
from zeroest_cli.estimators.core.probes import ProbeCounts
from zeroest_cli.steps.plan import make_plan

DESIGNS = ["households", "groups", "quantity", "plots", "dominance"]
WITHOUT_INTERACTION = ["groups_alike", "quantity_alike"]
VARIANTS, RECORDS_OF_A_LINE = 4000, 2.3


class Size(NamedTuple):
    records: int
    cohorts: int
    traits: int  # In each cohort.


# A cohort's traits share their probes' error, so that route needs many cohorts.
ROUTES = {"exact": Size(600, 4, 50), "probes": Size(2000, 16, 10)}


class Cohort(NamedTuple):
    route: str
    design: str
    architecture: str
    number: int
    cache: Path


def planner(route):
    """The probes are as few as a large study gets."""
    exact = route == "exact"
    choices = {"exact_traces": exact, "sweep": not exact, "probes": ProbeCounts(31, 31)}
    return lambda job: replace(make_plan(job), **choices, batch_traits=job.traits)


def cohort(job):
    population, size = coalescent.load("array", job.cache), ROUTES[job.route]
    design = [*DESIGNS, *WITHOUT_INTERACTION].index(job.design)
    rng = np.random.default_rng([design, scenarios.BY_LD.index(job.architecture), job.number])
    start = job.number * VARIANTS % len(population.calls)
    variants = slice(start, start + VARIANTS)
    count = round(size.records / RECORDS_OF_A_LINE) if job.design == "plots" else size.records
    with tempfile.TemporaryDirectory() as folder:
        people, files = scenarios.write_cohort(folder, population, variants, count, 0, rng)
        calls, scores = population.calls[variants][:, people], ld_scores(start, job.cache)
        copies = calls.sum(axis=1)
        analysed = np.minimum(copies, 2 * count - copies) >= 5  # The default of --mac.
        draws = designs.Draws(calls[analysed], job.architecture, size.traits, rng, scores[analysed])
        options, truth = getattr(designs, job.design)(draws)
        seed = int(rng.integers(1000))
        result = estimate_heritability(**files, **options, planner=planner(job.route), seed=seed)
    found = designs.by_component(result)
    correlations = [row for row in result.measures if row.measure == "rg_between_environments"]
    found["rg"] = np.array([[row.value, row.se, row.p_one] for row in correlations])
    return found, truth


@cache
def ld_scores(start, folder):
    return scenarios.ld_scores(coalescent.load("array", folder).calls[start : start + VARIANTS])


def cell(found, truth):
    """`found` is (cohorts, traits, the columns of `designs.by_component`)."""
    shares, reml = found[..., 0], found[..., 3:]
    ours = f"{shares.mean():.3f} ±{scenarios.mean_error(shares):.3f}"
    of_reml = f"{reml[..., 0].mean():.3f}, {scenarios.coverage(reml, truth):.0%}"
    return f"{ours}, {scenarios.coverage(found, truth):.0%}; {of_reml}"


def share_rows(found, truth):
    """`found` has each component's array, for each architecture."""
    for name in truth:
        spreads = found[0][name][..., 0].std(), found[0][name][..., 3].std()
        cells = [cell(of_effects[name], truth[name]) for of_effects in found]
        yield [name, f"{truth[name]:g}", *cells, "{:.3f}; {:.3f}".format(*spreads)]


def biases(design, found, truth):
    return {
        (effects, f"{design}: {name}", method): charts.mean_and_error(
            of_effects[name][..., column] - truth[name]
        )
        for effects, of_effects in zip(scenarios.BY_LD, found, strict=True)
        for name in truth
        if name != "residual"
        for method, column in (("zeroest", 0), ("REML", 3))
    }


def false_rates(found):
    gxe, rg = found["gxe"], found["rg"]
    rejected = gxe[..., 2] < 0.05, rg[..., 2] < 0.05, gxe[..., 3] > 1.645 * gxe[..., 4]
    return "{:.1%}, {:.1%}; {:.1%}".format(*map(np.mean, rejected))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    charts.add_figure_option(parser)
    add_cache_option(parser)
    parser.add_argument("--only", default="", help="a pattern for the designs to run")
    parser.add_argument("--routes", default="exact,probes")
    options = parser.parse_args()
    coalescent.load("array", options.cache)
    chosen = filter(re.compile(options.only).search, DESIGNS + WITHOUT_INTERACTION)
    rows = list(product(options.routes.split(","), chosen))
    jobs = [
        Cohort(route, design, architecture, number, options.cache)
        for (route, design), architecture in product(rows, scenarios.BY_LD)
        for number in range(ROUTES[route].cohorts)
    ]
    results, shares, nulls = iter(cached_map(cohort, jobs, options)), [], []
    drawn = {}
    for route, design in rows:
        found = []
        for _ in scenarios.BY_LD:
            cohorts, truths = zip(*islice(results, ROUTES[route].cohorts), strict=True)
            found.append({name: np.array([one[name] for one in cohorts]) for name in cohorts[0]})
        if design in WITHOUT_INTERACTION:
            nulls.append([route, design, *map(false_rates, found)])
        else:
            shares += [[route, design, *row] for row in share_rows(found, truths[0])]
            drawn |= biases(design, found, truths[0]) if route == "probes" else {}
    print("The mean share with its Monte Carlo error, and the coverage; then REML's.\n")
    print_table(["route", "design", "component", "truth", *scenarios.BY_LD, "SD if even"], shares)
    print("False interactions at 5%: by the share's p, and by that of rg = 1; then by REML's.\n")
    print_table(["route", "design", *scenarios.BY_LD], nulls)
    if options.figure:
        charts.dot_chart(options.figure, drawn, "bias of the share, with two Monte Carlo errors", 0)


if __name__ == "__main__":
    main()
