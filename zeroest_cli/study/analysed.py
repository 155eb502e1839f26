"""From every sample and variant that was read to those that are analysed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.moments import (
    CountedGenotypes,
    count_samples,
    count_variants,
    count_variants_and_samples,
)
from zeroest_cli.genotypes.source import Source
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import Filters
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.filters import (
    Sieve,
    drop_poorly_called,
    drop_uninformative,
    exceeds,
    filter_by_moments,
)
from zeroest_cli.study.phenotypes import usable
from zeroest_cli.study.phenotypes.traits import Trait
from zeroest_cli.study.phenotypes.usable import Phenotypes
from zeroest_cli.study.samples import rel_cutoff


@dataclass(frozen=True)
class Analysed:
    """`everyone` is each sample that passed the filters, and `study` those with a trait."""

    cohort: Cohort
    everyone: CountedGenotypes
    study: CountedGenotypes
    indices: Array  # Of the study, among the cohort's samples.
    unphenotyped: Array
    called: Array  # All who passed the filters on calls, which --rel-cutoff is not one of.
    traits: list[Trait]
    missing_rate: Array
    heterozygosity: Array
    unfiltered: CountedGenotypes  # The study before --geno, which hides the traces of batches.
    kept: Array  # The indices of the analysed variants among those.
    kinship_terms: int  # Samples^2 x variants, if --rel-cutoff compared them.

    def take(self, variants: Array) -> Self:
        cohort, everyone = self.cohort.take_variants(variants), self.everyone.take(variants)
        study, kept = self.study.take(variants), self.kept[variants]
        return replace(self, cohort=cohort, everyone=everyone, study=study, kept=kept)


def _sample_rates(source: Source, counts: Array, engine: Engine) -> tuple[Array, Array]:
    """Of missing calls, and of heterozygous ones off X, where males have none."""
    on_x = np.zeros(source.variants, bool) if source.on_x is None else source.on_x
    off_x = counts
    if on_x.any():
        off_x = counts - count_samples(source.take_variants(on_x), engine, "Checking samples on X")
    missing, heterozygous = off_x
    called = np.maximum(np.count_nonzero(~on_x) - missing, 1)
    return counts[0] / source.variants, heterozygous / called


def _groups(genotyped: Array, analysed: Array) -> list[Array]:
    """All the genotyped samples, and those of them that are analysed."""
    return [np.arange(np.count_nonzero(genotyped)), np.flatnonzero(analysed[genotyped])]


def apply_filters(
    cohort: Cohort,
    samples: Sieve,
    read: Phenotypes,
    limits: Filters,
    ld: LdMode,
    is_kinship_rough: Callable[[int], bool],
    engine: Engine,
    ledger: Ledger,
) -> Analysed:
    """The filters that need the calls: --mind, --geno, --maf, --mac, --rel-cutoff, in order.

    `is_kinship_rough` gives the plan's choice for a number of `kinship_terms`.
    """
    if limits.rel_cutoff is not None:
        rel_cutoff.require_few_enough(
            int((samples.kept & usable.with_any_value(read.traits)).sum())
        )
    missing_rate, heterozygosity = rates = np.zeros((2, len(cohort.samples)))
    # Mostly no sample fails on its calls, so the alleles are counted in the same pass.
    listed, source = samples.kept, cohort.source.take_samples(samples.indices)
    expected = listed & usable.with_any_value(read.traits)
    for covariate in read.required:
        expected &= ~np.isnan(covariate.values)
    counted, sample_counts = count_variants_and_samples(
        source, _groups(listed, expected), engine, "Counting alleles"
    )
    rates[:, listed] = _sample_rates(source, sample_counts, engine)
    if limits.mind is not None:
        samples.drop(exceeds(missing_rate, limits.mind), "missing calls above --mind")
    samples.drop(missing_rate == 1, "no calls")

    def count(genotyped: Array) -> list[CountedGenotypes]:
        if np.array_equal(genotyped, listed) and np.array_equal(samples.kept, expected):
            return counted
        source = cohort.source.take_samples(np.flatnonzero(genotyped))
        return count_variants(source, _groups(genotyped, samples.kept), engine, "Counting alleles")

    genotyped = called = samples.kept
    traits, redundant = usable.usable_traits(read, genotyped, ledger)
    usable.warn_of_sparse_covariates(read, genotyped, ledger)
    samples.drop(~usable.with_any_value(read.traits), "no trait value")
    for covariate in read.required:
        samples.drop(np.isnan(covariate.values), f"missing covariate {covariate.name}")
    samples.drop(~usable.with_any_value(traits), "values only for skipped traits")
    everyone, study = count(genotyped)
    variants = Sieve(np.ones(len(cohort.variants), bool), ledger.flow("variants"), cohort.name)
    filter_by_moments(variants, everyone.moments, limits.geno, limits.maf)
    drop_uninformative(variants, study, limits.mac)
    if ld.whitens and limits.geno is None:
        drop_poorly_called(variants, study.moments, ledger)

    kinship_terms = 0
    if limits.rel_cutoff is not None:
        compared = study.take(variants.indices)
        kinship_terms = compared.source.samples**2 * compared.source.variants
        rough = is_kinship_rough(kinship_terms)
        pairs, chance_level = rel_cutoff.related_pairs(compared, limits.rel_cutoff, rough, engine)
        related = np.zeros_like(genotyped)
        related[samples.indices] = rel_cutoff.samples_to_drop(pairs, len(samples.indices))
        ledger.add(
            rel_cutoff.check_cutoff(limits.rel_cutoff, chance_level, related[samples.indices])
        )
        samples.drop(related, "related above --rel-cutoff")
        genotyped = genotyped & ~related
        traits, redundant = usable.usable_traits(replace(read, traits=traits), genotyped, ledger)
        samples.drop(~usable.with_any_value(traits), "values only for skipped traits")
        everyone, study = count(genotyped)
        drop_uninformative(variants, study, limits.mac)

    usable.warn_of_redundant(redundant, ledger)
    indices, unphenotyped = samples.indices, np.flatnonzero(genotyped & ~samples.kept)
    on_all_variants = Analysed(
        cohort,
        everyone,
        study,
        indices,
        unphenotyped,
        np.flatnonzero(called),
        traits,
        missing_rate[indices],
        heterozygosity[indices],
        unfiltered=study,
        kept=np.arange(len(cohort.variants)),
        kinship_terms=kinship_terms,
    )
    return on_all_variants.take(variants.indices)
