"""Making a study ready for --dominance."""

import logging
from dataclasses import replace

from zeroest_cli.errors import InputError
from zeroest_cli.genotypes.dominance import dominance_coded
from zeroest_cli.ledger import Ledger
from zeroest_cli.steps.load import Study
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.samples.breeding import SampleKind

logger = logging.getLogger(__name__)

INBREEDING_COVARIATE = "heterozygosity (for inbreeding)"
_FEWEST_VARIANTS = 10


def with_dominance(study: Study, mac: int | None, ledger: Ledger) -> Study:
    """Inbreeding becomes a covariate, as its depression would otherwise read as dominance."""
    if study.breeding.kind is SampleKind.LINES:
        raise InputError(
            "--dominance cannot be estimated in inbred or haploid lines, as it acts only in "
            f"heterozygotes, and {study.heterozygosity.mean():.1%} of these calls are "
            "heterozygous. Leave out --dominance, or analyse the lines' hybrids."
        )
    if study.groups.study.source.holds_dosages:
        raise InputError(
            "--dominance needs hard calls, as a dosage does not say how likely a heterozygote is. "
            "Add --hard-calls."
        )
    fewest = max(mac or 0, 1)
    shown = "all three genotypes" + f" at least {fewest} times (--mac)" * (fewest > 1)
    genotypes, variants, kurtosis = dominance_coded(study.groups.study, fewest)
    if len(variants) < _FEWEST_VARIANTS:
        raise InputError(
            f"--dominance needs autosomal variants that show {shown}, and only "
            f"{len(variants)} do, as in a backcross or a testcross. Dominance cannot be told from "
            "the additive effects there, so leave it out."
        )
    ledger.note(dominance_variants=len(variants))
    logger.info(
        f"Dominance uses the {len(variants):,} autosomal variants that show {shown}. "
        "Adjusting for inbreeding, by each sample's heterozygosity."
    )
    groups = replace(study.groups.take(variants), study=genotypes, held_out=None, kurtosis=kurtosis)
    covariates = [*study.covariates, Covariate(INBREEDING_COVARIATE, study.heterozygosity)]
    return replace(study, dominance=groups, covariates=covariates)
