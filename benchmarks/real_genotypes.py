"""Simulated traits of h2 = 0.5 on real genotypes, beside exact REML and GREML-LDMS.

    python -m benchmarks.real_genotypes PREFIX ... [--ld weighted] [--effects-on PREFIX]

The effects act on the same calls, or with --effects-on on a completed copy of them.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from benchmarks import classical, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from benchmarks.scenarios import BY_LD
from zeroest_cli import estimate_heritability

H2 = 0.5
REPLICATES = 200


def one_set(job):
    prefix, complete, ld = job
    rng, seen = np.random.default_rng(1), scenarios.read_plink(prefix)
    calls = scenarios.read_plink(complete) if complete else seen
    varying = scenarios.standardised(seen).any(axis=1) & scenarios.standardised(calls).any(axis=1)
    seen, calls = seen[varying], calls[varying]
    scores = scenarios.ld_scores(calls)
    genetic = scenarios.genetic_values(
        calls, scenarios.effects_for(calls, BY_LD, REPLICATES, rng, scores)
    )
    traits, covariates = scenarios.traits_from(genetic, H2, rng)
    result = estimate_heritability(
        prefix, traits, covar=covariates, ld=ld, estimator="spectral", threads=1
    )
    bins = classical.ldms_bins(np.ma.masked_less(seen, 0).mean(axis=1).data / 2, scores)
    by_set = np.array(np.hsplit(traits, len(BY_LD)))
    found = {
        "zeroest": scenarios.by_estimator(result.rows)["spectral"],
        "REML": scenarios.without_errors(classical.reml(seen, traits, covariates)),
        "GREML-LDMS": scenarios.without_errors(
            classical.greml_ldms(seen, bins, by_set, covariates)
        ),
    }
    return {name: values.reshape(len(BY_LD), 1, REPLICATES, 3) for name, values in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="+")
    parser.add_argument("--ld", default="weighted")
    parser.add_argument("--effects-on")
    add_cache_option(parser)
    options = parser.parse_args()
    jobs = [(prefix, options.effects_on, options.ld) for prefix in options.prefixes]
    rows = [
        [Path(prefix).name, name, *(scenarios.summary(cell, H2) for cell in [*own, np.hstack(own)])]
        for prefix, found in zip(options.prefixes, cached_map(one_set, jobs, options), strict=True)
        for name, own in found.items()
    ]
    print_table(["genotypes", "estimator", *BY_LD, "all three"], rows)


if __name__ == "__main__":
    main()
