"""Cohorts, traits and summaries for the validation benchmarks. The tests use them too."""

from __future__ import annotations

from pathlib import Path
from statistics import NormalDist

import numpy as np

from zeroest_cli.formats.genotypes.bed import MAGIC
from zeroest_cli.formats.genotypes.packed import pack_dosages
from zeroest_cli.simulation.effects import draw_effects, effect_sd

ARCHITECTURES = ["even", "common", "rare", "low-ld", "high-ld", "sparse"]
LEAST_LD = "least-ld"
BY_LD = ["even", "low-ld", "high-ld"]
_STEP = 1000


def write_plink(prefix, calls, chromosome, position, stem="S"):
    """`calls` is (variants, people), and anything but 0, 1 or 2 is missing."""
    Path(f"{prefix}.bed").write_bytes(MAGIC + pack_dosages(calls).tobytes())
    places = enumerate(zip(chromosome.tolist(), position.tolist(), strict=True))
    Path(f"{prefix}.bim").write_text("".join(f"{c} v{j} 0 {at} A G\n" for j, (c, at) in places))
    people = range(calls.shape[1])
    Path(f"{prefix}.fam").write_text("".join(f"{stem}{k} {stem}{k} 0 0 0 -9\n" for k in people))
    return str(prefix)


def read_plink(prefix):
    """As `write_plink` takes them, with -1 for missing. It keeps what zeroest would analyse."""
    people = len(Path(f"{prefix}.fam").read_text().splitlines())
    chromosome, position = np.loadtxt(f"{prefix}.bim", str, usecols=(0, 3)).T
    kept = (position.astype(float) >= 0) & ~np.isin(chromosome, ["23", "24", "25", "26", "X"])
    packed = np.fromfile(f"{prefix}.bed", np.uint8, offset=len(MAGIC)).reshape(len(position), -1)
    codes = np.stack([packed[kept] >> shift & 3 for shift in (0, 2, 4, 6)], axis=2)
    return np.array([2, -1, 1, 0], np.int8)[codes.reshape(len(codes), -1)[:, :people]]


def standardised(calls):
    """A missing call, which is negative, becomes the mean."""
    called = calls >= 0
    values, count = np.maximum(calls, 0).astype(np.float32), called.sum(axis=1, keepdims=True)
    count = np.maximum(count, 1).astype(np.float32)
    values -= values.sum(axis=1, keepdims=True) / count
    values *= called
    return values / np.maximum(np.sqrt(np.square(values).sum(axis=1, keepdims=True) / count), 1e-6)


def ld_scores(calls, reach=500):
    """Sums of squared correlations with the variants nearby, in 2,000 people."""
    calls, scores = calls[:, :2000], []
    for start in range(0, len(calls), reach):
        near = standardised(calls[max(start - reach, 0) : start + 2 * reach])
        squares = (standardised(calls[start : start + reach]) @ near.T / calls.shape[1]) ** 2
        scores.append((squares - 1 / calls.shape[1]).sum(axis=1))
    return np.concatenate(scores)


def effects_for(calls, architectures, replicates, rng, scores=None):
    """(variants, architectures x replicates) effects on the standardised variants."""
    frequency, scores = calls.mean(axis=1) / 2, ld_scores(calls) if scores is None else scores

    def spread(name):
        if name == LEAST_LD:
            return 1.0 * (scores <= np.quantile(scores, 0.05))
        if name == "human":
            return (frequency * (1 - frequency)) ** 0.3 * np.maximum(scores, 1) ** -0.175
        return effect_sd(name, frequency, lambda: scores)

    return np.hstack([draw_effects(name, spread(name), replicates, rng) for name in architectures])


def genetic_values(calls, effects):
    """(people, traits), each with variance exactly one in this population."""
    parts = range(0, len(calls), _STEP)
    values = sum(standardised(calls[a : a + _STEP]).T @ effects[a : a + _STEP] for a in parts)
    return values / values.std(axis=0)


