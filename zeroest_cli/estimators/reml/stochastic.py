"""REML from Lanczos quadrature: steps until each trait's h2 is known, then more noise probes.

It serves --ld none, and the default where K is formed, so that products are cheap.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import zip_longest

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.lanczos import allowed_rtol, checkpoints, tolerance
from zeroest_cli.estimators.core.products import covariate_traces
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.core.vectors import excess_kurtosis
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

    def __init__(self, group: Group, unit: float, runs: dict[Design, ProbeRun]) -> None:
        super().__init__(group.design, unit, group.responses)
        self.tails = [excess_kurtosis(response) for response in group.responses.T]
        self.probed = [runs[design] for design, _ in group.design.probed]
        self.product_rtol = 0.0

    def noise_rule(self, efforts: Sequence[Effort] = ()) -> Quadrature:
        steps = self.lanczos.steps
        rules = [run.rule(steps, effort) for run, effort in zip_longest(self.probed, efforts)]
        return Quadrature.sum_of(rules, self.design.lender_shares(growth=1).tolist())

    def check(self) -> bool:
        """Take the rules so far. True if they are good at every trait's own h2."""
        self.responses, noise = list(map(Quadrature, *self.lanczos.rules())), self.noise_rule()
        self.h2 = np.array([most_likely_h2(rule, noise, 1) for rule in self.responses])
        df, top = self.design.residual_df, self.h2.max()
        probes = max(run.lanczos.unsolved(top).mean() for run in self.probed)
        self.settled = self.lanczos.unsolved(self.h2) <= tolerance(self.h2, df)
        # An early h2 may yet rise.
        unsolved = self.lanczos.unsolved(np.maximum(self.h2, 0.5)).max()
        self.product_rtol = allowed_rtol(unsolved, self.probed[0].sampling_error)
        return bool(self.settled.all() and probes <= tolerance(top, df))

    def reml(self, efforts: Sequence[tuple[Effort, ...]]) -> list[Estimate]:
        rules = map(cache(self.noise_rule), efforts)
        spectra = map(plain_spectrum, self.responses, rules, self.tails)
        return list(map(as_settled, map(reml, spectra, self.h2), self.settled))


def _step_together(operator: Operator, runs: Sequence[TraitRun]) -> None:
    probed = dict.fromkeys(
        probes for run in runs for probes in run.probed if probes.lanczos.steps == run.lanczos.steps
    )
    step(operator, [*runs, *probed], min(run.product_rtol for run in runs))


def _add_rounds(operator: Operator, wanted: dict[ProbeRun, Effort], noise: MoreNoise) -> None:
    """Their errors average out, so their products can be rough."""
    rounds = [(k, run) for run, effort in wanted.items() for k in range(1, effort.rounds)]
    at_once = max(len(wanted), _EXTRA_COLUMNS // next(iter(wanted)).count)
    for start in range(0, len(rounds), at_once):
        work = [(run, run.extra_round(noise(k))) for k, run in rounds[start : start + at_once]]
        while active := [extra for run, extra in work if extra.lanczos.steps < wanted[run].steps]:
            step(operator, active, ROUGH)
        for run, extra in work:
            run.record(extra)


def _units(operator: Operator, designs: Sequence[Design]) -> dict[Design, float]:
    """trace(MKM) / df, which is trace K less trace(Q'KQ)."""
    return {
        design: max((design.diagonal(operator).sum() - lost) / design.residual_df, 1e-30)
        for design, lost in zip(designs, covariate_traces(operator, designs)(), strict=True)
    }


def fit_reml(
    operator: Operator,
    groups: Sequence[Group],
    noise: Array,
    more_noise: MoreNoise,
    precision: float,
    most_passes: int,
) -> dict[TraitRun, list[Estimate]]:
    """For each group. The Monte Carlo error is about `precision` of the standard error."""
    probed = dict.fromkeys(design for group in groups for design, _ in group.design.probed)
    units = _units(operator, list(probed | dict.fromkeys(group.design for group in groups)))
    probe_runs = {design: ProbeRun(design, units[design], noise) for design in probed}
    active = runs = [TraitRun(group, units[group.design], probe_runs) for group in groups]
    for steps in range(1, most_passes + 1):
        _step_together(operator, active)
        due = steps <= _EVERY_STEP_UP_TO or steps in checkpoints(most_passes)
        if due and not (active := [run for run in active if not run.check()]):
            break

    effort_of, wanted = cache(ProbeRun.effort), dict[ProbeRun, Effort]()
    efforts: dict[TraitRun, list[tuple[Effort, ...]]] = {}
    for run in runs:
        efforts[run] = [
            tuple(effort_of(probes, h, precision, run.lanczos.steps) for probes in run.probed)
            for h in run.h2
        ]
        for probes, *of_traits in zip(run.probed, *efforts[run], strict=True):
            wanted[probes] = Effort(*np.max([*of_traits, wanted.get(probes, Effort())], axis=0))
    _add_rounds(operator, wanted, more_noise)
    return {run: run.reml(efforts[run]) for run in runs}
