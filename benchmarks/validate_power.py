"""`zeroest power` from a panel of 500, beside the real spread and power of `zeroest estimate`.

    python -m benchmarks.validate_power [--real PREFIX ...]

With --real, the pilot is a random part of those genotypes, and the study is all of them.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np

import zeroest_cli
from benchmarks import coalescent, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table

POPULATIONS = ["large array", "large dense"]
SIZES = [500, 1000, 2000, 5000, 20_000]
H2 = [0.1, 0.5, 0.8]
PANEL, PANELS, REPLICATES = 500, 3, 400
# Prevalence, share of cases, samples and h2 on the liability scale.
DISEASES = [(0.1, 0.1, 2000, 0.3), (0.1, 0.1, 10_000, 0.3), (0.01, 0.5, 1000, 0.2)]
DISEASES += [(0.01, 0.5, 600, 0.1)]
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


def planned(job):
    """What `power` says from one panel of a simulated population, as (h2, n, [SE, power])."""
    name, number, variants, options, cache = job
    calls, *places = (part[:variants] for part in vars(coalescent.load(name, cache)).values())
    with tempfile.TemporaryDirectory() as folder:
        panel = calls[:, PANEL * number : PANEL * (number + 1)]
        return _figures(scenarios.write_plink(f"{folder}/panel", panel, *places), **options)


def _figures(prefix, **options):
    rows = zeroest_cli.estimate_power(prefix, threads=1, **options).power
    return np.array([[row.h2_se, row.power] for row in rows]).reshape(len(options["h2"]), -1, 2)


def from_pilot(prefix):
    """The pilot's size, the study's, and the figures. The pilot is half of it, or 500."""
    samples = Path(f"{prefix}.fam").read_text().splitlines()
    pilot = np.random.default_rng(0).permutation(samples)[: min(PANEL, len(samples) // 2)]
    with tempfile.NamedTemporaryFile("w") as keep:
        print(*(" ".join(line.split()[:2]) for line in pilot), sep="\n", file=keep, flush=True)
        return len(pilot), len(samples), _figures(prefix, keep=keep.name, n=len(samples), h2=H2)


def _cell(said, real):
    """The planned SE over the real SD, then the planned power and the real one."""
    return f"{said[0]:.4f} / {real[0]:.4f} = {said[0] / real[0]:.2f}; {said[1]:.0%} / {real[2]:.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", nargs="*", default=[])
    add_cache_option(parser)
    options = parser.parse_args()
    cache, header = options.cache, [f"h2 = {h2}" for h2 in H2]
    print("Each cell: planned SE / real SD of h2; planned power / real power.\n")
    for name in POPULATIONS:
        coalescent.load(name, cache)
        real = cached_map(simulated_study, [(name, n, cache) for n in SIZES], options)
        jobs = [(name, k, None, {"n": SIZES, "h2": H2}, cache) for k in range(PANELS)]
        said = np.array(cached_map(planned, jobs, options))
        rows = [[n, *map(_cell, said[0, :, k], real[k])] for k, n in enumerate(SIZES)]
        print_table([name, *header], rows)
        print(
            f"Other panels moved an SE by up to {np.abs(said / said[0] - 1)[..., 0].max():.1%}.\n"
        )

    real = cached_map(disease_study, [(*disease, cache) for disease in DISEASES], options)
    plans = [{"prevalence": k, "case_share": p, "n": n, "h2": [h2]} for k, p, n, h2 in DISEASES]
    jobs = [("large array", 0, DISEASE_VARIANTS, plan, cache) for plan in plans]
    rows = zip(DISEASES, cached_map(planned, jobs, options), real, strict=True)
    print_table(
        ["prevalence", "cases", "n", "liability h2", ""],
        [[*disease, _cell(said[0, 0], spread)] for disease, said, spread in rows],
    )

    real, pilots = (cached_map(f, options.real, options) for f in (real_study, from_pilot))
    print_table(
        ["genotypes", "pilot", "study", *header],
        [
            [Path(prefix).name, pilot, study, *map(_cell, said[:, 0], spread)]
            for prefix, (pilot, study, said), spread in zip(options.real, pilots, real, strict=True)
        ],
    )


if __name__ == "__main__":
    main()
