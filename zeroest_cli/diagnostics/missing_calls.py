"""How many calls are missing, in what pattern, and what that does to h2."""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.groups import differing_traits
from zeroest_cli.errors import listed
from zeroest_cli.genotypes.moments import Moments
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.ledger import Findings
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.traits import Trait
from zeroest_cli.study.samples.call_blocks import CallBlocks

MANY_MISSING, _MANY_UNCERTAIN = 0.05, 0.01
# How far the correction for calls missing at random has been validated, with weights and without.
_CORRECTED_WITH_WEIGHTS, _CORRECTED = 0.3, 0.1
_BLOCKS_WARNED, _BLOCKS_UNFIT = 0.02, 0.05
_BATCH_UNFIT = 0.02


def missing_rates(imputation_variance: Array) -> Array:
    return imputation_variance / (1 + imputation_variance)


def missing_remedy(by_variant: Array, by_sample: Array | None = None) -> str:
    """A filter is offered only if it would leave much of the data."""
    remedy = "impute them"
    for flag, rates, noun, least in (
        ("geno", by_variant, "variants", 0.25),
        ("mind", by_sample, "samples", 0.5),
    ):
        if rates is not None and least <= np.mean(kept := rates <= MANY_MISSING) < 1:
            remedy += (
                f", or give --{flag} {MANY_MISSING}, which keeps {kept.mean():.0%} of the {noun}"
            )
    return remedy


def check_uncertain_calls(moments: Moments) -> Findings:
    """For hard calls from a file with dosages."""
    findings = Findings()
    if (rate := float(moments.missing.mean()) / moments.samples) > _MANY_UNCERTAIN:
        findings.warn(
            "uncertain_calls",
            f"Under --hard-calls, {rate:.1%} of the calls are missing, as those of uncertain "
            "dosages are. They are not missing at random, which biases h2. Leave out --hard-calls.",
            caution="Its hard calls lack the uncertain genotypes, so leave out --hard-calls."
            * (rate > MANY_MISSING),
        )
    return findings


def check_missing_calls(by_variant: Array, by_sample: Array, ld: LdMode) -> Findings:
    findings = Findings({"missing_rate": (rate := float(by_variant.mean()))})
    if rate > MANY_MISSING:
        remedy = missing_remedy(by_variant, by_sample)
        corrected = _CORRECTED_WITH_WEIGHTS if ld.has_weights else _CORRECTED
        findings.warn(
            "many_missing_calls",
            f"{rate:.1%} of the calls are missing. Above {MANY_MISSING:.0%} the correction for "
            f"them is approximate, and h2 may be biased. To be safe, {remedy}.",
            caution=f"Too many calls are missing, so {remedy}." * (rate > corrected),
        )
    return findings


def check_call_blocks(
    blocks: CallBlocks, by_variant: Array, traits: Sequence[Trait], covariates: Sequence[Covariate]
) -> Findings:
    findings = Findings({"call_blocks": blocks.count, "missing_in_blocks": blocks.share})
    if blocks.share > _BLOCKS_WARNED:
        remedy = missing_remedy(by_variant)
        findings.warn(
            "missing_in_blocks",
            f"{blocks.share:.0%} of the calls are missing in blocks: {blocks.count} groups of "
            "samples each lack their own variants, as in merged arrays and family designs. The "
            "correction is for calls that are missing at random, so h2 runs low: by up to about "
            f"{blocks.share:.0%} of itself, and more if the groups differ in the trait. To mend "
            f"that, {remedy}.",
            caution=f"Calls that are missing in blocks lower h2, so {remedy}."
            * (blocks.share > _BLOCKS_UNFIT),
        )
    if shares := dict(differing_traits(traits, covariates, blocks.labels)):
        findings.warn(
            "batch_effect",
            f"The {blocks.count} groups of samples that miss different variants also differ in "
            f"{listed(shares)}, by up to {max(shares.values()):.0%} of the variance. Such a "
            "difference between batches or families can pass for genes, or for noise. Give the "
            "batch or family as a categorical covariate. After a run with --out PREFIX, "
            "--catcovar PREFIX.samples.tsv does that.",
            next(iter(shares)) if len(shares) == 1 else None,
            "The trait differs between batches of genotypes, so give the batch as a covariate.",
            lambda row: shares.get(row.trait, 0) > _BATCH_UNFIT,
        )
    return findings
