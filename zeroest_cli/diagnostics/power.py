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


def check_pilot_relatives(evidence: str, as_is: float, without: float, remedy: str) -> Findings:
    """The two figures are Me, with the pilot's shared directions and without them."""
    findings = Findings({"independent_variants_without_kinship": without})
    findings.warn(
        "relatives_or_structure",
        f"The samples include relatives or strong population structure: {evidence}. The answer "
        "is for a study of more samples from these same families or groups, and is rougher than "
        f"among strangers. Kinship lowers the error: these genotypes act like {as_is:,.0f} "
        f"independent variants, and would act like about {without:,.0f} without it. Unrelated "
        f"samples would need up to {(without / as_is) ** 0.5:.1f} times as many for the same power."
        + f" To plan for those, {remedy}."
        * bool(remedy),
    )
    return findings
