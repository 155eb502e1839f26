"""What a file of summary statistics shows by itself, and how much of it the panel has."""

import numpy as np

from zeroest_cli.errors import shown
from zeroest_cli.formats.sumstats.programs import BOLT_MIXED
from zeroest_cli.ledger import Findings
from zeroest_cli.study.gwas.trait import Gwas

# Of chi-squares, and of rows. Rounding p to two digits stays well inside both.
_RATIO_APART, _SHARE_APART = 0.02, 0.01
_UNEVEN_N = 2 / 3
_HALF = 0.5
# So many tag nearly all the common variation of people.
_ENOUGH_VARIANTS = 500_000


def check_file(gwas: Gwas) -> Findings:
    findings, table, name = Findings(), gwas.file.table, gwas.name
    if table.program.mixed_model:
        findings.warn(
            "mixed_model",
            f"{table.path}: {table.program.name}'s statistics come from a mixed model, and can act "
            "as if N were larger (BOLT-LMM, regenie) or smaller (SAIGE, or with relatives). h2 "
            "goes as 1 / N, so it may be off by tens of percent. Prefer a plain regression in "
            "unrelated people, or give the effective N with --n.",
            name,
            "BOLT-LMM's mixed model inflates h2, so run it with --verboseStats for a plain test."
            * (table.program == BOLT_MIXED),
        )
    if (agreement := gwas.agreement) and (
        abs(agreement.ratio - 1) > _RATIO_APART or agreement.share_apart > _SHARE_APART
    ):
        findings.warn(
            "z_p_mismatch",
            f"{table.path}: z and p disagree in {agreement.share_apart:.0%} of the rows, and p "
            f"implies chi-squares {agreement.ratio:.3g} times as large. z was used. A column may "
            "be mislabelled, from another model, or changed by genomic control. Choose with "
            "--columns.",
            name,
            "Its z and p disagree, so check which columns are right.",
        )
    # Of normal scores of any variance, 5% are under a tenth of the median, and 16% under 0.3.
    size = np.abs(gwas.z)
    if np.mean(size <= np.median(size) * (0.1 if len(size) > 200 else 0.3)) < 0.005:
        findings.warn(
            "top_hits_only",
            f"{table.path}: almost no z is near zero, so it seems to hold only the strongest "
            "associations. h2 needs every variant that was tested. Give the whole results.",
            name,
            "The file seems to hold only top hits, so give the whole results.",
        )
    low, high = np.quantile(gwas.n, [0.1, 0.9])
    if low < _UNEVEN_N * high:
        findings.warn(
            "varying_n",
            f"{table.path}: N varies from {low:,.0f} to {high:,.0f} between its 10th and 90th "
            "percentiles. Each variant's own was used. If they stand for different cohorts, h2 "
            "is a blend of those; --extract can keep the variants that all have.",
            name,
        )
    if not gwas.file.prevalence and (table.is_log_odds or gwas.case_share):
        findings.warn(
            "no_prevalence",
            f"Trait {shown(name)} is binary, and its h2 is on the observed 0/1 scale of this "
            "GWAS. Give --prevalence and --case-share for the liability scale.",
            name,
        )
    return findings


def check_overlap(gwas: Gwas, in_panel: int, offered: int, listed: int) -> Findings:
    """Of the panel's `listed` variants, flags left it `offered`, and the GWAS has `in_panel`."""
    findings, used = Findings(), len(gwas.indices)
    of_gwas, of_panel = gwas.matched / gwas.rows, gwas.matched / listed
    unfit = max(of_gwas, of_panel, in_panel / offered) < _HALF
    if used < _ENOUGH_VARIANTS and min(of_gwas * used / in_panel, used / offered) < _HALF:
        findings.warn(
            "few_variants_matched",
            f"{gwas.file.table.path}: {used:,} variants were analysed, of {gwas.rows:,} in the "
            f"GWAS and {offered:,} in the panel. h2 is only what those explain or tag, which may "
            "be far less than all would. Check the counts of dropped variants, and the genome "
            "builds; or give a GWAS and a panel that share more.",
            gwas.name,
            "The GWAS and the panel share few variants, so check the builds and the IDs." * unfit,
        )
    return findings
