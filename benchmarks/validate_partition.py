"""Bias, coverage and false enrichments of `zeroest partition`, beside GENIE's model.

python -m benchmarks.validate_partition [--only array dense] [--cells]
python -m benchmarks.validate_partition --study PREFIX PHENO    random categories on real traits
"""

from __future__ import annotations

import argparse
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks import charts, classical, coalescent, scenarios
from benchmarks.harness import add_cache_option, cached_map, print_table
from benchmarks.scenarios import BY_LD
from zeroest_cli import estimate_partition
from zeroest_cli.simulation.effects import draw_effects, effect_sd

H2, REPLICATES = 0.5, 100
# The population, its samples and its variants.
DESIGNS = {
    "array": ("array", 2000, 8000),
    "dense": ("dense", 2000, None),
    "wide": ("wide", 6000, None),
}
CATEGORIES = ("genes", "low_ld", "small")
# What being in each category multiplies a variant's variance by. None makes it average.
ENRICHMENTS = {"none": None, "through LD alone": (1, 1, 1), "true": (4, 2, 10)}
CASES = [*product(BY_LD, ENRICHMENTS), ("sparse", "through LD alone")]
COLUMNS = ("share_h2", "share_h2_se", "p", "h2", "h2_se", "coefficient", "coefficient_se")


