"""Choosing the reference: a panel alone, a panel pooled with the study, or the study itself."""

import logging
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.genotypes.moments import CountedGenotypes, Moments
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm.reference import StudyAndReference
from zeroest_cli.ledger import Ledger
from zeroest_cli.seeds import Draw
from zeroest_cli.settings import WHITENING_WINDOW_KB, Method
from zeroest_cli.study.analysed import Analysed
from zeroest_cli.study.filters import Sieve
from zeroest_cli.study.panel.finding import MAX_FST, SMALLEST_ALONE, Panel

logger = logging.getLogger(__name__)
_MANY_CONSTANT = 0.05
_FEW_MISSING = 0.01
# Within these limits, the weights get this share of the study, and see rare alleles this often.
LD_SAMPLES, _LD_SHARE, _COPIES_SEEN = (4000, 20_000), 0.2, 10
_DESCRIBED = {
    "study": "the study itself",
    "panel": "the panel",
    "pooled": "the study and the panel, pooled",
}


@dataclass(frozen=True)
class LdSample:
    """Whose LD the weights are solved on: some rows of the study, and part of a panel."""

    study_rows: Array
    panel: ScaledGenotypes | None

    @property
    def size(self) -> int:
        return len(self.study_rows) + (self.panel.source.samples if self.panel else 0)

    @property
    def kind(self) -> str:
        return "study" if not self.panel else "pooled" if len(self.study_rows) else "panel"


@dataclass(frozen=True)
class ReferenceChoice:
    groups: StudyAndReference
    whitened: StudyAndReference
    ld_sample: LdSample | None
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


def _ld_sample(
    study: Moments, panel: Panel | None, kept: Array, scale: Array, method: Method
) -> LdSample:
    """More samples than it takes to show the LD would only cost time."""
    source = method.ld_source
    # Missing calls change the LD that the scores feel, and only the study shows how.
    complete = study.missing.mean() <= _FEW_MISSING * study.samples
    if panel and source == "auto" and not (panel.fst <= MAX_FST and complete):
        panel = None
    sizes = np.array(
        [study.samples * (source != "panel"), panel.whole.source.samples if panel else 0]
    )
    rarest = max(float(np.quantile(study.minor_copies, 0.05)), 1)
    wanted = np.clip(study.samples * max(_COPIES_SEEN / rarest, _LD_SHARE), *LD_SAMPLES)
    rng, share = Draw.LD.rng(method.seed), min(wanted / sizes.sum(), 1)
    rows, others = (np.sort(rng.permutation(size)[: round(share * size)]) for size in sizes)
    if not panel or not len(others):
        return LdSample(rows, None)
    group = panel.whole.take(kept)
    return LdSample(rows, ScaledGenotypes.of(group, group.moments.mean, scale).take_samples(others))


def _why_none_held_out(panel: Panel | None, pooled: bool) -> str:
    if panel is None:
        return "there is no separate panel"
    if pooled:
        return "the panel is pooled with the study"
    if not panel.trusted and panel.whole.source.samples >= SMALLEST_ALONE:
        return "the panel does not match"
    return "" if panel.held_out else "the panel has fewer than 1,200 samples"


def choose_reference(
    analysed: Analysed, panel: Panel | None, method: Method, ledger: Ledger
) -> ReferenceChoice:
    banded, kept = method.ld == "banded", np.arange(len(analysed.cohort.variants))
    apart = method.ld_source == "panel" or (method.ld_source == "auto" and panel and panel.trusted)
    if panel is None:
        kind, fitting = "study", [analysed.everyone]
    elif apart and (banded or method.ld_source == "panel"):
        kind, fitting, kept = "panel", [panel.fitting], _varying(panel, ledger)
    else:
        kind = "pooled"
        fitting = [analysed.study, panel.share_to_pool(Draw.PANEL.rng(method.seed))]
    why = _why_none_held_out(panel, not apart if banded else method.ld_source == "pooled")
    held_out = panel.held_out.take(kept) if panel and panel.held_out and not why else None
    variants, study = analysed.cohort.variants.take(kept), analysed.study.take(kept)
    fitting = [group.take(kept) for group in fitting]

    def build(
        by: list[CountedGenotypes], scaling: tuple[Array, Array], kb: float
    ) -> StudyAndReference:
        loci, external = (variants.chromosome, variants.position), kind == "panel"
        return StudyAndReference.build(
            study, by, held_out, scaling, loci, 1000 * kb, method.ld_ridge, external
        )

    # A wider window helps the weights, but only adds noise to the whitening.
    window = method.ld_window_kb if banded else min(method.ld_window_kb, WHITENING_WINDOW_KB)
    groups = whitened = build(fitting, fitting[0].moments.standardising, window)
    fitted, sample = whitened.fitted_samples, None
    if not banded:
        # This scale makes K REML's usual matrix: standardised, with a missing call at the mean.
        own = analysed.everyone.moments.take(kept)
        scale = own.standardising[1] * (1 + own.imputation_variance)
        # The zero-estimators need a centre that depends on neither of the groups that they compare.
        centre = panel.fitting.moments.mean[kept] if panel and held_out else study.moments.mean
        groups = build([], (centre, scale), method.ld_window_kb)
        if method.ld == "none":
            whitened, kind, fitted = groups, "study", own.samples
        else:
            sample = _ld_sample(study.moments, panel, kept, scale, method)
            kind, fitted = sample.kind, sample.size
    held = held_out.source.samples if held_out else 0
    ledger.note(ld_source=kind, reference_samples=fitted, held_out_samples=held)
    also = f" {held:,} of the panel serve the zero-estimators." * bool(held)
    logger.info(f"Reference: {_DESCRIBED[kind]}, {fitted:,} samples.{also}")
    return ReferenceChoice(groups, whitened, sample, variants, why)
