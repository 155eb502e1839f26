"""`zeroest estimate` where the panel, the calls or the shape of the study work against it.

python -m benchmarks.validate_hard_cases [--only panels calls] [--ld weighted]
"""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import dataclass

import numpy as np

from benchmarks import charts, coalescent, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from benchmarks.scenarios import BY_LD, standardised
from zeroest_cli import estimate_heritability

H2 = 0.5
# These vary a flag, and not the data.
NOT_DRAWN = ("sequence",)


def at_random(rate):
    return lambda calls, rng: np.where(rng.random(calls.shape, np.float32) < rate, -1, calls)


def in_blocks(variants, samples):
    """That share of the variants is missing in that share of the samples, as in merged arrays."""

    def spoil(calls, rng):
        rows, columns = rng.random(len(calls)) < variants, rng.random(calls.shape[1]) < samples
        return np.where(np.outer(rows, columns), -1, calls)

    return spoil


def badly_called(calls, rng):
    """One sample in a hundred has a twentieth of its calls replaced by heterozygotes."""
    calls, bad = calls.copy(), slice(calls.shape[1] // 100)
    calls[:, bad][rng.random(calls[:, bad].shape) < 0.05] = 1
    return calls


@dataclass(frozen=True)
class Run:
    panel: int = 4000
    spoil: object = None
    mac: int | None = None


@dataclass(frozen=True)
class Family:
    """Runs that share genotypes and traits. Every `typed`-th variant is in the files."""

    population: str
    samples: int
    runs: dict[str, Run]
    variants: int | None = None
    typed: int = 1
    replicates: int = 200


_PANELS = {"panel of 500": Run(500), "no panel": Run(0)}
FAMILIES = {
    "panels": Family("array", 1600, _PANELS, 8000),
    "dense": Family("dense", 660, _PANELS, 6000),
    "foreign": Family("diverged", 1600, {"panel at Fst 0.04": Run()}, 8000),
    "calls": Family(
        "array",
        1600,
        {
            "5% missing": Run(spoil=at_random(0.05)),
            "25% missing": Run(spoil=at_random(0.25)),
            "3% of variants typed in a tenth": Run(spoil=in_blocks(0.03, 0.9)),
            "half of the variants typed in half": Run(spoil=in_blocks(0.5, 0.5)),
        },
        8000,
    ),
    "blocks": Family(
        "array",
        1600,
        {
            "a tenth of the variants typed in half": Run(spoil=in_blocks(0.1, 0.5)),
            "a fifth of the variants typed in half": Run(spoil=in_blocks(0.2, 0.5)),
        },
        8000,
    ),
    "p = 100 n": Family(
        "wide", 600, {"clean": Run(0), "1% of samples badly called": Run(0, badly_called)}
    ),
    "p = 200": Family("array", 3000, {"panel of 4,000": Run()} | _PANELS, 200),
    "untyped": Family("array", 1600, {"three in four variants untyped": Run()}, 8000, typed=4),
    "sequence": Family(
        "sequence", 600, {f"--mac {k}": Run(0, mac=k) for k in (0, 2, 3, 5, 10)}, 16_000
    ),
    "n = 100,000": Family("array", 100_000, {"no panel": Run(0)}, 8000, replicates=10),
}


def _tagged(calls, genetic):
    """The share of each genetic value that a regression on these variants explains."""
    basis = np.linalg.qr(standardised(calls).T)[0]
    left = 1 - np.square(basis.T @ genetic).sum(axis=0) / len(genetic)
    return 1 - left * (len(genetic) - 1) / (len(genetic) - 1 - len(calls))


def _enlarged(calls, chromosome, people, rng):
    """More people than were simulated: each takes each chromosome from a random one of those."""
    parts = (calls[chromosome == name] for name in np.unique(chromosome))
    return np.vstack([part.take(rng.choice(part.shape[1], people), axis=1) for part in parts])


def one_cohort(job):
    """For each run and estimator, (architecture, replicate, [h2, SE, p]), moved to a truth of H2.

    Only variants above 1% are causal. The truth is the part of h2 that the typed variants tag.
    """
    name, cohort, ld, cache = job
    family, rng = FAMILIES[name], np.random.default_rng([cohort, *name.encode()])
    population, found = coalescent.load(family.population, cache), {}
    first = 500 * cohort * bool(family.variants)
    chosen = slice(first, family.variants and first + family.variants)
    typed = slice(chosen.start, chosen.stop, family.typed)
    split = coalescent.POPULATION_SIZE if family.population == "diverged" else None
    own = population.calls[chosen, :split]
    if family.samples > own.shape[1]:
        own = _enlarged(own, population.chromosome[chosen], family.samples, rng)
    causal = own[np.abs(own.mean(axis=1) - 1) < 1 - 2 * coalescent.MIN_MAF]
    effects = scenarios.effects_for(causal, BY_LD, family.replicates, rng)
    genetic, own = scenarios.genetic_values(causal, effects), own[:: family.typed]
    truth = H2 * _tagged(own, genetic) if family.typed > 1 else H2
    study, others = np.split(rng.permutation(own.shape[1]), [family.samples])
    traits, covariates = scenarios.traits_from(genetic[study], H2, rng)
    calls, places = own.take(study, axis=1), (population.chromosome, population.position)
    places = [place[typed] for place in places]
    for label, run in family.runs.items():
        panel = population.calls[typed, split:] if split else own.take(others[: run.panel], axis=1)
        with tempfile.TemporaryDirectory() as folder:
            seen = run.spoil(calls, rng) if run.spoil else calls
            files = {"bfile": scenarios.write_plink(f"{folder}/study", seen, *places)}
            if run.panel:
                files["ref_bfile"] = scenarios.write_plink(f"{folder}/panel", panel, *places, "R")
            options = {"ld": ld, "mac": run.mac, "estimator": "spectral,naive", "seed": cohort}
            result = estimate_heritability(
                pheno=traits, covar=covariates, threads=1, **files, **options
            )
        estimates = scenarios.by_estimator(result.rows)
        if ld != "banded":
            estimates["REML"] = scenarios.without_errors(
                np.array([trait.reml_h2 for trait in result.traits])
            )
        for estimator, values in estimates.items():
            values[:, 0] += H2 - truth
            found[label, estimator] = values.reshape(len(BY_LD), -1, 3)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=FAMILIES, choices=FAMILIES)
    parser.add_argument("--ld", default="weighted")
    parser.add_argument("--cohorts", type=int, default=4)
    charts.add_figure_option(parser)
    add_cache_option(parser)
    options, rows, drawn = parser.parse_args(), [], {}
    for name in options.only:
        coalescent.load(FAMILIES[name].population, options.cache)
        jobs = [(name, k, options.ld, options.cache) for k in range(options.cohorts)]
        cohorts = cached_map(one_cohort, jobs, options)
        for key in cohorts[0]:
            cells = np.stack([cohort[key] for cohort in cohorts], axis=1)
            rows.append([name, *key, *(scenarios.summary(cell, H2) for cell in cells)])
            if key[1] == "spectral" and name not in NOT_DRAWN:
                for effects, cell in zip(BY_LD, cells, strict=True):
                    drawn["", f"{name}: {key[0]}", effects] = charts.mean_and_error(cell[..., 0])
    print_table(["family", "case", "estimator", *BY_LD], rows)
    if options.figure:
        charts.dot_chart(options.figure, drawn, "mean h², with two Monte Carlo errors", H2)


if __name__ == "__main__":
    main()
