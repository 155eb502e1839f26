"""Bias, error and coverage of `zeroest estimate` on coalescent genotypes, beside exact rivals.

python -m benchmarks.validate_heritability [--only "array 1" "dense 3"] [--figure FILE]
"""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import charts, classical, coalescent, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from benchmarks.scenarios import LEAST_LD
from zeroest_cli import estimate_heritability
from zeroest_cli.steps.plan import make_plan

ARCHITECTURES = [*scenarios.ARCHITECTURES, LEAST_LD]
H2 = (0.1, 0.5, 0.8)
COMPARED = H2.index(0.5)
REPLICATES = 100
RIVALS = ("REML", "GREML-LDMS")


@dataclass(frozen=True)
class Design:
    """`copies` repeats the genome, with the people shuffled each time."""

    population: str
    samples: int
    variants: int | None = None
    copies: int = 1
    panel: int = 4000


# Each name ends in n / Me.
DESIGNS = {
    "array 0.15": Design("wide", 1800),
    "array 1": Design("array", 1600, 8000),
    "array 3": Design("array", 1900, 3200),
    "dense 0.15": Design("dense", 200, copies=3, panel=0),
    "dense 1": Design("dense", 440, panel=0),
    "dense 3": Design("dense", 660, 8000),
}


def _population(design, cache, rng):
    whole, chosen = coalescent.load(design.population, cache), slice(design.variants)
    people = whole.calls.shape[1] if design.copies == 1 else 8000
    picks = [rng.permutation(whole.calls.shape[1])[:people] for _ in range(design.copies)]
    return coalescent.Population(
        np.vstack([whole.calls[chosen].take(pick, axis=1) for pick in picks]),
        np.concatenate([whole.chromosome[chosen] + k for k in range(design.copies)]),
        np.tile(whole.position[chosen], design.copies),
    )


def _swept(job):
    """So many traits would otherwise form K, which no large job does."""
    return replace(make_plan(job), form_grm=False, sweep=True)


def one_cohort(job):
    """(h2 and then the null, architecture, replicate, [h2, SE, p]), with the rivals at h2 = 0.5.

    Odd cohorts get the few probes and the sweeps of a large job, and even ones exact traces.
    """
    name, cohort, cache = job
    design, rng = DESIGNS[name], np.random.default_rng([cohort, *name.encode()])
    population = _population(design, cache, rng)
    scores = scenarios.ld_scores(population.calls)
    effects = scenarios.effects_for(population.calls, ARCHITECTURES, REPLICATES, rng, scores)
    with tempfile.TemporaryDirectory() as folder:
        study, files = scenarios.write_cohort(
            folder, population, slice(None), design.samples, design.panel, rng
        )
        genetic = np.tile(scenarios.genetic_values(population.calls, effects)[study], len(H2) + 1)
        traits, covariates = scenarios.traits_from(
            genetic, np.repeat([*H2, 0], effects.shape[1]), rng
        )
        files |= {"seed": cohort} | ({"probes": 16, "planner": _swept} if cohort % 2 else {})
        result = estimate_heritability(
            pheno=traits, covar=covariates, estimator="spectral,naive", **files
        )
    shape = -1, len(ARCHITECTURES), REPLICATES, 3
    found = {key: own.reshape(shape) for key, own in scenarios.by_estimator(result.rows).items()}
    calls, compared = population.calls[:, study], np.hsplit(traits, len(H2) + 1)[COMPARED]
    bins = classical.ldms_bins(population.calls.mean(axis=1) / 2, scores)
    by_set = np.array(np.hsplit(compared, len(ARCHITECTURES)))
    rivals = (
        classical.reml(calls, compared, covariates),
        classical.greml_ldms(calls, bins, by_set, covariates),
    )
    for rival, h2 in zip(RIVALS, rivals, strict=True):
        found[rival] = scenarios.without_errors(h2).reshape(shape[1:])
    printed = np.array([(trait.reml_h2, trait.reml_h2_se) for trait in result.traits])
    own, errors = np.split(printed, len(H2) + 1)[COMPARED].T
    found["REML's gap"] = (own.clip(0, 1) - rivals[0]) / errors
    return found


