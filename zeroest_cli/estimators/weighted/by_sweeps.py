"""Filtering for the weighted estimator by sweeps, which also find each trait's level and its REML.

All traits take the first sweep at one h. REML's scoring step then sends each to the level nearest
its h2, and on again if that proves wrong. A copy of it goes to a *side* at another ridge, with a
few of the probes. That shows the slope of the scoring step, and so where REML's fixed point is.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design, Group
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.solver import Solution
from zeroest_cli.estimators.core.sweeps import (
    Family,
    Regression,
    Sweeps,
    rough_strength,
    sweep,
)
from zeroest_cli.estimators.core.vectors import excess_kurtosis
from zeroest_cli.estimators.core.working_model import WorkingModel, strength_for
from zeroest_cli.estimators.estimate import as_settled
from zeroest_cli.estimators.reml.scoring import fixed_point, reml_estimate
from zeroest_cli.estimators.weighted.levels import Level, Members
from zeroest_cli.estimators.weighted.scales import Scales
from zeroest_cli.estimators.weighted.stochastic import FilteredProbes, FilteredTraits

_FIRST_H = 0.4
# A side's ridge, over its level's. The weaker filter converges sooner, so it is tried first.
_WEAKER, _STRONGER = 2, 0.5
# Beyond the level and its side, the slope can be wrong by half. So it may add only this to REML.
_MOST_EXTRAPOLATED = 0.01
# A trait stays at its level if an h2 this near to its own would go there. Any level is unbiased,
# and each move costs a sweep or two, so the margin grows with the moves that it has made.
_STAY_WITHIN = 0.025
# A side only gives a slope, so it may be this many times further from converged.
_SIDE_LEEWAY = 5
# Under conjugate gradients REML swings wildly at first. No trait moves until they are this near.
_ROUGH_LEEWAY = 250


def side_probes(count: int) -> int:
    """How many of `count` probes of a kind go to a side."""
    return -(-count // 16)


class _Branch:
    """A level and its side, which have the same traits. They have changed level `moves` times."""

    def __init__(self, level: Level, moves: int, side_ridge: float) -> None:
        everyone = [np.ones(len(members.numbers), bool) for members in level.members]
        self.level, self.side = level, level.part(everyone, side_probes(level.counts.noise))
        self.moves, self._side_ridge, self.settled = moves, side_ridge, False
        self._place_side()
        self.side.family.restart()

    @classmethod
    def moved(cls, level: Level, strength: float, moves: int) -> "_Branch":
        """It takes the level over, and moves it to this strength."""
        level.family.strength = strength
        level.steer()
        branch = cls(level, moves, _WEAKER)
        level.family.restart()
        return branch

    @property
    def families(self) -> list[Family]:
        return [self.level.family, self.side.family]

    def _place_side(self) -> None:
        # The level's passengers come last, and the side has none.
        for here, there in zip(*(family.regressions for family in self.families), strict=False):
            there.ridge = self._side_ridge * here.ridge

    def remls(self) -> list[Array]:
        """For each of the level's `members`."""
        level, side, remls = self.level, self.side, []
        # The same few probes on both, so that their own error drops out of the slope.
        steps = level.scoring_steps(), level.scoring_steps(side.counts.noise), side.scoring_steps()
        for k, (step, here, there) in enumerate(zip(*steps, strict=True)):
            slope = (here - there) / math.log(self._side_ridge)
            remls.append(fixed_point(level.h(level.family.traits[k]), step, slope))
        return remls

    def _need_stronger_side(self, remls: Sequence[Array]) -> list[Array]:
        """Masks of the traits whose REML is too far above the level for a weaker side to show."""
        level = self.level
        return [
            (self._side_ridge == _WEAKER)
            & (reml > level.h(traits))
            & (np.abs(reml - step) > _MOST_EXTRAPOLATED)
            for traits, reml, step in zip(
                level.family.traits, remls, level.scoring_steps(), strict=True
            )
        ]

    def regrouped(self) -> Iterator["_Branch"]:
        """After a sweep: the traits that go to other levels or another side, and the rest."""
        if any(f.conjugate and not f.converged(_ROUGH_LEEWAY) for f in self.families):
            yield self
            return
        level, here, remls = self.level, self.level.family.strength, self.remls()
        strengths = _strengths(level, remls, margin=_STAY_WITHIN * self.moves**2)
        for strength in np.setdiff1d(np.concatenate(strengths), here).tolist():
            chosen = [of_members == strength for of_members in strengths]
            yield _Branch.moved(level.part(chosen), strength, self.moves + 1)

        turning, staying = [], []
        for wanted, needs in zip(strengths, self._need_stronger_side(remls), strict=True):
            turning.append((wanted == here) & needs)
            staying.append((wanted == here) & ~needs)
        if np.concatenate(turning).any():
            yield _Branch(level.part(turning), self.moves, _STRONGER)
        if not np.concatenate(staying).any():
            return
        if not np.concatenate(staying).all():
            self.level, self.side = level.part(staying), self.side.part(staying)
        if self.level.is_off_course():
            self.level.steer()
            self._place_side()
        else:
            main, side = self.families
            self.settled = main.converged() and side.converged(_SIDE_LEEWAY)
        yield self


