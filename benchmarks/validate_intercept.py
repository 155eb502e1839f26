"""Clean, stratified and genomically controlled GWAS, with no flag, beside LD score regression.

python -m benchmarks.validate_intercept
"""

from __future__ import annotations

import argparse
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from scipy import sparse, stats

from benchmarks import charts, classical, coalescent, scenarios
from benchmarks.gwas import analyse
from benchmarks.harness import add_cache_option, cached_map, print_table

SAMPLES, PANEL, H2, REPLICATES, COHORTS = 26_000, 500, 0.5, 10, 5
MIGRANTS, SHIFT = 520, 0.45
ARCHITECTURES = ["even", "low-ld", "high-ld", "human"]
KINDS = ["clean", "stratified", "controlled", "stratified by chance"]
NATIVES = coalescent.LONG_SIZE


class People:
    """Each takes every chromosome from a random member of the population, so none run out."""

    def __init__(self, population, rng, count, migrants=0):
        self.calls, members = population.calls, population.calls.shape[1]
        self.chromosomes = [population.chromosome == c for c in np.unique(population.chromosome)]
        self.is_migrant = np.arange(count) < migrants
        low, high = np.where(self.is_migrant, [[NATIVES], [members]], [[0], [NATIVES]])
        self.donors = rng.integers(low, high, (len(self.chromosomes), count))

    def genotypes(self):
        pairs = zip(self.chromosomes, self.donors, strict=True)
        return np.vstack([self.calls[variants].take(donors, axis=1) for variants, donors in pairs])

    def genetic_values(self, by_chromosome):
        pairs = zip(by_chromosome, self.donors, strict=True)
        return sum(values[donors] for values, donors in pairs)

    def z_scores(self, traits):
        """(traits, variants) t statistics of least squares, from sums over each donor's takers."""
        count, members = len(traits), self.calls.shape[1]
        y, correlations = stats.zscore(traits).astype(np.float32), []
        for variants, donors in zip(self.chromosomes, self.donors, strict=True):
            takers = sparse.csr_array((np.ones(count, "f"), (donors, np.arange(count))))
            takers.resize(members, count)
            x, shares = self.calls[variants].astype(np.float32), takers.sum(axis=1) / count
            x -= (x @ shares)[:, None]
            correlations.append(x @ (takers @ y) / count / np.sqrt(x**2 @ shares)[:, None])
        r = np.vstack(correlations).T
        return r * np.sqrt((count - 2) / (1 - r**2))


def values_by_chromosome(population, rng):
    """(chromosomes, members, traits). Among the natives their variances add up to H2."""
    natives = population.calls[:, :NATIVES]
    effects = scenarios.effects_for(natives, ARCHITECTURES, REPLICATES, rng)
    values = []
    for chromosome in np.unique(population.chromosome):
        variants = population.chromosome == chromosome
        x = population.calls[variants].astype(np.float32)
        values.append(x.T @ (effects[variants] / x[:, :NATIVES].std(axis=1, keepdims=True)))
    values = np.array(values)
    return values * np.sqrt(H2 / values[:, :NATIVES].var(axis=1).sum(axis=0))


def gwas_of_each_kind(population, rng):
    """(kinds, traits, variants) z-scores."""
    values = values_by_chromosome(population, rng)
    clean, mixed = People(population, rng, SAMPLES), People(population, rng, SAMPLES, MIGRANTS)
    noise = np.sqrt(1 - H2) * rng.normal(size=(2, SAMPLES, values.shape[2]))
    z = clean.z_scores(clean.genetic_values(values) + noise[0])
    lambda_gc = np.median(z**2, axis=1, keepdims=True) / stats.chi2.median(1)

    # The migrants' genes move their mean by chance, which the stratified GWAS has taken out.
    traits, migrant = mixed.genetic_values(values) + noise[1], mixed.is_migrant
    by_genes = traits[migrant].mean(axis=0) - traits[~migrant].mean(axis=0)
    stratified = mixed.z_scores(traits + np.outer(migrant, SHIFT - by_genes))
    by_chance = mixed.z_scores(traits + SHIFT * migrant[:, None])
    return np.array([z, stratified, z / np.sqrt(lambda_gc), by_chance])


