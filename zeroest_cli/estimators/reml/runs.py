"""Columns of one design on their way through the passes: its traits, or its probes."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design
from zeroest_cli.estimators.core.lanczos import ColumnChoice, Lanczos
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.products import products_within
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.core.solver import REML_LEEWAY, System, filter_tolerance
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.reml.likelihood import probe_variances
from zeroest_cli.grm.operator import Operator

_MOST_ROUNDS = 13


def _leeway(model: WorkingModel) -> float:
    """With fewer samples than independent variants no eigenvalue is large, and REML's will do."""
    return REML_LEEWAY if model.spec.pairs_only else 1


class LanczosRun:
    """Lanczos steps with A = MKM / unit."""

    def __init__(self, design: Design, unit: float, columns: Array, kept: int = 0) -> None:
        self.design, self.unit, self.lanczos = design, unit, Lanczos(columns, kept)

    def system(self, model: WorkingModel, columns: ColumnChoice, steps: int) -> System:
        """For the solver to go on with, from the first `steps`."""
        start, residual = self.lanczos.solve(model.h, columns, steps)
        energy = self.lanczos.energy[columns]
        return System(self.design, model, energy, start, residual, _leeway(model))

    def unfiltered(self, model: WorkingModel, columns: ColumnChoice, steps: int) -> float:
        """The worst squared residual, or zero if the filter would have settled."""
        worst = float(self.lanczos.unsolved(model.h, columns, steps).max())
        limit = filter_tolerance(model.h, self.design.residual_df, _leeway(model))
        return worst if worst > limit else 0.0


def step(operator: Operator, runs: Sequence[LanczosRun], product_rtol: float) -> None:
    blocks = [Columns(run.design, run.lanczos.current) for run in runs]
    products = products_within(operator, blocks, product_rtol)
    for run in runs:
        run.lanczos.advance(run.design.project(products.pop(0)) / np.float32(run.unit))


class Effort(NamedTuple):
    """Rounds of noise probes in all, and the steps that those after the first take."""

    rounds: int = 1
    steps: int = 1


class ProbeRun(LanczosRun):
    """[signal probes, noise probes], and more rounds of noise probes if REML needs them.

    Most of a probe's error shows in its first few steps. So the extra rounds stop there, and only
    correct what the first round had found by then: a two-level Monte Carlo estimate.
    """

    def __init__(self, design: Design, unit: float, probes: Probes, kept: int) -> None:
        """With no steps `kept` there will be no filter, and so no use for signal probes."""
        own = probes.within(design)
        super().__init__(design, unit, np.hstack([*[own.signal] * bool(kept), own.noise]), kept)
        self.noise, self.noise_columns = own.noise, slice(-own.noise.shape[1], None)
        self._extra: list[Lanczos] = []
        self._rules: dict[int, tuple[Array, Array]] = {}

    def _own_rules(self, steps: int) -> tuple[Array, Array]:
        if steps not in self._rules:
            self._rules[steps] = self.lanczos.rules(self.noise_columns, steps)
        return self._rules[steps]

    def extra_round(self, noise: Array) -> LanczosRun:
        own = Probes(noise[:, :1], noise).within(self.design).noise
        return LanczosRun(self.design, self.unit, own)

    def record(self, extra: LanczosRun) -> None:
        extra.lanczos.forget_vectors()
        self._extra.append(extra.lanczos)

    def rule(self, steps: int, effort: Effort | None = None) -> Quadrature:
        """For traces of functions of A, from the first `steps`."""
        parts, shares = [Quadrature.mean_of(*self._own_rules(steps))], [1.0]
        if effort and (rounds := effort.rounds) > 1:
            early = [lanczos.rules(steps=effort.steps) for lanczos in self._extra[: rounds - 1]]
            parts += [Quadrature.mean_of(*own) for own in (self._own_rules(effort.steps), *early)]
            shares += [1 / rounds - 1, *[1 / rounds] * (rounds - 1)]
        return Quadrature.sum_of(parts, shares).with_exact_mean()

    @cached_property
    def sampling_error(self) -> float:
        """Roughly h2's: sqrt(2 / df + 2 Me / df^2), where the eigenvalues' variance is df / Me."""
        rule, df = self.rule(1), self.design.residual_df
        return float(np.sqrt(2 / df + 2 / max(float((rule.nodes - 1) ** 2 @ rule.weights), 1e-30)))

    def effort(self, h: float, precision: float, steps: int) -> Effort:
        """The fewest products that bring REML within `precision` of its standard error."""
        rules = [self._own_rules(early) for early in range(1, steps + 1)]
        whole, missed = probe_variances(self.rule(steps), rules, h)
        if whole <= precision**2 * (count := self.noise.shape[1]):
            return Effort()
        # The variance is whole / all probes + missed / the first round's.
        room = precision**2 * count - missed
        rounds = np.ceil(whole / np.maximum(room, 1e-30))
        usable = (room >= precision**2 * count / 2) & (rounds <= max(_MOST_ROUNDS, rounds[-1]))
        best = int(np.argmin(np.where(usable, (rounds - 1) * np.arange(1, steps + 1), np.inf)))
        return Effort(int(min(rounds[best], _MOST_ROUNDS)), best + 1)