def _strengths(level: Level, remls: Sequence[Array], margin: float = 0.0) -> list[Array]:
    """The level that each trait should be at. One that is within the `margin` of this one stays."""
    here, strengths = level.family.strength, []
    for (group, _, _), rule, h2s in zip(level.members, level.members_rules(), remls, strict=True):
        near = np.nan_to_num(h2s) + margin * np.array([[-1], [0], [1]])
        low, nearest, high = strength_for(near, rule, level.scales.units[group.design])
        strengths.append(np.where((low <= here) & (here <= high), here, nearest))
    return strengths


def _first_levels(groups: Sequence[Group], probes: Probes, scales: Scales) -> Iterator[Level]:
    """One for all the designs that borrow or lend probes, and one for each of the rest."""

    def start(design: Design, vectors: Array) -> Regression:
        ridge = scales.units[design] * (1 - _FIRST_H) / _FIRST_H
        return Regression(Columns(design, vectors), scales.variants, ridge)

    def all_of(group: Group) -> Members:
        numbers = np.arange(group.responses.shape[1])
        shortlisted = start(group.design, group.shortlisted(numbers)) if group.shortlists else None
        return Members(group, numbers, shortlisted)

    lenders = {lender for group in groups for lender, _ in group.design.lenders}
    related: dict[Design | None, list[Group]] = {}
    for group in groups:
        is_shared = group.design.lenders or group.design in lenders
        related.setdefault(None if is_shared else group.design, []).append(group)
    for together in related.values():
        probed = dict.fromkeys(design for group in together for design, _ in group.design.probed)
        leaders = {design: start(design, probes.within(design).joined) for design in probed}
        traits = [start(group.design, group.responses) for group in together]
        strength = rough_strength(traits[0].design, traits[0].ridge)
        members = list(map(all_of, together))
        yield Level(Family(leaders, traits, strength), members, probes.counts, scales)


def _filtered(branch: _Branch) -> Iterator[FilteredTraits]:
    level, family, settled = branch.level, branch.level.family, branch.settled
    remls, moments, units = branch.remls(), level.reml_moments(), level.scales.units
    totals = [variances.sum(axis=0) for variances in level.reml_variances()]
    p_values = level.p_values()
    probes = {
        design: FilteredProbes(
            Solution(regression.filtered(level.h(regression)), settled),
            regression.responses[:, level.counts.signal :],
            units[design],
        )
        for design, regression in family.probes.items()
    }
    for k, (group, numbers, shortlisted) in enumerate(level.members):
        design, h, df = group.design, level.h(family.traits[k]), group.design.residual_df
        estimates = []
        for h2, total, p, number in zip(remls[k], totals[k], p_values[k], numbers, strict=True):
            kurtosis = excess_kurtosis(group.responses[:, number])
            estimate = reml_estimate(float(h2), moments[k], df, kurtosis).scaled(float(total))
            estimates.append(as_settled(replace(estimate, p=p), settled))
        spread = float(family.followed(design, level.scales.spreads))
        yield FilteredTraits(
            group,
            numbers,
            WorkingModel.of(h, family.strength, units[design], spread, df),
            Solution(family.traits[k].filtered(h), settled),
            [probes[lender] for lender, _ in design.probed],
            estimates,
            shortlisted.filtered(h) if shortlisted else None,
        )


def filter_by_sweeps(
    solver: Sweeps,
    groups: Sequence[Group],
    probes: Probes,
    noise_units: Mapping[Design, float] | None = None,
) -> list[FilteredTraits]:
    """Every sweep is shared by all the traits that have yet to settle.

    `noise_units` are those of `unit_on_noise`, which make the p-values more precise.
    """
    designs = [group.design for group in groups]
    scales = Scales(solver.operator, designs, probes.signal, noise_units or {})
    levels = list(_first_levels(groups, probes, scales))
    sweep([solver.blocks], [level.family for level in levels], 0)
    branches = list[_Branch]()
    while levels:
        level = levels.pop(0)
        level.record_spreads()
        strengths = _strengths(level, level.scoring_steps())
        for strength in np.unique(np.concatenate(strengths)).tolist():
            part = level.part([of_members == strength for of_members in strengths])
            branches.append(_Branch.moved(part, strength, moves=1))
    del level

    filtered = list[FilteredTraits]()
    for number in range(1, solver.most_passes):
        families = [family for branch in branches for family in branch.families]
        sweep([solver.blocks], families, number)
        branches = [part for branch in branches for part in branch.regrouped()]
        for branch in branches:
            if branch.settled:
                filtered += _filtered(branch)
        if not (branches := [branch for branch in branches if not branch.settled]):
            break
    return filtered + [traits for branch in branches for traits in _filtered(branch)]