def traits_from(genetic, h2, rng):
    """Traits of variance one net of three covariates, and those covariates."""
    covariates = rng.normal(size=(len(genetic), 3))
    noise = np.sqrt(1 - h2) * rng.normal(size=genetic.shape)
    return np.sqrt(h2) * genetic + noise + (covariates @ [0.5, -0.3, 0.2])[:, None], covariates


def by_estimator(rows, columns=("h2", "h2_se", "p")):
    """For each estimator, a (traits, columns) array."""
    found = {}
    for row in rows:
        found.setdefault(row.estimator, []).append([getattr(row, name) for name in columns])
    return {name: np.array(values) for name, values in found.items()}


def without_errors(h2):
    """A rival's estimates, in the layout of `by_estimator`."""
    return np.column_stack([h2.ravel(), np.full((h2.size, 2), np.nan)])


def mean_error(by_cohort):
    """The Monte Carlo error of the mean of (cohorts, replicates), which cohorts can add to."""
    within = by_cohort.std(ddof=1) / np.sqrt(by_cohort.size)
    between = (
        by_cohort.mean(axis=1).std(ddof=1) / np.sqrt(len(by_cohort)) if len(by_cohort) > 1 else 0
    )
    return max(within, between)


def coverage(found, truth):
    return float(np.mean(np.abs(found[..., 0] - truth) <= 1.96 * found[..., 1]))


def summary(found, truth):
    """Relative bias with its error, RMSE and coverage, for (cohorts, replicates, columns)."""
    errors = found[..., 0] - truth
    text = (
        f"{errors.mean() / truth:+.1%} ±{100 * mean_error(errors) / truth:.1f}, "
        f"{np.sqrt(np.mean(errors**2)):.3f}"
    )
    return text if np.isnan(found[..., 1]).all() else f"{text}, {coverage(found, truth):.0%}"


def write_cohort(folder, population, variants, samples, panel, rng):
    """A random study and panel. Returns the study's people, and the options that name the files."""
    people = rng.permutation(population.calls.shape[1])
    calls, places = (
        population.calls[variants],
        (population.chromosome[variants], population.position[variants]),
    )
    study, others = people[:samples], people[samples : samples + panel]
    files = {"bfile": write_plink(f"{folder}/study", calls.take(study, axis=1), *places)}
    if panel:
        files["ref_bfile"] = write_plink(
            f"{folder}/panel", calls.take(others, axis=1), *places, "R"
        )
    return study, files | {"threads": 1}


def values_by_piece(calls, pieces, replicates, rng):
    """(replicates, pieces, people): what each piece of a genome adds to its genetic value."""
    parts = np.array_split(calls, pieces)
    values = [
        rng.standard_normal((replicates, len(part)), "f") @ standardised(part) for part in parts
    ]
    return np.stack(values, axis=1)


def ascertained(calls, values, h2, covariate_share, prevalence, samples, rng, case_share=0.5):
    """Cases and controls from an endless population: their calls, status and covariate.

    A person takes each piece of the genome from a random member of `calls`.
    """
    pieces = len(values)
    parts = np.array_split(calls, pieces)
    values *= np.sqrt(h2 / values.var(axis=1).sum())
    screened = int(0.7 * samples / prevalence) + samples
    donors = rng.integers(0, calls.shape[1], (pieces, screened))
    covariate, noise = rng.normal(size=(2, screened))
    liability = np.take_along_axis(values, donors, axis=1).sum(axis=0)
    liability += np.sqrt(covariate_share) * covariate + np.sqrt(1 - h2 - covariate_share) * noise
    ill = liability > NormalDist().inv_cdf(1 - prevalence)
    cases = round(case_share * samples)
    chosen = np.r_[np.flatnonzero(ill)[:cases], np.flatnonzero(~ill)[: samples - cases]]
    own = [part.take(donor[chosen], axis=1) for part, donor in zip(parts, donors, strict=True)]
    return np.concatenate(own), ill[chosen].astype(float), covariate[chosen]
