"""Columns of one design on their way through the passes: its traits, or its probes."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design
from zeroest_cli.estimators.core.lanczos import Lanczos
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.products import products_within
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.reml.likelihood import probe_variances
from zeroest_cli.grm.operator import Operator

_MOST_ROUNDS = 13


class LanczosRun:
    """Lanczos steps with A = MKM / unit."""

    def __init__(self, design: Design, unit: float, columns: Array) -> None:
        self.design, self.unit, self.lanczos = design, unit, Lanczos(columns)


def step(operator: Operator, runs: Sequence[LanczosRun], product_rtol: float) -> None:
    blocks = [Columns(run.design, run.lanczos.current) for run in runs]
    products = products_within(operator, blocks, product_rtol)
    for run in runs:
        run.lanczos.advance(run.design.project(products.pop(0)) / np.float32(run.unit))


class Effort(NamedTuple):
    """Rounds of noise probes in all, and the steps that those after the first take."""

    rounds: int = 1
    steps: int = 1


def _within(design: Design, noise: Array) -> Array:
    return Probes(noise[:, :1], noise).within(design).noise


class ProbeRun(LanczosRun):
    """Noise probes, and more rounds of them if REML needs those.

    Most of a probe's error shows in its first few steps. So the extra rounds stop there, and only
    correct what the first round had found by then: a two-level Monte Carlo estimate.
    """

    def __init__(self, design: Design, unit: float, noise: Array) -> None:
        super().__init__(design, unit, _within(design, noise))
        self.count = noise.shape[1]
        self._extra: list[Lanczos] = []
        self._rules: dict[int, tuple[Array, Array]] = {}

    def _first_rules(self, steps: int) -> tuple[Array, Array]:
        if steps not in self._rules:
            self._rules[steps] = self.lanczos.rules(steps=steps)
        return self._rules[steps]

    def extra_round(self, noise: Array) -> LanczosRun:
        return LanczosRun(self.design, self.unit, _within(self.design, noise))

    def record(self, extra: LanczosRun) -> None:
        extra.lanczos.forget_vectors()
        self._extra.append(extra.lanczos)

    def rule(self, steps: int, effort: Effort | None = None) -> Quadrature:
        """For traces of functions of A, from the first `steps`."""
        parts, shares = [Quadrature.mean_of(*self._first_rules(steps))], [1.0]
        if effort and (rounds := effort.rounds) > 1:
            early = [lanczos.rules(steps=effort.steps) for lanczos in self._extra[: rounds - 1]]
            parts += [
                Quadrature.mean_of(*rules) for rules in (self._first_rules(effort.steps), *early)
            ]
            shares += [1 / rounds - 1, *[1 / rounds] * (rounds - 1)]
        return Quadrature.sum_of(parts, shares).with_exact_mean()

    @cached_property
    def sampling_error(self) -> float:
        """Roughly h2's: sqrt(2 / df + 2 Me / df^2), where the eigenvalues' variance is df / Me."""
        df = self.design.residual_df
        return float(np.sqrt(2 / df + 2 / max(df * self.rule(1).spread, 1e-30)))

    def effort(self, h: float, precision: float, steps: int) -> Effort:
        """The fewest products that bring REML within `precision` of its standard error."""
        rules = [self._first_rules(early) for early in range(1, steps + 1)]
        whole, missed = probe_variances(self.rule(steps), rules, h)
        if whole <= precision**2 * (count := self.count):
            return Effort()
        # The variance is whole / all probes + missed / the first round's.
        room = precision**2 * count - missed
        rounds = np.ceil(whole / np.maximum(room, 1e-30))
        usable = (room >= precision**2 * count / 2) & (rounds <= max(_MOST_ROUNDS, rounds[-1]))
        best = int(np.argmin(np.where(usable, (rounds - 1) * np.arange(1, steps + 1), np.inf)))
        return Effort(int(min(rounds[best], _MOST_ROUNDS)), best + 1)
