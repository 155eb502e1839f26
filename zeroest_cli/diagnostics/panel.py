"""Whether a panel's allele frequencies are the study's, and whether it is large enough."""

import numpy as np

from zeroest_cli.genotypes.moments import Moments
from zeroest_cli.ledger import Findings
from zeroest_cli.settings import Method
from zeroest_cli.study.panel.finding import MAX_FST, SMALLEST_ALONE, Panel

SMALL_PANEL = 500


def check_panel(given: Panel, study: Moments, method: Method) -> Findings:
    name, fst, panel = given.name, given.fst, given.whole.moments
    whitening, alone = method.ld.whitens, method.ld_source == "panel"
    findings, gap = Findings({"fst": fst}), np.abs(study.mean - panel.mean)
    noise = np.sqrt(sum(side.variance / np.maximum(side.called, 1) for side in (study, panel)))
    outliers = int(np.sum((gap > 0.4) & (gap > 7 * noise) & (panel.called > 0)))
    if fst > MAX_FST:
        fate = "it is pooled with the study" if whitening else "it is left out of the weights"
        fate = "leave out --ld-source" if alone else f"{fate} unless --ld-source says otherwise"
        findings.warn(
            "panel_mismatch",
            f"{name} does not match the study: Fst is {fst:.4f}, above {MAX_FST}. It may be of "
            f"another ancestry, or have miscoded alleles. Used alone it would bias h2, so {fate}. "
            "Prefer a panel of the study's ancestry, or none.",
            caution="LD came from a mismatched panel alone, so leave out --ld-source." * alone,
        )
    else:
        findings.figures["frequency_outliers"] = outliers
    if fst <= MAX_FST and outliers:
        findings.warn(
            "frequency_outliers",
            f"{name}: {outliers:,} variants differ from the study in allele frequency by more than "
            "0.2, though the rest agree. Check their alleles, and drop wrong ones with --exclude.",
        )
    if panel.samples < SMALL_PANEL:
        pooled = not alone and (panel.samples < SMALLEST_ALONE or not whitening)
        effect = "so it is pooled with the study" if pooled else "which widens the intervals"
        findings.warn(
            "panel_small",
            f"{name} is small, with {panel.samples:,} usable samples, {effect}. Use {SMALL_PANEL} "
            "or more, or run without a panel.",
        )
    return findings
