"""From the input files to the study as it is analysed."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.panel import check_panel
from zeroest_cli.execution.engine import Engine
from zeroest_cli.formats.bim import Variants
from zeroest_cli.ld.reference import StudyAndReference
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import Settings
from zeroest_cli.steps.budget import MoreNeeds, reserve_memory
from zeroest_cli.study.analysed import apply_filters
from zeroest_cli.study.breeding import Breeding, describe_breeding
from zeroest_cli.study.call_blocks import CallBlocks, find_call_blocks
from zeroest_cli.study.cohort import open_cohort
from zeroest_cli.study.covariate_tables import load_covariates
from zeroest_cli.study.covariates import Covariate
from zeroest_cli.study.filters import filter_samples, filter_variants
from zeroest_cli.study.missing_codes import MissingCodes
from zeroest_cli.study.panel import find_panel
from zeroest_cli.study.reference_choice import LdSample, choose_reference
from zeroest_cli.study.traits import Trait, as_analysed, load_traits
from zeroest_cli.study.usable import Phenotypes

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Study:
    """Everything is in the order of the analysed samples and the analysed variants."""

    ids: list[tuple[str, str]]
    variants: Variants
    groups: StudyAndReference
    whitened: StudyAndReference  # The same as `groups`, under --ld banded or none.
    ld_sample: LdSample | None  # Under --ld weighted.
    traits: list[Trait]
    covariates: list[Covariate]
    missing_rate: Array
    heterozygosity: Array
    why_none_held_out: str
    frequencies: Array | None
    breeding: Breeding
    call_blocks: CallBlocks | None

    @property
    def labels(self) -> list[str]:
        return list(map(" ".join, self.ids))

    @property
    def sample_columns(self) -> dict[str, list[str]]:
        columns = {"FID": [fid for fid, _ in self.ids], "IID": [iid for _, iid in self.ids]}
        if self.call_blocks:
            columns["call_block"] = [f"block{k + 1}" for k in self.call_blocks.labels.tolist()]
        return columns


def load_study(
    settings: Settings, engine: Engine, ledger: Ledger, needs: MoreNeeds = lambda _: ()
) -> tuple[Study, Engine]:
    """The study, and an engine whose budget is what the study and the command's `needs` leave."""
    cohort = open_cohort("bfile", settings.study, settings.computing.reader)
    given = open_cohort("ref_bfile", settings.panel, settings.computing.reader)
    assert cohort is not None
    samples = filter_samples(cohort.samples, settings.filters, ledger)
    traits, origin = load_traits(settings.traits, cohort.samples, ledger)
    codes = MissingCodes.of_covariates(settings.covariates.missing_covariate, settings.traits)
    covariates = load_covariates(settings.covariates, cohort.samples, codes, ledger)
    read = Phenotypes(origin, traits, covariates, settings.covariates.pcs)
    cohorts = [each for each in (cohort, given) if each]

    # It only glances at the calls. A job that cannot fit is refused before any pass over them.
    cohort = filter_variants(cohort, settings.filters, engine, ledger)
    job = cohorts, cohort.variants, len(samples.indices), read
    engine = engine.within(reserve_memory(*job, settings, engine.resources, needs))
    del cohorts, job
    whitening = settings.method.ld == "banded"
    analysed = apply_filters(cohort, samples, read, settings.filters, whitening, engine, ledger)
    analysed, panel = find_panel(analysed, given, settings.method, engine, ledger)
    if panel:
        moments = analysed.study.moments, panel.whole.moments
        alone = settings.method.ld_source == "panel"
        ledger.add(check_panel(panel.name, *moments, panel.fst, whitening, alone))
    choice = choose_reference(analysed, panel, settings.method, ledger)

    indices = analysed.indices
    logger.info(f"Analysing {len(indices):,} samples and {len(choice.variants):,} variants.")
    return Study(
        [(cohort.samples.fids[index], cohort.samples.iids[index]) for index in indices.tolist()],
        choice.variants,
        choice.groups,
        choice.whitened,
        choice.ld_sample,
        as_analysed(analysed.traits, indices, settings.traits.inverse_normal),
        [replace(covariate, values=covariate.values[indices]) for covariate in covariates],
        analysed.missing_rate,
        analysed.heterozygosity,
        choice.why_none_held_out,
        np.array([analysed.study.moments.mean, panel.whole.moments.mean]) / 2 if panel else None,
        describe_breeding(analysed.study, engine),
        find_call_blocks(analysed.unfiltered, analysed.kept, settings.method.seed, engine),
    ), engine
