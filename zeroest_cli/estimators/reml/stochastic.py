"""REML from Lanczos quadrature: steps until each trait's h2 is known, then more noise probes."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import zip_longest

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.lanczos import allowed_rtol, checkpoints, tolerance
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.core.solver import Solver
from zeroest_cli.estimators.core.vectors import excess_kurtosis
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.estimate import Estimate, as_settled
from zeroest_cli.estimators.reml.likelihood import most_likely_h2, plain_spectrum, reml
from zeroest_cli.estimators.reml.runs import Effort, LanczosRun, ProbeRun, step
from zeroest_cli.grm.operator import ROUGH, Operator

_EVERY_STEP_UP_TO = 27
_EXTRA_COLUMNS = 32

MoreNoise = Callable[[int], Array]
"""The noise probes of an extra round, by its number."""


class TraitRun(LanczosRun):
    """A group's responses. `probed` are the runs that calibrate it.

    They may go on for other groups, but are read only as far as this one went. What a short run
    gets wrong is then wrong alike in a trait and its probes, and cancels.
    """

    def __init__(self, group: Group, unit: float, kept: int, runs: dict[Design, ProbeRun]) -> None:
        super().__init__(group.design, unit, group.responses, kept)
        self.tails = [excess_kurtosis(response) for response in group.responses.T]
        self.probed = [runs[design] for design, _ in group.design.probed]
        self.product_rtol = 0.0

    def noise_rule(self, efforts: Sequence[Effort] = ()) -> Quadrature:
        rules = [
            run.rule(self.lanczos.steps, own) for run, own in zip_longest(self.probed, efforts)
        ]
        return Quadrature.sum_of(rules, self.design.lender_shares(growth=1).tolist())

    def check(self) -> bool:
        """Take the rules so far. True if they are good at every trait's own h2."""
        self.responses, noise = list(map(Quadrature, *self.lanczos.rules())), self.noise_rule()
        self.h2 = np.array([most_likely_h2(own, noise, 1) for own in self.responses])
        df, top = self.design.residual_df, self.h2.max()
        own = self.lanczos.unsolved(self.h2)
        probes = max(run.lanczos.unsolved(top, run.noise_columns).mean() for run in self.probed)
        self.settled = own <= tolerance(self.h2, df)
        # The filter may be stronger than a low h2, and an early h2 may yet rise.
        self.allow(self.lanczos.unsolved(np.maximum(self.h2, 0.5)).max())
        return bool(self.settled.all() and probes <= tolerance(top, df))

    def allow(self, unsolved: float) -> None:
        self.product_rtol = allowed_rtol(unsolved, self.probed[0].sampling_error)

    def reml(self, efforts: Sequence[tuple[Effort, ...]]) -> list[Estimate]:
        rules = map(cache(self.noise_rule), efforts)
        spectra = map(plain_spectrum, self.responses, rules, self.tails)
        return list(map(as_settled, map(reml, spectra, self.h2), self.settled))

    def lenders_at(self, model: WorkingModel) -> list[tuple[ProbeRun, WorkingModel]]:
        """Each probed run, with its own filter of this strength."""
        steps = self.lanczos.steps
        return [
            (run, model if run.design is self.design else model.moved(run.rule(steps), run.unit))
            for run in self.probed
        ]


def step_together(operator: Operator, runs: Sequence[TraitRun]) -> None:
    probed = dict.fromkeys(
        each for run in runs for each in run.probed if each.lanczos.steps == run.lanczos.steps
    )
    step(operator, [*runs, *probed], min(run.product_rtol for run in runs))


def _add_rounds(operator: Operator, wanted: dict[ProbeRun, Effort], noise: MoreNoise) -> None:
    """Their errors average out, so their products can be rough."""
    rounds = [(k, run) for run, effort in wanted.items() for k in range(1, effort.rounds)]
    at_once = max(len(wanted), _EXTRA_COLUMNS // next(iter(wanted)).noise.shape[1])
    for start in range(0, len(rounds), at_once):
        work = [(run, run.extra_round(noise(k))) for k, run in rounds[start : start + at_once]]
        while active := [own for run, own in work if own.lanczos.steps < wanted[run].steps]:
            step(operator, active, ROUGH)
        for run, own in work:
            run.record(own)


def fit_reml(
    solver: Solver, runs: Sequence[TraitRun], precision: float, noise: MoreNoise
) -> list[list[Estimate]]:
    operator, active = solver.operator, runs
    for steps in range(1, solver.most_passes + 1):
        step_together(operator, active)
        due = steps <= _EVERY_STEP_UP_TO or steps in checkpoints(solver.most_passes)
        if due and not (active := [run for run in active if not run.check()]):
            break
    effort, wanted = cache(ProbeRun.effort), dict[ProbeRun, Effort]()
    efforts = [
        [
            tuple(effort(each, h, precision, run.lanczos.steps) for each in run.probed)
            for h in run.h2
        ]
        for run in runs
    ]
    for run, own in zip(runs, efforts, strict=True):
        for probed, *each in zip(run.probed, *own, strict=True):
            wanted[probed] = Effort(*np.max([*each, wanted.get(probed, Effort())], axis=0))
    _add_rounds(operator, wanted, noise)
    return list(map(TraitRun.reml, runs, efforts))
