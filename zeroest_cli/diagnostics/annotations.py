"""Annotations that add nothing, and totals that cannot be shared out."""

from collections.abc import Mapping, Sequence

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.traits import FOR_A_STUDY, Advice
from zeroest_cli.errors import listed, shown
from zeroest_cli.estimators.partition.shares import PartitionFit
from zeroest_cli.ledger import Findings
from zeroest_cli.study.annotations.reading import Annotation


def check_annotations(annotations: Sequence[Annotation], spanned: Array) -> Findings:
    findings = Findings()
    if empty := [annotation.name for annotation in annotations if not annotation.variants]:
        findings.warn(
            "empty_category",
            f"No analysed variant is in {listed(empty, 20)}. Such a category gets NA. If that is "
            "unexpected, check the variants' IDs, the genome build and the filters.",
        )
    pairs = zip(annotations, spanned, strict=True)
    if collinear := [annotation.name for annotation, idle in pairs if idle and annotation.variants]:
        findings.warn(
            "collinear_category",
            f"Earlier annotations already span {listed(collinear, 20)}. Such a one gets no "
            "coefficient, as theirs include it. Every h2, share and enrichment still holds. "
            "Leave it out, or one that it depends on.",
        )
    return findings


def check_scanned(idle: Sequence[str]) -> Findings:
    """For the annotations of a scan that could not be fitted."""
    findings = Findings()
    if idle:
        findings.warn(
            "not_scanned",
            f"The scan gives NA for {listed(idle, 10)}. Such an annotation holds no analysed "
            "variant, holds them all, or says nothing that the baseline does not. It does not "
            "count towards q.",
        )
    return findings


def check_totals(fits: Mapping[str, PartitionFit], advice: Advice = FOR_A_STUDY) -> Findings:
    """For each trait: the joint fit's own h2 with its error, and whether h2 is weak."""
    figures = {name: {"h2": fit.total[0], "h2_se": fit.total[1]} for name, fit in fits.items()}
    findings = Findings({"joint_fit": figures})
    for name in (name for name, fit in fits.items() if fit.weak):
        findings.warn(
            "h2_too_weak",
            f"Trait {shown(name)} has an h2 within two standard errors of zero, alone or with the "
            "categories fitted. That is too weak to divide by, so it has no shares or enrichments. "
            f"Each category's h2 and p are given. To get more, {advice.more_data}.",
            name,
        )
    return findings
