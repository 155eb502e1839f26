"""A white matrix in memory: the paper's own setting."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.catalogue import Estimator
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.paper import lasso
from zeroest_cli.estimators.paper.bootstrap import RESAMPLES, Resampling, improve
from zeroest_cli.estimators.paper.choosing import gap_rule, split_in_two
from zeroest_cli.estimators.paper.problem import Problem
from zeroest_cli.estimators.paper.selection import SelectedVariants
from zeroest_cli.estimators.paper.single import PairSums
from zeroest_cli.estimators.whitened.exact import known_spectrum, measure_exactly, measure_known
from zeroest_cli.estimators.whitened.forms import QuadraticForms
from zeroest_cli.estimators.whitened.reference_noise import ReferenceNoise
from zeroest_cli.estimators.whitened.spectrum import Spectrum
from zeroest_cli.grm.operator import MatrixOperator

SelectionRule = Callable[[Array, Array], Sequence[int] | Array]


@dataclass(frozen=True)
class MatrixProblem(Problem):
    """With estimated moments, the estimators are calibrated on `signal`, the standardised X."""

    operator: MatrixOperator
    outcome: Array
    truth: tuple[Array, float | Array] | None = None
    centre: bool = True
    gaussian: bool = False
    rule: SelectionRule = gap_rule
    split: bool = True
    seed: int = 0
    resamples: int = RESAMPLES
    signal: Array | None = None
    reference: ReferenceNoise | None = None
    penalty: float | None = None

    @cached_property
    def response(self) -> Array:
        return self.outcome - self.outcome.mean() if self.centre else self.outcome

    @cached_property
    def design(self) -> Design:
        n = len(self.outcome)
        return Design.centring(n) if self.centre else Design(np.arange(n), np.empty((n, 0)))

    def _calibrated(self, signal: Array, spectral: list[str]) -> QuadraticForms:
        group = Group(self.design, self.response[:, None])
        forms = measure_exactly(self.operator.matrix, signal, group, spectral, triples=True)[0]
        return replace(forms.with_reference(self.reference), gaussian=self.gaussian)

    @cached_property
    def forms(self) -> QuadraticForms:
        if self.signal is None:
            return measure_known(self.operator.matrix, self.response, self.gaussian)
        return self._calibrated(self.signal, [])

    def spectrum(self, estimator: Estimator) -> Spectrum:
        matrix = self.operator.matrix
        if self.signal is not None:
            return self._calibrated(self.signal, [estimator.name]).spectra[estimator.name]
        if estimator.standardises:
            matrix = lasso.standardise(matrix) * np.sqrt(1 - 1 / len(matrix))
            return known_spectrum(matrix, self.outcome - self.outcome.mean(), centred=True)
        return known_spectrum(matrix, self.response, self.centre)

    @property
    def pair_sums(self) -> PairSums:
        return PairSums.of(self.operator, self.design.rows)

    @property
    def selected(self) -> list[SelectedVariants]:
        def part(choosers: Array, evaluators: Array) -> SelectedVariants:
            picked = self.rule(self.operator.matrix[choosers], self.response[choosers])
            variants = np.unique(np.asarray(picked, dtype=int))
            return SelectedVariants(variants, evaluators, *self.operator.columns(variants))

        if not self.split:
            return [part(self.design.rows, self.design.rows)]
        first, second = split_in_two(len(self.outcome), np.random.default_rng(self.seed))
        return [part(first, second), part(second, first)]

    @cached_property
    def regression(self) -> lasso.Regression:
        data = self.operator.matrix, self.outcome
        return lasso.Regression(*data, self.penalty or lasso.choose_penalty(*data, self.seed))

    def _resample(self, rows: Array) -> Self:
        operator = replace(self.operator, matrix=self.operator.matrix[rows])
        signal = None if self.signal is None else self.signal[rows]
        return replace(self, operator=operator, outcome=self.outcome[rows], signal=signal)

    def _resampling(self, tau2: Callable[[Self], float]) -> Resampling:
        rng = np.random.default_rng(self.seed)
        return Resampling(lambda at: tau2(self._resample(at)), self.pair_sums, rng, self.resamples)

    def resampling(self, estimator: Estimator) -> Resampling:
        # The lasso keeps its penalty: repeated rows would leak across its folds.
        penalty = self.regression.penalty if "regression" in estimator.needs else None
        return replace(self, penalty=penalty)._resampling(
            lambda problem: problem.fit(estimator.name).tau2
        )

    def fit_function(self, function: Callable[[Array, Array], Any]) -> Estimate:
        """The bootstrap correction of a caller's own estimator of tau2."""

        def tau2(problem: Self) -> float:
            answer = function(problem.operator.matrix, problem.response)
            return float(getattr(answer, "tau2", answer))

        signal = tau2(self._resample(self.design.rows))  # A copy, which the function may overwrite.
        base = Estimate(signal, float(self.outcome.var(ddof=1)) - signal, note="no standard error")
        return improve(base, self._resampling(tau2))