def write_gwas(path, z, signed):
    header = "SNP A1 A2 Z" if signed else "SNP A1 A2 CHISQ"
    rows = (f"v{j} A G {x:.4f}\n" for j, x in enumerate((z if signed else z**2).tolist()))
    Path(path).write_text(f"{header}\n{''.join(rows)}")
    return path


def cohort_estimates(job):
    """For each column's name, a (kinds, architectures, replicates) array."""
    cohort, cache = job
    population, rng = coalescent.load("long", cache), np.random.default_rng(cohort)
    places, columns = (population.chromosome, population.position), {}
    all_z, calls = gwas_of_each_kind(population, rng), People(population, rng, PANEL).genotypes()
    z = all_z.reshape(-1, all_z.shape[2])
    with tempfile.TemporaryDirectory() as folder:
        panel = scenarios.write_plink(f"{folder}/panel", calls, *places)
        for prefix, signed in (("", True), ("unsigned_", False)):
            files = [write_gwas(f"{folder}/{k}", trait, signed) for k, trait in enumerate(z)]
            rows = analyse(files, panel, n=SAMPLES).rows
            for name in ("h2", "h2_se", "h2_fixed", "intercept", "mean_chi_square"):
                columns[prefix + name] = [getattr(row, name) for row in rows]
            columns[f"{prefix}estimated"] = [row.intercept_used != 1 for row in rows]
            columns[f"{prefix}marked"] = [bool(row.caution) for row in rows]
    scores = classical.window_ld_scores(scenarios.standardised(calls), *places)
    columns["ldsc"] = [classical.ld_score_regression(x**2, SAMPLES, scores)[1] for x in z]
    shape = len(KINDS), len(ARCHITECTURES), REPLICATES
    return {name: np.reshape(values, shape) for name, values in columns.items()}


def table_row(cohorts, kind, architecture):
    def column(name):
        return np.array([cohort[name][kind, architecture] for cohort in cohorts], float)

    def summary(name, error=None):
        errors = column(error) if error else np.nan * column(name)
        return scenarios.summary(np.stack([column(name), errors], axis=-1), H2)

    return [
        KINDS[kind],
        ARCHITECTURES[architecture],
        *(f"{column(name).mean():.2f}" for name in ("mean_chi_square", "intercept")),
        f"{column('estimated').mean():.0%}",
        f"{column('marked').mean():.0%}",
        summary("h2", "h2_se"),
        summary("h2_fixed"),
        summary("ldsc"),
        summary("unsigned_h2", "unsigned_h2_se"),
        f"{column('unsigned_marked').mean():.0%}",
    ]


def draw(cohorts, path):
    methods = {"h2": "zeroest", "ldsc": "LDSC, free intercept", "unsigned_h2": "zeroest, no signs"}
    cells = {
        (kind, effects, method): charts.mean_and_sd(np.array([c[column][k, j] for c in cohorts]))
        for k, kind in enumerate(KINDS)
        for j, effects in enumerate(ARCHITECTURES)
        for column, method in methods.items()
    }
    charts.dot_chart(path, cells, "estimated h²: mean and SD", H2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    charts.add_figure_option(parser)
    add_cache_option(parser)
    options = parser.parse_args()
    coalescent.load("long", options.cache)
    cohorts = cached_map(cohort_estimates, [(k, options.cache) for k in range(COHORTS)], options)
    header = ["GWAS", "effects", "mean chi2", "intercept", "estimate used", "marked", "zeroest"]
    header += ["at 1", "LDSC, free", "zeroest with no signs", "marked"]
    cells = product(range(len(KINDS)), range(len(ARCHITECTURES)))
    print_table(header, [table_row(cohorts, *cell) for cell in cells])
    if options.figure:
        draw(cohorts, options.figure)


if __name__ == "__main__":
    main()