def _compared(found):
    """For zeroest and each rival, (cohort, architecture, replicate, 3) at h2 = 0.5."""
    return {"zeroest": found["spectral"][:, COMPARED]} | {name: found[name] for name in RIVALS}


def _rmse(values):
    return np.sqrt(np.mean((values[..., 0] - H2[COMPARED]) ** 2, axis=(0, 2)))


def print_cells(results):
    rows = []
    for name, found in results.items():
        sets = [(e, h2, found[e][:, k]) for e in ("spectral", "naive") for k, h2 in enumerate(H2)]
        for estimator, h2, own in [*sets, *((r, H2[COMPARED], found[r]) for r in RIVALS)]:
            cells = (scenarios.summary(cell, h2) for cell in own.swapaxes(0, 1))
            rows.append([name, h2, estimator, *cells])
    print_table(["genotypes, n / Me", "h2", "estimator", *ARCHITECTURES], rows)


def print_precision(results):
    rows = []
    for name, found in results.items():
        errors = np.array([_rmse(own) for own in _compared(found).values()])
        even, worst = (" / ".join(f"{e:.3f}" for e in own) for own in (errors[:, 0], errors.max(1)))
        gap = np.sqrt(np.mean(found["REML's gap"][1::2] ** 2))
        rows.append([name, even, worst, f"{gap:.2f}"])
    titles = [f"RMSE, {kind}: zeroest / REML / GREML-LDMS" for kind in ("even", "worst")]
    print_table(["genotypes, n / Me", *titles, "`reml_h2` by probes: RMS gap in SEs"], rows)


def print_calibration(results):
    """The worst bias is the one that goes furthest beyond two Monte Carlo errors."""
    rows = []
    for name, found in results.items():
        own, null = found["spectral"][:, :-1], found["spectral"][:, -1]
        cells = [
            (f"{architecture}, {h2}", own[:, k, j], h2)
            for k, h2 in enumerate(H2)
            for j, architecture in enumerate(ARCHITECTURES)
        ]
        covered = [(scenarios.coverage(values, h2), label) for label, values, h2 in cells]

        def excess(cell):
            errors = cell[1][..., 0] - cell[2]
            return (abs(errors.mean()) - 2 * scenarios.mean_error(errors)) / max(cell[2], 0.25)

        label, values, h2 = max(cells, key=excess)
        significant, above = own[..., 2] < 0.025, own[..., 0] > 1.96 * own[..., 1]
        rows.append(
            [
                name,
                f"{scenarios.summary(values, h2).split(',')[0]} ({label})",
                f"{np.mean([share for share, _ in covered]):.1%}",
                "{:.1%} ({})".format(*min(covered)),
                f"{np.mean(null[..., 2] < 0.05):.1%}",
                f"{np.mean(significant == above):.1%}",
            ]
        )
    titles = ["worst bias", "coverage", "least coverage", "null rejected", "p and interval agree"]
    print_table(["genotypes, n / Me", *titles], rows)


def draw(results, path):
    cells = {
        ("{}, n / Me = {}".format(*name.split()), architecture, method): charts.mean_and_sd(
            estimates[:, k, :, 0]
        )
        for name, found in results.items()
        for method, estimates in _compared(found).items()
        for k, architecture in enumerate(ARCHITECTURES)
    }
    charts.dot_chart(path, cells, "estimated h²: mean and SD", H2[COMPARED])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=DESIGNS, choices=DESIGNS)
    parser.add_argument("--cohorts", type=int, default=4, help=f"of {REPLICATES} replicates each")
    charts.add_figure_option(parser)
    add_cache_option(parser)
    options, results = parser.parse_args(), {}
    for name in options.only:
        coalescent.load(DESIGNS[name].population, options.cache)
        jobs = [(name, k, options.cache) for k in range(options.cohorts)]
        cohorts = cached_map(one_cohort, jobs, options)
        results[name] = {key: np.array([own[key] for own in cohorts]) for key in cohorts[0]}
    for table in (print_cells, print_precision, print_calibration):
        table(results)
    if options.figure:
        draw(results, options.figure)


if __name__ == "__main__":
    main()
