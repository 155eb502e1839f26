"""REML and the weighted estimator from products with K alone, calibrated on random probes.

One Lanczos run serves both. Its quadrature gives REML, which picks each trait's filter, and its
vectors are the first steps of that filter. Every pass is shared by all the groups.
"""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, Group, covariate_traces, own_forms
from zeroest_cli.estimators.core.lanczos import CHECKPOINTS
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.solver import Filter, Level, settle
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate
from zeroest_cli.estimators.reml.runs import ProbeRun
from zeroest_cli.estimators.reml.stochastic import MoreNoise, TraitRun, fit_reml, step_together
from zeroest_cli.estimators.weighted.equations import (
    Expectations,
    FilteredFit,
    as_settled,
    hidden_response,
    weighted,
)
from zeroest_cli.estimators.whitened.forms import column_dots
from zeroest_cli.grm.operator import Aim, Operator, WeightedKernel, Weighting

# Past the kept steps, the filter takes passes of its own, so that memory does not grow with them.
KEPT_STEPS = 11

Work = Sequence[tuple[TraitRun, Level, Array]]
"""Traits of a run that share a filter."""


def _units(operator: Operator, designs: Sequence[Design]) -> dict[Design, float]:
    """trace(MKM) / df, which is trace K less trace(Q'KQ)."""
    return {
        design: max((design.diagonal(operator).sum() - lost) / design.residual_df, 1e-30)
        for design, lost in zip(designs, covariate_traces(operator, designs), strict=True)
    }


def _lengthen(plain: Operator, work: Work) -> None:
    """More steps, while they can be kept. They are worth more than those of a new start."""
    lenders = [run.lenders_at(level) for run, level, _ in work]
    for _ in range(CHECKPOINTS[-1]):
        worst: dict[TraitRun, float] = {}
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
        step_together(plain, list(worst))


def _mean_diagonal(kernel: WeightedKernel, design: Design) -> float:
    return float((kernel.operator.diagonal - kernel.left_out)[design.rows].mean())


def _borrowed(run: TraitRun, kernel: WeightedKernel, found: list[Expectations]) -> Expectations:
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
    plain: Operator, weighting: Weighting, remls: dict[TraitRun, list[Estimate]]
) -> list[list[FilteredFit]]:
    fits = {run: [FilteredFit(r, None, NO_CONTRAST) for r in own] for run, own in remls.items()}
    shared: dict[Aim, list[tuple[TraitRun, Level, Array]]] = {}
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
    runs = [TraitRun(group, units[group.design], kept, lenders) for group in groups]
    remls = fit_reml(plain, runs, precision, more_noise)
    if weighting is None:
        return [list(map(FilteredFit, own)) for own in remls]
    return _fit_weighted(plain, weighting, dict(zip(runs, remls, strict=True)))