def draw_categories(scores, rng):
    """(3, variants): a fifth in segments of 40, a fifth mostly below the median LD, and 2%."""
    count = len(scores)
    genes = np.repeat(rng.permutation(-(-count // 40)) % 5 == 0, 40)[:count]
    low_ld = rng.random(count) < np.where(scores < np.median(scores), 0.35, 0.05)
    return np.array([genes, low_ld, rng.permutation(count) < 0.02 * count])


def variances_for(architecture, factors, categories, scores):
    variances = effect_sd(architecture, scores, lambda: scores) ** 2
    if factors:
        return variances * np.prod(np.array(factors)[:, None] ** categories, axis=0)
    for own in [*categories] * 50:
        if variances[own].any():
            variances[own] *= variances[~own].mean() / variances[own].mean()
    return variances


def write_annotations(path, names, columns):
    np.savetxt(path, np.transpose(columns), "%g", header=" ".join(names), comments="")
    return str(path)


def by_category(result, columns=COLUMNS):
    """(traits, categories, columns)."""
    found = np.array([[getattr(row, name) for name in columns] for row in result.partition])
    return found.reshape(len(result.traits), -1, len(columns))


def one_cohort(job):
    """Each array starts (case, replicate, category)."""
    name, cohort, cache = job
    (source, samples, count), rng = DESIGNS[name], np.random.default_rng([cohort, *name.encode()])
    population, chosen = coalescent.load(source, cache), slice(count)
    calls = population.calls[chosen]
    scores = scenarios.ld_scores(calls)
    categories = draw_categories(scores, rng)
    variances = [variances_for(a, ENRICHMENTS[e], categories, scores) for a, e in CASES]
    drawn = zip(CASES, variances, strict=True)
    effects = np.hstack([draw_effects(a, np.sqrt(own), REPLICATES, rng) for (a, _), own in drawn])
    with tempfile.TemporaryDirectory() as folder:
        study, files = scenarios.write_cohort(folder, population, chosen, samples, 0, rng)
        genetic = scenarios.genetic_values(calls, effects)[study]
        traits, covariates = scenarios.traits_from(genetic, H2, rng)
        annot = write_annotations(f"{folder}/annot", CATEGORIES, categories)
        result = estimate_partition(
            pheno=traits, covar=covariates, annot=annot, estimator="spectral", seed=cohort, **files
        )
    shape = len(CASES), REPLICATES, len(CATEGORIES)
    rival = classical.haseman_elston_shares(calls[:, study], categories, traits, covariates)
    truth = np.array([[categories @ own / own.sum()] * REPLICATES for own in variances])
    # With ten causal variants, a share is that of the effects which they happen to have.
    squares = effects[:, -REPLICATES:] ** 2
    truth[-1] = (categories @ squares / squares.sum(axis=0)).T
    return {
        "zeroest": by_category(result).reshape(*shape, -1),
        "GENIE": rival.reshape(shape),
        "truth": truth,
    }


def _bias(errors):
    return f"{errors.mean():+z.3f} ±{scenarios.mean_error(errors):.3f}"


def print_cells(results):
    rows = []
    for (name, found), k, c in product(results.items(), range(len(CASES)), range(len(CATEGORIES))):
        own, rival, truth = (found[key][:, k, :, c] for key in ("zeroest", "GENIE", "truth"))
        errors = own[..., 0] - truth
        rows.append(
            [
                name,
                *CASES[k],
                CATEGORIES[c],
                f"{truth.mean():.2f}",
                f"{_bias(errors)}, {errors.std():.3f}, {own[..., 1].mean():.3f}",
                f"{_bias(rival - truth)}, {np.std(rival - truth):.3f}",
                f"{scenarios.coverage(own, truth):.1%}",
                f"{scenarios.coverage(own[..., 3:], H2 * truth):.1%}",
                f"{np.mean(own[..., 2] < 0.05):.1%}",
                f"{1 - scenarios.coverage(own[..., 5:], 0):.1%}",
            ]
        )
    titles = ["true share", "bias, SD, mean SE", "GENIE's model: bias, SD", "coverage", "of h2"]
    header = ["genotypes", "effects", "enrichment", "category", *titles]
    print_table([*header, "p < 0.05", "coefficient not 0"], rows)


def _worst(errors):
    """Of (cohort, cell, replicate, category): the bias furthest beyond two Monte Carlo errors."""
    cells = [errors[:, k, :, c] for k, c in np.ndindex(errors.shape[1], errors.shape[3])]
    return _bias(max(cells, key=lambda own: abs(own.mean()) - 2 * scenarios.mean_error(own)))


def print_summary(results):
    rows = []
    for (name, found), effects in product(results.items(), [*BY_LD, "sparse"]):
        chosen = [k for k, case in enumerate(CASES) if case[0] == effects]
        own, rival, truth = (found[key][:, chosen] for key in ("zeroest", "GENIE", "truth"))
        errors = own[..., 0] - truth, rival - truth
        covered = np.mean(np.abs(errors[0]) <= 1.96 * own[..., 1], axis=(0, 2))
        false = ["", ""]
        if effects != "sparse":
            false = np.mean(own[:, 0, ..., 2] < 0.05), 1 - scenarios.coverage(own[:, 1, ..., 5:], 0)
            false = [f"{rate:.1%}" for rate in false]
        rmse = " / ".join(f"{np.sqrt(np.mean(each**2)):.3f}" for each in errors)
        span = f"{covered.min():.1%} to {covered.max():.1%}"
        rows.append([name, effects, *map(_worst, errors), rmse, span, *false])
    titles = ["worst bias", "GENIE's model", "RMSE: zeroest / GENIE's", "coverage"]
    print_table(["genotypes", "effects", *titles, "false enrichments", "false coefficients"], rows)


def draw(results, path):
    """The cases in which the categories are truly enriched."""
    cells = {}
    for (name, found), effects in product(results.items(), BY_LD):
        k = CASES.index((effects, "true"))
        shares = {"zeroest": found["zeroest"][:, k, ..., 0], "GENIE's model": found["GENIE"][:, k]}
        for (c, category), method in product(enumerate(CATEGORIES), shares):
            errors = shares[method][..., c] - found["truth"][:, k, :, c]
            cells[f"{effects} effects", f"{name}: {category}", method] = charts.mean_and_sd(errors)
    charts.dot_chart(path, cells, "error of the share of h²: mean and SD", 0)


def print_random_categories(prefix, pheno, draws=8):
    """Each draw has its own traits. Three categories are scattered, and three in segments of 20."""
    rng, found = np.random.default_rng(1), []
    count = len(Path(f"{prefix}.bim").read_text().splitlines())
    names = Path(pheno).read_text().partition("\n")[0].split()[2:]
    for k in range(min(draws, len(names))):
        scattered, segments = rng.random((2, 3, count)) < 0.2
        categories = np.r_[scattered, np.repeat(segments, 20, axis=1)[:, :count]]
        with tempfile.TemporaryDirectory() as folder:
            options = {"annot": write_annotations(f"{folder}/annot", "abcdef", categories)}
            options |= {"pheno_name": names[k::draws], "estimator": "spectral"}
            found += list(by_category(estimate_partition(prefix, pheno, **options))[..., 2])
    rates = (f"{np.mean(own < 0.05):.1%} of {own.size}" for own in np.hsplit(np.array(found), 2))
    print_table(["study", "p < 0.05: scattered", "in segments"], [[Path(prefix).name, *rates]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=DESIGNS, choices=DESIGNS)
    parser.add_argument("--cohorts", type=int, default=8, help=f"of {REPLICATES} replicates each")
    parser.add_argument("--cells", action="store_true", help="also print every cell")
    parser.add_argument("--study", nargs=2, action="append", metavar=("PREFIX", "PHENO"))
    charts.add_figure_option(parser)
    add_cache_option(parser)
    options, results = parser.parse_args(), {}
    if options.study:
        for study in options.study:
            print_random_categories(*study)
        return
    for name in options.only:
        coalescent.load(DESIGNS[name][0], options.cache)
        jobs = [(name, k, options.cache) for k in range(options.cohorts)]
        cohorts = cached_map(one_cohort, jobs, options)
        results[name] = {key: np.array([own[key] for own in cohorts]) for key in cohorts[0]}
    if options.cells:
        print_cells(results)
    print_summary(results)
    if options.figure:
        draw(results, options.figure)


if __name__ == "__main__":
    main()
