"""A trait on streamed genotypes, once the passes that it shares with other traits are done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.catalogue import BOOTSTRAP, Estimator, row_of
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.estimate import NAN, Estimate
from zeroest_cli.estimators.liability import ThresholdModel
from zeroest_cli.estimators.paper.bootstrap import Resampling
from zeroest_cli.estimators.paper.lasso import Regression
from zeroest_cli.estimators.paper.on_matrix import MatrixProblem
from zeroest_cli.estimators.paper.problem import Problem
from zeroest_cli.estimators.paper.selection import SelectedVariants
from zeroest_cli.estimators.paper.single import PairSums
from zeroest_cli.estimators.whitened.forms import QuadraticForms
from zeroest_cli.estimators.whitened.spectrum import Spectrum
from zeroest_cli.grm.operator import GenotypeOperator, MatrixOperator
from zeroest_cli.seeds import Draw


@dataclass(frozen=True)
class GenotypeProblem(Problem):
    operator: GenotypeOperator
    design: Design
    forms: QuadraticForms
    selected: Sequence[SelectedVariants]
    threshold: ThresholdModel | None
    weighted_forms: QuadraticForms | None
    captured_variance_fraction: float
    seed: int
    given: Mapping[str, Estimate] = field(default_factory=dict)  # Fitted on another K.

    def fit(self, name: str) -> Estimate:
        return self.given[name] if name in self.given else super().fit(name)

    def estimate(self, name: str) -> Estimate:
        """Of the complete genotypes' signal, for a trait of variance one."""
        estimate = self.fit(name)
        if row_of(name).name not in self.given:
            estimate = estimate.with_hidden_signal(self.captured_variance_fraction)
        return replace(estimate, variance_removed=NAN) if name.endswith(BOOTSTRAP) else estimate

    def spectrum(self, estimator: Estimator) -> Spectrum | None:
        return self.forms.spectra.get(estimator.name)

    @property
    def pair_sums(self) -> PairSums:
        return PairSums.of(self.operator, self.design.rows)

    def _loaded(self, matrix: Array) -> tuple[MatrixProblem, float]:
        """MZ or MX with a mean square of one, and the mean square that it had."""
        matrix = self.design.project(self.design.restrict(matrix))
        unit = float(np.mean(np.square(matrix)))
        operator = MatrixOperator(matrix / np.float32(np.sqrt(unit)))
        return MatrixProblem(operator, self.forms.response, seed=self.seed), unit

    @cached_property
    def _unwhitened(self) -> MatrixProblem:
        return self._loaded(self.operator.matrices[1])[0]

    @property
    def regression(self) -> Regression:
        """On X: effects are sparse on the variants as they are, and not after whitening."""
        return replace(self._unwhitened.regression, covariates=self.design.rank)

    def resampling(self, estimator: Estimator) -> Resampling:
        """Resamples are fitted as if white, which only the sums over pairs feel.

        Those divide by n (n - 1) where the calibration has (kappa - t) / unit, so their slope on
        the zero-estimator is too large by the ratio of the two.
        """
        sums, n, on_x = self.pair_sums, self.design.samples, "regression" in estimator.needs
        problem, unit = (self._unwhitened, 1.0) if on_x else self._loaded(self.operator.matrices[0])
        if "forms" in estimator.needs:
            sums = replace(sums, gap=sums.gap * n * (n - 1) * unit / self.forms.calibration.scale)
        return replace(problem.resampling(estimator), sums=sums, rng=Draw.BOOTSTRAP.rng(self.seed))
