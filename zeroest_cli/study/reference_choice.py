"""Choosing the reference: a panel alone, a panel pooled with the study, or the study itself."""

import logging
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.bim import Variants
from zeroest_cli.ld.reference import StudyAndReference
from zeroest_cli.ledger import Ledger
from zeroest_cli.seeds import Draw
from zeroest_cli.settings import Method
from zeroest_cli.study.analysed import Analysed
from zeroest_cli.study.filters import Sieve
from zeroest_cli.study.panel import Panel

logger = logging.getLogger(__name__)
_MANY_CONSTANT = 0.05
_DESCRIBED = {
    "study": "the study itself",
    "panel": "the panel",
    "pooled": "the study and the panel, pooled",
}


@dataclass(frozen=True)
class ReferenceChoice:
    groups: StudyAndReference
    variants: Variants
    why_none_held_out: str


def _varying(panel: Panel, ledger: Ledger) -> Array:
    sieve = Sieve(np.ones(panel.fitting.source.variants, bool), ledger.flow("variants"), panel.name)
    sieve.drop(panel.fitting.moments.variance <= 0, "constant or uncalled in the panel")
    if (lost := 1 - sieve.kept.mean()) > _MANY_CONSTANT:
        ledger.warn(
            "panel_lacks_variation",
            f"{lost:.0%} of the variants do not vary in the panel and were dropped, so h2 leaves "
            "out their share. To keep them, give --ld-source pooled.",
        )
    return sieve.indices


def choose_reference(
    analysed: Analysed, panel: Panel | None, method: Method, ledger: Ledger
) -> ReferenceChoice:
    held_out, kept = None, np.arange(len(analysed.cohort.variants))
    if panel is None:
        kind, fitting, why = "study", [analysed.everyone], "there is no separate panel"
    elif method.ld_source == "panel" or (method.ld_source == "auto" and panel.trusted):
        kind, fitting, kept = "panel", [panel.fitting], _varying(panel, ledger)
        held_out = panel.held_out if panel.trusted else None
        why = f"the panel {'has fewer than 1,200 samples' if panel.trusted else 'does not match'}"
    else:
        kind, why = "pooled", "the panel is pooled with the study"
        fitting = [analysed.study, panel.share_to_pool(Draw.PANEL.rng(method.seed))]

    variants = analysed.cohort.variants.take(kept)
    groups = StudyAndReference.build(
        analysed.study.take(kept),
        [group.take(kept) for group in fitting] if method.ld == "banded" else [],
        held_out.take(kept) if held_out else None,
        scaled_by=fitting[0].moments.take(kept),
        loci=(variants.chromosome, variants.position),
        window=1000 * method.ld_window_kb,
        ridge=method.ld_ridge,
        external=kind == "panel",
    )
    fitted = sum(group.source.samples for group in fitting)
    held = held_out.source.samples if held_out else 0
    ledger.note(ld_source=kind, reference_samples=fitted, held_out_samples=held)
    logger.info(f"Reference: {_DESCRIBED[kind]}, {fitted:,} samples; {held:,} more are held out.")
    return ReferenceChoice(groups, variants, "" if held_out else why)
