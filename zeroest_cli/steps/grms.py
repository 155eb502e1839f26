"""The genome's relationship matrices that a run works with, each with its probes.

--ld        `main`        `for_moments`                   `whitened`
weighted    the plain K   K with the unfiltered weights   made if an estimator needs it
banded      whitened      `main`                          not used
none        the plain K   `main`                          not used
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.kinship import Kinship, check_kinship
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.pca import LeadingPcs
from zeroest_cli.estimators.core.probes import Probes, noise_probes
from zeroest_cli.estimators.core.solver import ConjugateGradients, Solver
from zeroest_cli.estimators.core.sweeps import Sweeps
from zeroest_cli.grm.blocks import StreamedBlocks
from zeroest_cli.grm.ld_weighted import LdWeighting
from zeroest_cli.grm.operator import Later
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.block_ld import BlockSamples, spread_rows
from zeroest_cli.ld.weights.spec import UNFILTERED
from zeroest_cli.ld.weights.window_ld import LdSamples
from zeroest_cli.ledger import Findings
from zeroest_cli.steps.load import Study
from zeroest_cli.steps.pcs import leading_pcs
from zeroest_cli.steps.planning import PlannedRun
from zeroest_cli.study.panel.reference_choice import LdReference
from zeroest_cli.study.phenotypes.covariates import design_on

_BLOCK_COVARIATES = 48


class ProbedGrm(NamedTuple):
    operator: StreamedOperator
    probes: Probes


class CodedGrm(NamedTuple):
    """The plain K of one coding of the variants, with its weights and its blocks for sweeps."""

    operator: StreamedOperator
    weighting: LdWeighting | None
    blocks: Callable[[], StreamedBlocks]


class Grms:
    """Those that cost a pass are made when they are first asked for."""

    def __init__(self, study: Study, planned: PlannedRun, seed: int) -> None:
        self.plan, self.lending, self.seed = planned.plan, planned.lending, seed
        self._study = study
        self._whitened: ProbedGrm | None = None
        self._kinship: Later[tuple[Findings, Kinship]] | None = None
        self.main = StreamedOperator.of(study.groups, planned.engine, self.plan.rounded_products)
        self.weighting: LdWeighting | None = None
        if study.ld_reference:
            samples = ld_samples(study, study.ld_reference)
            self.weighting = LdWeighting(self.main, samples, self.plan.chained_weights)
        # These share the first pass, with whatever asks for it.
        self.main.expect_diagonal()
        self._probes = Probes.later(self.main, self.plan.probes, seed, 0)

    @cached_property
    def probes(self) -> Probes:
        return self._probes()

    @property
    def noise(self) -> Array:
        """The `probes`' noise, which needs no pass."""
        return noise_probes(self.main.samples, self.plan.probes.noise, self.seed, 0)

    @cached_property
    def leading_pcs(self) -> LeadingPcs:
        return leading_pcs(self._study, self.plan, self.seed, self.main.engine)

    def _blocks(self, operator: StreamedOperator) -> StreamedBlocks:
        rows = spread_rows(operator.samples, self.plan.block_samples)
        design, _ = design_on(self._study.covariates, rows)
        # Those that follow ancestry matter, and the levels of a large factor come first.
        basis = design.columns(-_BLOCK_COVARIATES, dtype=np.float32)
        return StreamedBlocks(operator, self.plan.block_variants, BlockSamples(rows, basis))

    @cached_property
    def sweeps(self) -> Sweeps:
        return Sweeps(self._blocks(self.main), self.plan.most_passes)

    @cached_property
    def codings(self) -> list[CodedGrm]:
        """The additive one, and then any dominance. Only the study shows that one's LD."""
        codings = [CodedGrm(self.main, self.weighting, partial(self._blocks, self.main))]
        if groups := self._study.dominance:
            engine, plan, weighting = self.main.engine, self.plan, None
            operator = StreamedOperator.of(groups, engine, plan.rounded_products)
            operator.expect_diagonal()
            if self.weighting:
                reference = LdReference(spread_rows(operator.samples, plan.ld_samples), None)
                samples = ld_samples(replace(self._study, groups=groups), reference)
                weighting = LdWeighting(operator, samples, plan.chained_weights)
            codings.append(CodedGrm(operator, weighting, partial(self._blocks, operator)))
        return codings

    def solver(self, sweep: bool) -> Solver:
        return self.sweeps if sweep else ConjugateGradients(self.main, self.plan.most_passes)

    def expect_kinship(self) -> Later[tuple[Findings, Kinship]]:
        """The check for relatives, which joins the next pass."""
        if self._kinship is None:
            self._kinship = self.kinship_among(None)
        return self._kinship

    def kinship_among(self, rows: Array | None) -> Later[tuple[Findings, Kinship]]:
        (operator, probes), plan = self.for_moments, self.plan
        samples, covariates = plan.kinship_samples, self._study.covariates
        return check_kinship(
            operator, probes.signal, covariates, plan.kinship_probes, samples, self.seed, rows
        )

    @cached_property
    def for_moments(self) -> ProbedGrm:
        """For the estimators that have no filter, and for the checks."""
        if not self.weighting:
            return ProbedGrm(self.main, self.probes)
        [grm] = self.weighting.grms([UNFILTERED])
        captured = grm.captured_variance_fraction
        return ProbedGrm(grm.operator, replace(self.probes, captured_variance_fraction=captured))

    def whitened(self) -> ProbedGrm:
        """For the estimators that cannot use the weights."""
        if self._whitened is None:
            rounded, counts = self.plan.rounded_products, self.plan.whitened_probes
            operator = StreamedOperator.of(self._study.whitened, self.main.engine, rounded)
            self._whitened = ProbedGrm(operator, Probes.draw(operator, counts, self.seed, 0))
        return self._whitened

    @property
    def whitened_if_used(self) -> StreamedOperator | None:
        """The whitening is costly, so it is checked only where an estimator has used it."""
        operator = self._whitened.operator if self._whitened else self.main
        return operator if operator.whitens else None


def ld_samples(study: Study, reference: LdReference) -> list[LdSamples]:
    """The covariates come out of the study's LD, as they do of its traits."""
    groups = []
    if len(reference.study_rows):
        design, _ = design_on(study.covariates, reference.study_rows)
        genotypes = study.groups.study.take_samples(reference.study_rows)
        groups.append(LdSamples(genotypes, design.columns(dtype=np.float32)))
    if reference.panel:
        design = Design.centring(reference.panel.source.samples)
        groups.append(LdSamples(reference.panel, design.columns(dtype=np.float32)))
    return groups
