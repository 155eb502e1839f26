"""Choosing the reference: a panel alone, a panel pooled with the study, or the study itself.

A reference has three uses, and `choose_reference` settles them in turn. Some samples fit the
whitening, some are held out for the zero-estimators' means, and some show the LD to the weights.
"""

import logging
import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.genotypes.moments import CountedGenotypes, Moments
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm.reference import StudyAndReference
from zeroest_cli.ledger import Ledger
from zeroest_cli.seeds import Draw
from zeroest_cli.settings import Method
from zeroest_cli.study.analysed import Analysed
from zeroest_cli.study.filters import Sieve
from zeroest_cli.study.panel.finding import MAX_FST, SMALLEST_ALONE, Panel

logger = logging.getLogger(__name__)

_MANY_CONSTANT = 0.05
_FEW_MISSING = 0.01


class LdSource(StrEnum):
    STUDY = "study"
    PANEL = "panel"
    POOLED = "pooled"


_DESCRIBED = {
    LdSource.STUDY: "the study itself",
    LdSource.PANEL: "{panel}",
    LdSource.POOLED: "the study and {panel}, pooled",
}


@dataclass(frozen=True)
class LdReference:
    """Whose LD the weights may be solved on: some rows of the study, and part of a panel."""

    study_rows: Array
    panel: ScaledGenotypes | None

    @property
    def size(self) -> int:
        return len(self.study_rows) + (self.panel.source.samples if self.panel else 0)

    @property
    def source(self) -> LdSource:
        if not self.panel:
            return LdSource.STUDY
        return LdSource.POOLED if len(self.study_rows) else LdSource.PANEL

    def draw(self, count: int, seed: int) -> "LdReference":
        """About `count` of these samples: the same share of the study's and of the panel's."""
        rng, share = Draw.LD.rng(seed), min(count / self.size, 1)

        def some_of(size: int) -> Array:
            return np.sort(rng.permutation(size)[: round(share * size)])

        study_rows = self.study_rows[some_of(len(self.study_rows))]
        if self.panel and len(panel_rows := some_of(self.panel.source.samples)):
            return LdReference(study_rows, self.panel.take_samples(panel_rows))
        return LdReference(study_rows, None)


@dataclass(frozen=True)
class ReferenceChoice:
    variants: Variants
    groups: StudyAndReference  # For the main K.
    whitened: StudyAndReference  # The same as `groups`, unless there are weights.
    source: LdSource  # Of the main K's whitening or, if it has none, of its scale.
    source_samples: int
    ld_pool: LdReference | None  # All who could show the LD to the weights, if there are any.
    why_none_held_out: str
    rare_copies: float = math.inf  # A twentieth of the variants have no more minor alleles.


