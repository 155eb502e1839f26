"""`zeroest power` from a panel of 500, beside the real spread and power of `zeroest estimate`.

    python -m benchmarks.validate_power [--real PREFIX ...]

With --real, the pilot is a random part of those genotypes, and the study is all of them.
"""

from __future__ import annotations

import tempfile

import numpy as np

import zeroest_cli
from benchmarks import coalescent, scenarios

POPULATIONS = ["large array", "large dense"]
SIZES = [500, 1000, 2000, 5000, 20_000]
H2 = [0.1, 0.5, 0.8]
PANEL, PANELS, REPLICATES = 500, 3, 400
# Prevalence, share of cases, samples and h2 on the liability scale.
DISEASES = [(0.1, 0.1, 2000, 0.3), (0.1, 0.1, 10_000, 0.3), (0.01, 0.5, 1000, 0.2)]
DISEASES += [(0.01, 0.5, 4000, 0.4), (0.1, 0.3, 4000, 0.4)]
DISEASE_VARIANTS, DISEASE_REPLICATES, PIECES = 8000, 150, 2


def real_spread(prefix, genetic, h2s, rng):
    """(h2, 3): the estimates' SD, their mean standard error, and the share with p < 0.05."""
    traits = np.hstack(
        [np.sqrt(h2) * genetic + np.sqrt(1 - h2) * rng.normal(size=genetic.shape) for h2 in h2s]
    )
    result = zeroest_cli.estimate_heritability(prefix, traits, estimator="spectral", threads=1)
    h2, error, p = scenarios.by_estimator(result.rows)["spectral"].T.reshape(3, len(h2s), -1)
    return np.c_[h2.std(axis=1, ddof=1), error.mean(axis=1), (p < 0.05).mean(axis=1)]


def _even_values(calls, rng):
    return scenarios.genetic_values(calls, rng.standard_normal((len(calls), REPLICATES), "f"))


def simulated_study(job):
    name, samples, cache = job
    population, rng = coalescent.load(name, cache), np.random.default_rng(samples)
    genetic = _even_values(population.calls, rng)
    people = PANEL * PANELS + rng.permutation(len(genetic) - PANEL * PANELS)[:samples]
    with tempfile.TemporaryDirectory() as folder:
        calls, places = (
            population.calls.take(people, 1),
            (population.chromosome, population.position),
        )
        prefix = scenarios.write_plink(f"{folder}/study", calls, *places)
        return real_spread(prefix, genetic[people], H2, rng)


def real_study(prefix):
    rng = np.random.default_rng(1)
    return real_spread(prefix, _even_values(scenarios.read_plink(prefix), rng), H2, rng)


def disease_study(job):
    """The same figures, on the liability scale. Each trait has a sample of its own."""
    prevalence, case_share, samples, h2, cache = job
    population, rng = coalescent.load("large array", cache), np.random.default_rng(samples)
    calls, chromosome, position = (part[:DISEASE_VARIANTS] for part in vars(population).values())
    rows = []
    for values in scenarios.values_by_piece(calls, PIECES, DISEASE_REPLICATES, rng):
        drawn, status, _ = scenarios.ascertained(
            calls, values, h2, 0, prevalence, samples, rng, case_share
        )
        with tempfile.TemporaryDirectory() as folder:
            prefix = scenarios.write_plink(f"{folder}/study", drawn, chromosome, position)
            row = zeroest_cli.estimate_heritability(
                prefix,
                status,
                prevalence=prevalence,
                estimator="spectral" if prevalence == case_share else "pcgc",
                threads=1,
            ).row()
        rows.append([row.h2_liability, row.h2_liability_se, row.p])
    h2s, errors, p = np.transpose(rows)
    return np.array([h2s.std(ddof=1), errors.mean(), np.mean(p < 0.05)])
