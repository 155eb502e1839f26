"""The whole genome's matrices K under each --ld."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.kinship import check_kinship
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.probes import (
    BIOBANK_SAMPLES,
    Probes,
    paired_counts,
    probe_counts,
    random_signs,
)
from zeroest_cli.estimators.weighted.equations import FilteredFit
from zeroest_cli.estimators.weighted.exact import MATRICES_HELD, fit_exactly
from zeroest_cli.estimators.weighted.stochastic import KEPT_STEPS, fit_by_probes
from zeroest_cli.execution.engine import Engine
from zeroest_cli.grm.ld_weighted import Weighting
from zeroest_cli.grm.operator import UNFILTERED
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.weights.window_ld import LdSamples
from zeroest_cli.ledger import Ledger
from zeroest_cli.seeds import Draw
from zeroest_cli.settings import Method
from zeroest_cli.steps.budget import uses_whitening
from zeroest_cli.steps.fit.unfiltered import columns_of
from zeroest_cli.steps.load import Study
from zeroest_cli.study.panel.reference_choice import LdSample
from zeroest_cli.study.phenotypes.covariates import design_on
from zeroest_cli.study.phenotypes.lending import Lending, plan_lending
from zeroest_cli.study.phenotypes.usable import by_pattern
from zeroest_cli.study.samples.breeding import SampleKind

# Exact traces take seconds up to these: samples, designs x samples^3, and samples^2 x variants.
_EXACT_SAMPLES, _EXACT_EIGENVECTORS, _EXACT_FORMING = 2048, 1e11, 5e11
# The plain K and one for each strength of the filter, which is a power of two.
_MOST_KERNELS = 10
# REML's Monte Carlo error, in its standard errors: where passes are cheap, and where they are not.
_REML_PRECISION, _CHEAP_CALLS = (0.04, 0.07), 5e8
# Where REML is only a cross-check, it need not be nearer than its last printed digit.
_REML_DIGIT = 0.001
# Designs share their probes only where running their own would take long.
LENDING_FROM_CALLS = 2e9
_MOST_KEPT_STEPS = 48


def _ld_samples(study: Study, sample: LdSample) -> list[LdSamples]:
    """The covariates come out of the study's LD, as they do of its traits."""
    groups = []
    if len(rows := sample.study_rows):
        basis = design_on(study.covariates, rows)[0].columns(dtype=np.float32)
        groups.append((study.groups.study.take_samples(rows), basis))
    if sample.panel:
        groups.append((sample.panel, Design.centring(sample.panel.source.samples).basis))
    return [LdSamples(genotypes, np.asarray(basis, np.float32)) for genotypes, basis in groups]


def _lending(study: Study, plain: StreamedOperator, method: Method) -> Lending:
    patterns, calls = by_pattern(study.traits), plain.samples * plain.variants
    if uses_whitening(method) or len(patterns) * calls < LENDING_FROM_CALLS:
        return {}
    if len(patterns) < 5 or study.breeding.kind is not SampleKind.POPULATION or study.call_blocks:
        return {}
    if not (lending := plan_lending(patterns, plain.diagonal)):
        return {}
    # With no covariates, which could hide ancestries that the traits' samples hold unequally.
    signal = Probes.draw(plain, (16, 2), method.seed, 0).signal
    return {} if check_kinship(plain, signal, [], method.seed)[1].share else lending


class Kernels:
    """`main` is the whitened K under --ld banded, and otherwise the plain one."""

    def __init__(self, study: Study, method: Method, engine: Engine, ledger: Ledger) -> None:
        self._study, self._method = study, method
        self.main, sample = StreamedOperator(study.groups, engine), study.ld_sample
        self.weighting = Weighting(self.main, _ld_samples(study, sample)) if sample else None
        self.lending = _lending(study, self.main, method)
        n, p = self.main.samples, self.main.variants
        designs = len(by_pattern(study.traits)) - len(self.lending)
        self._job = method.probes, n, p, designs + sum(trait.oversampled for trait in study.traits)
        counts = (paired_counts if sample else probe_counts)(*self._job)
        self.probes = Probes.draw(self.main, counts, method.seed, 0)
        # The filter keeps some of its Lanczos vectors, which doubles what a column holds.
        self.columns = engine.resources.columns(max(n, p // 3)) // (2 if sample else 1)
        self._exact = (
            method.ld != "banded"
            and not (method.probes or self.lending)
            and n <= _EXACT_SAMPLES
            and designs * n**3 <= _EXACT_EIGENVECTORS
            and n * n * p <= _EXACT_FORMING
            and 4 * n * n * (MATRICES_HELD + _MOST_KERNELS) <= engine.resources.spare // 2
        )
        kinds = {covariate.name: covariate.kind for covariate in study.covariates}
        ledger.note(signal_probes=counts[0], noise_probes=counts[1], covariates=kinds)
        ledger.note(exact_traces=self._exact, sample_sets_borrowing_probes=len(self.lending))

    @cached_property
    def for_moments(self) -> tuple[StreamedOperator, Probes]:
        """With no filter, the weights are those of c = 0."""
        if not self.weighting:
            return self.main, self.probes
        [kernel] = self.weighting.at([UNFILTERED])
        captured = kernel.captured_variance_fraction
        return kernel.operator, replace(self.probes, captured_variance_fraction=captured)

    @cached_property
    def whitened(self) -> tuple[StreamedOperator, Probes]:
        operator = StreamedOperator(self._study.whitened, self.main.engine)
        return operator, Probes.draw(operator, probe_counts(*self._job), self._method.seed, 0)

    def fit_filtered(self, groups: Sequence[Group]) -> list[FilteredFit]:
        """REML for each trait, and the weighted estimator if there are weights."""
        main, weighting = self.main, self.weighting
        if self._exact:
            return [fit for group in groups for fit in fit_exactly(main, group, weighting)]

        def more_noise(number: int) -> Array:
            rng = Draw.MORE_NOISE.rng(self._method.seed, number)
            return random_signs(main.samples, self.probes.counts[1], rng).astype(np.float32)

        columns = columns_of(groups, self.probes)
        # The room for kept results goes to more Lanczos vectors, if nothing else has it.
        taken = main.form_if_cheaper(columns) or "whitened" in vars(self)
        room = 0 if taken else main.engine.resources.kept_bytes // (4 * main.samples * columns)
        kept = min(KEPT_STEPS + room, _MOST_KEPT_STEPS)
        precision = _REML_PRECISION[main.samples * main.variants * self._job[-1] > _CHEAP_CALLS]
        if weighting and main.samples >= BIOBANK_SAMPLES:  # Its error is then near sqrt(2 / n).
            precision = max(precision, _REML_DIGIT * np.sqrt(main.samples / 2))
        fits = fit_by_probes(main, groups, self.probes, weighting, precision, more_noise, kept)
        return [fit for own in fits for fit in own]

    @property
    def whitened_if_used(self) -> StreamedOperator | None:
        """The whitening is costly, so it is checked only where an estimator has used it."""
        operator = self.whitened[0] if "whitened" in vars(self) else self.main
        return operator if operator.groups.fitting else None
