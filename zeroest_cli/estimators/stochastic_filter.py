"""REML and the weighted estimator from products with K alone, calibrated on random probes.

One Lanczos run serves both. Its quadrature gives REML, which picks each trait's filter, and its
vectors are the first steps of that filter. Every pass is shared by all the groups.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import zip_longest

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.design import Design, Group, covariate_traces, own_forms
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate
from zeroest_cli.estimators.filters import Filter, Level, settle
from zeroest_cli.estimators.forms import Quadrature, column_dots, excess_kurtosis
from zeroest_cli.estimators.lanczos import CHECKPOINTS, slack, tolerance
from zeroest_cli.estimators.operator import ROUGH, Aim, Operator, WeightedKernel, Weighting
from zeroest_cli.estimators.probes import Probes
from zeroest_cli.estimators.reml import most_likely_h2, plain_spectrum, reml
from zeroest_cli.estimators.runs import Effort, ProbeRun, Run, step
from zeroest_cli.estimators.weighted import (
    Expectations,
    FilteredFit,
    as_settled,
    hidden_response,
    weighted,
)

# Past the kept steps, the filter takes passes of its own, so that memory does not grow with them.
KEPT_STEPS = 11
_EVERY_STEP_UP_TO = 27
_EXTRA_COLUMNS = 64

MoreNoise = Callable[[int], Array]
"""The noise probes of an extra round, by its number."""


class _TraitRun(Run):
    """A group's responses. `probed` are the runs that calibrate it, with their `shares`.

    They may go on for other groups, but are read only as far as this one went. What a short run
    gets wrong is then wrong alike in a trait and its probes, and cancels.
    """

    def __init__(self, group: Group, unit: float, kept: int, runs: dict[Design, ProbeRun]) -> None:
        super().__init__(group.design, unit, group.responses, kept)
        self.tails = [excess_kurtosis(response) for response in group.responses.T]
        self.probed = [runs[design] for design, _ in group.design.probed]
        self.shares = [share for _, share in group.design.probed]
        self.slack = 0.0

    def noise_rule(self, efforts: Sequence[Effort] = ()) -> Quadrature:
        rules = [
            run.rule(self.lanczos.steps, own) for run, own in zip_longest(self.probed, efforts)
        ]
        sizes = np.array([run.design.residual_df for run in self.probed])
        return Quadrature.sum_of(rules, self.shares * (self.design.residual_df / sizes))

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
        self.slack = slack(unsolved, self.probed[0].sampling_error)

    def reml(self, efforts: Sequence[tuple[Effort, ...]]) -> list[Estimate]:
        rules = map(cache(self.noise_rule), efforts)
        spectra = map(plain_spectrum, self.responses, rules, self.tails)
        return list(map(as_settled, map(reml, spectra, self.h2), self.settled))

    def lenders_at(self, level: Level) -> list[tuple[ProbeRun, Level]]:
        """Each probed run, with its own filter of this strength."""
        steps = self.lanczos.steps
        return [
            (run, level if run.design is self.design else level.moved(run.rule(steps), run.unit))
            for run in self.probed
        ]


Work = Sequence[tuple[_TraitRun, Level, Array]]
"""Traits of a run that share a filter."""


def _step(operator: Operator, runs: Sequence[_TraitRun]) -> None:
    probed = dict.fromkeys(
        each for run in runs for each in run.probed if each.lanczos.steps == run.lanczos.steps
    )
    step(operator, [*runs, *probed], min(run.slack for run in runs))


def _units(operator: Operator, designs: Sequence[Design]) -> dict[Design, float]:
    """trace(MKM) / df, which is trace K less trace(Q'KQ)."""
    return {
        design: max((design.diagonal(operator).sum() - lost) / design.residual_df, 1e-30)
        for design, lost in zip(designs, covariate_traces(operator, designs), strict=True)
    }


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


def _fit_reml(
    operator: Operator, runs: Sequence[_TraitRun], precision: float, noise: MoreNoise
) -> list[list[Estimate]]:
    active = runs
    for steps in range(1, CHECKPOINTS[-1] + 1):
        _step(operator, active)
        due = steps <= _EVERY_STEP_UP_TO or steps in CHECKPOINTS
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
    return list(map(_TraitRun.reml, runs, efforts))


def _lengthen(plain: Operator, work: Work) -> None:
    """More steps, while they can be kept. They are worth more than those of a new start."""
    lenders = [run.lenders_at(level) for run, level, _ in work]
    for _ in range(CHECKPOINTS[-1]):
        worst: dict[_TraitRun, float] = {}
        for (run, level, traits), own in zip(work, lenders, strict=True):
            steps = run.lanczos.steps
            probes = (lender.unfiltered(at, slice(None), steps) for lender, at in own)
            left = max(run.unfiltered(level, traits, steps), *probes)
            if left and run.lanczos.can_keep_more:
                worst[run] = max(left, worst.get(run, 0))
        if not worst:
            return
        for run, left in worst.items():
            run.allow(left)
        _step(plain, list(worst))


def _mean_diagonal(kernel: WeightedKernel, design: Design) -> float:
    return float((kernel.operator.diagonal - kernel.left_out)[design.rows].mean())


def _borrowed(run: _TraitRun, kernel: WeightedKernel, found: list[Expectations]) -> Expectations:
    """The lenders' expectations, moved to this design's scale of K and diagonal of K_w."""
    if not run.design.lenders:
        return found[0]
    own, moved = _mean_diagonal(kernel, run.design), []
    for lender, expected in zip(run.probed, found, strict=True):
        scale = run.unit / lender.unit
        moved.append(
            expected.with_scores(scale, own - scale * _mean_diagonal(kernel, lender.design))
        )
    return Expectations.mean_of(moved, run.shares, run.design.residual_df)


def _fit_aim(plain: Operator, kernel: WeightedKernel, work: Work) -> list[list[Estimate]]:
    """The traits that share one vector of weights."""
    own, borrowed, probes = [], [], dict[tuple[ProbeRun, Level, int], Filter]()
    for run, level, traits in work:
        own.append(run.filter(level, traits, steps := run.lanczos.kept_steps))
        borrowed.append([(lender, at, steps) for lender, at in run.lenders_at(level)])
        probes |= {
            k: k[0].filter(k[1], slice(None), steps) for k in borrowed[-1] if k not in probes
        }
    families = [[f, *map(probes.__getitem__, keys)] for f, keys in zip(own, borrowed, strict=True)]
    settle(plain, families)
    single, paired = ([(f.design, f.solution) for f in side] for side in (own, probes.values()))
    scores, grams = own_forms(kernel.operator, single, paired)

    expectations = {}
    for (key, done), gram in zip(probes.items(), grams, strict=True):
        a, left_out = done.solution.astype(float), kernel.left_out[done.design.rows, None]
        both = np.array([gram - a.T @ (left_out * a), a.T @ a])
        expectations[key] = Expectations.of_probes(both, key[0].noise, done.design.residual_df)
    results = []
    for (run, level, traits), done, keys, score in zip(work, own, borrowed, scores, strict=True):
        a, left_out = done.solution, kernel.left_out[done.design.rows, None]
        forms = np.array([score - column_dots(a, left_out * a), column_dots(a, a)])
        expected = _borrowed(run, kernel, [expectations[key] for key in keys])
        expected = expected.less_hidden(hidden_response(kernel, level, level))
        settled = done.settled and all(probes[key].settled for key in keys)
        found = (weighted(f, expected, run.tails[k]) for f, k in zip(forms.T, traits, strict=True))
        results.append([as_settled(each, settled) for each in found])
    return results


def _fit_weighted(
    plain: Operator, weighting: Weighting, remls: dict[_TraitRun, list[Estimate]]
) -> list[list[FilteredFit]]:
    fits = {run: [FilteredFit(r, None, NO_CONTRAST) for r in own] for run, own in remls.items()}
    shared: dict[Aim, list[tuple[_TraitRun, Level, Array]]] = {}
    for run, own in remls.items():
        noise, alike = run.noise_rule(), dict[Level, list[int]]()
        levels = {h: Level.near(h, noise, run.unit) for h in set(run.h2)}
        for trait in np.flatnonzero(np.isfinite([found.h2 for found in own])).tolist():
            alike.setdefault(levels[run.h2[trait]], []).append(trait)
        for level, traits in alike.items():
            shared.setdefault(level.aim, []).append((run, level, np.array(traits)))
    _lengthen(plain, [each for work in shared.values() for each in work])
    for kernel, work in zip(weighting.at(shared), shared.values(), strict=True):
        for (run, level, chosen), found in zip(work, _fit_aim(plain, kernel, work), strict=True):
            for trait, estimate in zip(chosen, found, strict=True):
                fits[run][trait] = FilteredFit(remls[run][trait], level, estimate)
    return list(fits.values())


def fit_by_probes(
    plain: Operator,
    groups: Sequence[Group],
    probes: Probes,
    weighting: Weighting | None,
    precision: float,
    more_noise: MoreNoise,
    kept: int = KEPT_STEPS,
) -> list[list[FilteredFit]]:
    """Each group's fits. REML's Monte Carlo error is about `precision` of its standard error."""
    probed = dict.fromkeys(design for group in groups for design, _ in group.design.probed)
    units = _units(plain, list(probed | dict.fromkeys(group.design for group in groups)))
    kept = 0 if weighting is None else kept
    lenders = {design: ProbeRun(design, units[design], probes, kept) for design in probed}
    runs = [_TraitRun(group, units[group.design], kept, lenders) for group in groups]
    remls = _fit_reml(plain, runs, precision, more_noise)
    if weighting is None:
        return [list(map(FilteredFit, own)) for own in remls]
    return _fit_weighted(plain, weighting, dict(zip(runs, remls, strict=True)))
