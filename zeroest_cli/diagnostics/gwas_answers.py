"""What the fit itself shows: confounding, very large loci, the MHC and shared samples."""

from collections.abc import Callable, Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import shown
from zeroest_cli.estimators.sumstats.heritability import Scores
from zeroest_cli.estimators.sumstats.intercept import CLEARLY, Intercept
from zeroest_cli.ledger import Findings
from zeroest_cli.results import SumstatsCorrelationRow, SumstatsRow
from zeroest_cli.study.gwas.trait import Gwas

# A huge GWAS knows its intercept so well that a gap can be clear, and yet move h2 by nothing.
_NEGLIGIBLE = 0.03
_FEW_SHARED = 0.5
# A very large locus passes LDAK's share of the variance, and far more than its LD would give it.
_OF_VARIANCE, _CHI_SQUARE, _TIMES_EXPECTED = 0.01, 80, 15


def check_intercept(
    row: SumstatsRow, given: Intercept, assumed: float, per_unit: float, is_free: bool
) -> Findings:
    """One unit of intercept adds `per_unit` to h2. A free one is compared with the `assumed`."""
    findings, name, near = Findings(), shown(row.trait), given.contrasted
    matters = abs(row.intercept - assumed) * per_unit > _NEGLIGIBLE * abs(row.h2)
    uneven = given.is_architecture(assumed)
    if not given.scores_allow(assumed) and matters and (is_free or not uneven):
        causes = (
            "Stratification or relatives raise it, and so do effects that crowd into low LD"
            if row.intercept > assumed
            else "Genomic control lowers it, and so do effects that crowd into high LD"
        )
        remedy = (
            "Neighbouring z-scores point to the latter, so leave out --intercept free."
            if uneven
            else "A free intercept allows for the former, and is misled by the latter. Adjust the "
            "GWAS for ancestry, with no relatives and no genomic control; or report h2 both ways."
        )
        findings.warn(
            "intercept",
            f"Trait {name} has an intercept of {row.intercept:.3f} ({row.intercept_se:.3f}), not "
            f"{assumed:g}. {causes}. {remedy}",
            row.trait,
            "The intercept is off, so h2 may be too. See the figures with it fixed and free.",
        )
    elif near is not None and near[0] > assumed and not given.contrasts_allow(assumed):
        findings.warn(
            "neighbours_differ",
            f"Trait {name}: neighbouring z-scores differ more than the panel's LD allows, as "
            f"with an intercept of {near[0]:.2f}. Imputation and meta-analysis do "
            "this, with little harm. So do stratification, a foreign panel and flipped "
            "alleles. Check that the GWAS was adjusted for ancestry, and that the panel fits.",
            row.trait,
        )
    return findings


def check_loci(
    row: SumstatsRow, scores: Scores, ld_scores: Array, name: Callable[[int], str]
) -> Findings:
    findings, squares = Findings(), scores.x**2
    large = squares > np.maximum(_CHI_SQUARE, _TIMES_EXPECTED * scores.expected(ld_scores))
    lead = int(np.argmax(shares := large * squares / scores.n))
    if (explained := shares[lead]) > _OF_VARIANCE:
        findings.warn(
            "large_locus",
            f"Trait {shown(row.trait)} has a very large locus: {name(lead)} alone explains "
            f"{explained:.1%} of its variance. It is counted in h2, and rests on the panel's LD "
            "at that one place. For the rest of the genome, --exclude a megabase on each side.",
            row.trait,
        )
    return findings


def check_mhc(row: SumstatsRow, mhc: float | None) -> Findings:
    """`mhc` is the h2 there, if it was analysed."""
    findings = Findings()
    if mhc is not None:
        findings.warn(
            "mhc",
            f"Trait {shown(row.trait)}: if these are people, the MHC is included, and adds "
            f"{mhc:.3f} to h2. No panel shows its LD well, and LDSC leaves it out. Give "
            "--exclude-mhc to do so too, and say that h2 then lacks it.",
            row.trait,
        )
    return findings


def check_signs(pair: Sequence[Gwas], shared: int) -> Findings:
    findings = Findings()
    if shared < _FEW_SHARED * min(len(gwas.indices) for gwas in pair):
        findings.warn(
            "few_signs_shared",
            f"{pair[0].file.table.path} and {pair[1].file.table.path} share only {shared:,} "
            "variants whose signs are known, so their rg is of those alone, if any. Give files "
            "with the same variants, an effect allele and a signed effect; see --columns.",
        )
    return findings


def check_shared_samples(row: SumstatsCorrelationRow, fixed: float | None) -> Findings:
    """The caller marks the pair. No trait's own row is in doubt."""
    findings = Findings()
    if fixed is not None and abs(row.intercept - fixed) > CLEARLY * row.intercept_se:
        findings.warn(
            "shared_samples",
            f"Traits {shown(row.trait1)} and {shown(row.trait2)} have a cross intercept of "
            f"{row.intercept:.3f} ({row.intercept_se:.3f}), not the {fixed:g} that was given. "
            "They seem to share samples or confounding, which then counts as genetic. Leave out "
            "--cross-intercept.",
            caution="The cross intercept is not the given one, so leave out --cross-intercept.",
            rows=lambda _: False,
        )
    return findings
