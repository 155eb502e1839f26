"""Bias, error and coverage of `zeroest estimate` on coalescent genotypes, beside HE and REML.

python -m benchmarks.validate_heritability [--only array,dense] [--cohorts 6]
"""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import dataclass

import numpy as np

from benchmarks import coalescent, scenarios
from benchmarks.classical import he_and_reml
from benchmarks.harness import add_cache_option, cached_map, print_table
from benchmarks.scenarios import ARCHITECTURES
from zeroest_cli import estimate_heritability

H2 = 0.5
REPLICATES = 100


@dataclass(frozen=True)
class Family:
    """Runs that share genotypes and traits. Each run is its panel's size and its missing rate."""

    population: str
    runs: dict[str, tuple[int, float]]
    samples: int = 3000
    variants: int | None = None
    peers: bool = False


_PANELS = {"panel 4,000": (4000, 0), "panel 500": (500, 0)}
FAMILIES = {
    "array": Family(
        "array", _PANELS | {"no panel": (0, 0), "5% missing": (4000, 0.05)}, peers=True
    ),
    "dense": Family("dense", _PANELS, peers=True),
    "diverged": Family("diverged", {"Fst 0.04": (4000, 0)}),
    "wide": Family("wide", {"n 600, p 60,000": (4000, 0)}, samples=600),
    "narrow": Family(
        "array", {f"p 200, {name}": run for name, run in _PANELS.items()}, variants=200
    ),
}


def one_cohort(job):
    """For each run and estimator, (architectures and the null, replicates, [h2, SE, p])."""
    name, cohort, cache = job
    family, rng = FAMILIES[name], np.random.default_rng([cohort, *name.encode()])
    population = coalescent.load(family.population, cache)
    chosen = slice(500 * cohort, 500 * cohort + family.variants) if family.variants else slice(None)
    places = population.chromosome[chosen], population.position[chosen]
    own, foreign = np.split(population.calls[chosen], [coalescent.POPULATION_SIZE], axis=1)
    study, others = np.split(rng.permutation(own.shape[1]), [family.samples])
    effects = scenarios.effects_for(own, ARCHITECTURES, REPLICATES, rng)
    traits, covariates = scenarios.traits_from(
        scenarios.genetic_values(own, effects)[study], H2, rng
    )
    traits = np.hstack([traits, rng.normal(size=(len(study), REPLICATES))])
    calls, found = own.take(study, axis=1), {}
    for run, (panel, missing) in family.runs.items():
        with tempfile.TemporaryDirectory() as folder:
            seen = (
                np.where(rng.random(calls.shape, np.float32) < missing, -1, calls)
                if missing
                else calls
            )
            reference = foreign if foreign.size else own.take(others[:panel], axis=1)
            result = estimate_heritability(
                scenarios.write_plink(f"{folder}/study", seen, *places),
                traits,
                ref_bfile=scenarios.write_plink(f"{folder}/panel", reference, *places, "R")
                if panel
                else None,
                covar=covariates,
                estimator="spectral,naive",
                seed=cohort,
                threads=1,
            )
        for estimator, values in scenarios.by_estimator(result.rows).items():
            found[f"{name}, {run}", estimator] = values
    if family.peers:
        for estimator, values in zip(
            ("HE", "REML"), he_and_reml(calls, traits, covariates), strict=True
        ):
            found[name, estimator] = np.column_stack([values, np.full((len(values), 2), np.nan)])
    return {key: values.reshape(-1, REPLICATES, 3) for key, values in found.items()}


def table_row(key, found):
    """`found` is (cohorts, architectures and the null, replicates, 3)."""
    cells = [scenarios.summary(found[:, k], H2) for k in range(len(ARCHITECTURES))]
    null = found[:, -1]
    if np.isnan(null[..., 1]).all():
        return [*key, *cells, "", ""]
    under_null = (
        f"{null[..., 0].mean():+.3f} ±{scenarios.mean_error(null[..., 0]):.3f}, "
        f"{np.mean(null[..., 2] < 0.05):.1%}"
    )
    return [*key, *cells, f"{scenarios.coverage(found[:, :-1], H2):.1%}", under_null]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(FAMILIES), help="families of scenarios")
    parser.add_argument("--cohorts", type=int, default=6, help=f"of {REPLICATES} replicates each")
    add_cache_option(parser)
    options = parser.parse_args()
    rows = []
    for name in options.only.split(","):
        coalescent.load(FAMILIES[name].population, options.cache)
        cohorts = cached_map(
            one_cohort, [(name, k, options.cache) for k in range(options.cohorts)], options
        )
        rows += [
            table_row(key, np.array([cohort[key] for cohort in cohorts])) for key in cohorts[0]
        ]
    print_table(
        ["scenario", "estimator", *ARCHITECTURES, "coverage", "h2 = 0: mean, rejected"], rows
    )


if __name__ == "__main__":
    main()
