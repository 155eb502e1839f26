"""What a pilot's genotypes can and cannot say of a planned study."""

import numpy as np

from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.ledger import Findings

SMALL_PILOT = 200


def check_pilot(samples: int, variants: Variants) -> Findings:
    findings = Findings()
    if samples < SMALL_PILOT:
        findings.warn(
            "small_pilot",
            f"Only {samples} samples show the LD, so the errors and the powers are rough. Give "
            f"{SMALL_PILOT} or more, such as a public panel of the same ancestry.",
        )
    if not np.ptp(variants.chromosome) and variants.position.any():
        findings.warn(
            "one_chromosome",
            "The variants are all on one chromosome, so the answer is for the h2 of that "
            "chromosome alone. A whole genome needs several times as many samples for the same "
            "error. Give every chromosome that the study will have.",
        )
    return findings


def check_pilot_relatives(evidence: str, remedy: str) -> Findings:
    """`remedy` would leave unrelated samples. A pedigree or a panel of lines has none."""
    findings = Findings()
    findings.warn(
        "relatives_or_structure",
        f"The samples include relatives or strong population structure: {evidence}. The answer "
        "is for more samples from these same families or groups, and is only a rough guide. "
        "Kinship makes the error smaller and the power higher, so a study of unrelated samples "
        "would need a larger n than this says." + f" To plan for one, {remedy}." * bool(remedy),
    )
    return findings