def choose_reference(
    analysed: Analysed,
    panel: Panel | None,
    method: Method,
    ledger: Ledger,
    has_targets: bool = False,
) -> ReferenceChoice:
    """With `has_targets`, the missing calls of samples with no trait do not change K's scale."""
    # Who fits the whitening. A panel alone can serve only the variants that vary in it.
    kept = np.arange(len(analysed.cohort.variants))
    if panel is None:
        source, fitting = LdSource.STUDY, [analysed.everyone]
    elif _stands_alone(panel, method):
        source, fitting, kept = LdSource.PANEL, [panel.fitting], _varying(panel, ledger)
    else:
        source = LdSource.POOLED
        fitting = [analysed.study, panel.share_to_pool(Draw.PANEL.rng(method.seed))]
    variants, study = analysed.cohort.variants.take(kept), analysed.study.take(kept)
    fitting = [group.take(kept) for group in fitting]

    # Who is held out.
    is_pooled = source is LdSource.POOLED if method.ld.whitens else method.ld_source == "pooled"
    why_none_held_out = _why_none_held_out(panel, is_pooled)
    held_out = None
    if panel and panel.held_out and not why_none_held_out:
        held_out = panel.held_out.take(kept)

    def scaled(
        fitting: list[CountedGenotypes], centre: Array, scale: Array, window_kb: float
    ) -> StudyAndReference:
        return StudyAndReference.build(
            study,
            fitting,
            held_out,
            scaled_by=(centre, scale),
            loci=(variants.chromosome, variants.position),
            window=1000 * window_kb,
            ridge=method.ld_ridge,
            external=source is LdSource.PANEL,
        )

    centre, scale = fitting[0].moments.standardising
    whitened = scaled(fitting, centre, scale, method.ld.whitening_window_kb(method.ld_window_kb))
    if method.ld.whitens:
        return ReferenceChoice(
            variants, whitened, whitened, source, whitened.fitted_samples, None, why_none_held_out
        )

    # The plain K. This scale makes it REML's usual matrix, with a missing call at the mean.
    everyone = analysed.everyone.moments.take(kept)
    added = (study.moments if has_targets else everyone).imputation_variance
    scale = everyone.standardising[1] * (1 + added)
    # The zero-estimators need a centre that depends on neither of the groups that they compare.
    centre = panel.fitting.moments.mean[kept] if panel and held_out else study.moments.mean
    plain = scaled([], centre, scale, method.ld_window_kb)

    # Who shows the LD to the weights.
    has_weights = method.ld.has_weights
    return ReferenceChoice(
        variants,
        plain,
        whitened if has_weights else plain,
        LdSource.STUDY,
        everyone.samples,
        _ld_pool(study.moments, panel, kept, scale, method.ld_source) if has_weights else None,
        why_none_held_out,
        rare_copies=float(np.quantile(study.moments.minor_copies, 0.05)),
    )


def note_reference(
    choice: ReferenceChoice, drawn: LdReference | None, panel: Panel | None, ledger: Ledger
) -> None:
    """If samples were `drawn` for the weights, they are the reference that is reported."""
    source = drawn.source if drawn else choice.source
    samples = drawn.size if drawn else choice.source_samples
    held_out = choice.groups.held_out.source.samples if choice.groups.held_out else 0
    ledger.note(ld_source=str(source), reference_samples=samples, held_out_samples=held_out)
    ledger.note(panel_is_unphenotyped=(is_unphenotyped := bool(panel and not panel.is_given)))
    name = "the genotyped samples with no trait" if is_unphenotyped else "the panel"
    also = f" The zero-estimators use {held_out:,} held-out samples." if held_out else ""
    logger.info(f"Reference: {_DESCRIBED[source].format(panel=name)}, {samples:,} samples.{also}")


def _stands_alone(panel: Panel, method: Method) -> bool:
    """Unless it is asked for, a panel stands alone only where the main K is whitened."""
    if method.ld_source == "auto":
        return panel.trusted and method.ld.whitens
    return method.ld_source == "panel"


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


def _why_none_held_out(panel: Panel | None, is_pooled: bool) -> str:
    if panel is None:
        return "there is no separate panel"
    if is_pooled:
        return "the panel is pooled with the study"
    if not panel.trusted and panel.whole.source.samples >= SMALLEST_ALONE:
        return "the panel does not match"
    return "" if panel.held_out else "the panel has fewer than 1,200 samples"


def _ld_pool(
    study: Moments, panel: Panel | None, kept: Array, scale: Array, ld_source: str
) -> LdReference:
    study_rows = np.arange(0 if ld_source == "panel" else study.samples)
    # Missing calls change the LD that the scores feel, and only the study shows how.
    is_complete = study.missing.mean() <= _FEW_MISSING * study.samples
    if panel is None or (ld_source == "auto" and not (panel.fst <= MAX_FST and is_complete)):
        return LdReference(study_rows, None)
    whole = panel.whole.take(kept)
    return LdReference(study_rows, ScaledGenotypes.of(whole, whole.moments.mean, scale))
