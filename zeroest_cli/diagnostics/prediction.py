"""What to say of predicted values, and of the effects that score other samples."""

from collections import Counter
from collections.abc import Sequence

from zeroest_cli.errors import shown
from zeroest_cli.estimators.estimate import WEAK_BELOW
from zeroest_cli.estimators.prediction.blup import LEAST_RESIDUAL
from zeroest_cli.ledger import Findings
from zeroest_cli.results import PredictionRow

NO_ID = "."


def check_unused(flags: Sequence[str]) -> Findings:
    """For those of `estimate`'s flags that were given, and have no part in GBLUP."""
    findings = Findings()
    if flags:
        elsewhere = (
            " To predict samples in another file, give PREFIX.effects.tsv to plink2 --score."
        ) * any(flag.startswith("--ref-") for flag in flags)
        findings.warn(
            "unused_flag",
            f"predict makes no use of {', '.join(flags)}. GBLUP needs only the study, and plain "
            f"REML on the trait's observed scale.{elsewhere}",
        )
    return findings


def check_variances(row: PredictionRow, residual_share: float) -> Findings:
    """GBLUP takes REML's variances as true, which matters where they are at a bound or weak."""
    findings, name = Findings(), shown(row.trait)
    if not row.reml_h2 > 0:
        findings.warn(
            "weak_variances",
            f"Trait {name} has no additive variance that REML can find, so all its values and "
            f"effects are {'zero' if row.reml_h2 == 0 else 'NA'}. More samples may show some.",
            row.trait,
            "REML finds no additive variance to predict, so add samples.",
        )
    elif row.reml_h2 < WEAK_BELOW * row.reml_h2_se:
        findings.warn(
            "weak_variances",
            f"Trait {name} has an h2 of {row.reml_h2:.3f}, within two standard errors of zero. "
            "The reliabilities take it as true, so the values may predict far less than they "
            "say. Add samples.",
            row.trait,
        )
    elif residual_share < LEAST_RESIDUAL:
        findings.warn(
            "weak_variances",
            f"Trait {name} has no residual variance that REML can find, so the values follow "
            "their samples' noise, and those reliabilities are too high. Judge them by --folds.",
            row.trait,
        )
    return findings


def check_prediction_among_relatives(evidence: str) -> Findings:
    findings = Findings()
    findings.warn(
        "relatives_or_structure",
        f"The samples include relatives or strong population structure: {evidence}. GBLUP draws "
        "on that, so keep them all. Any accuracy from --folds then measures prediction within "
        "these families or groups, and will be lower in others. The values also hold whatever "
        "environment relatives share, unless --random or a covariate takes it.",
    )
    return findings


def check_scoring(ids: Sequence[str], unnamed: int, on_x: int) -> Findings:
    """`on_x` counts the variants whose effects differ between the sexes."""
    findings = Findings()
    if unnamed:
        findings.warn(
            "effects_need_ids",
            f"{unnamed:,} variants have no ID, so the effects name them CHROM:POS:REF:ALT. To "
            "score with them, first give plink2 --set-missing-var-ids '@:#:$r:$a'.",
        )
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        findings.warn(
            "effects_need_ids",
            f"{len(repeated):,} IDs, such as {shown(repeated[0])}, each stand for several "
            "variants, and plink2 --score refuses those. The values are right. To score other "
            "samples, rename the variants with plink2 --set-all-var-ids, and run again.",
        )
    if on_x:
        findings.warn(
            "effects_on_x",
            f"Each sex is standardised on its own at the {on_x:,} variants on X, and the effects "
            "are the females'. The values are right, but plink2 --score gives them only for "
            "females. To score both sexes, leave X out.",
        )
    return findings
