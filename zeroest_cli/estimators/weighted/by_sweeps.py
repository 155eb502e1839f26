"""Filtering for the weighted estimator by sweeps, which also find each trait's level and its REML.

All traits take the first sweep at one h. REML's scoring step then sends each to the level nearest
its h2, and on again if that proves wrong. A copy of it goes to a *side* at twice the ridge, with a
few of the probes. That shows the slope of the scoring step, and so where REML's fixed point is.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design, Group
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.quadrature import Quadrature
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
from zeroest_cli.grm.operator import Operator

_FIRST_H = 0.4
_SIDE_RIDGE = 2  # Times the level's. A weaker filter converges sooner.
# A trait stays at its level if an h2 this near to its own would go there. Any level is unbiased,
# and each move costs a sweep or two, so the margin grows with the moves that it has made.
_STAY_WITHIN = 0.025
# A side only gives a slope, so it may be this many times further from converged.
_SIDE_LEEWAY = 5


def side_probes(count: int) -> int:
    """How many of `count` probes of a kind go to a side."""
    return -(-count // 16)


@dataclass(eq=False)
class _Branch:
    """A level and its side, which have the same traits."""

    level: Level
    side: Level
    moves: int  # From one level to another, so far.
    settled: bool = False

    @classmethod
    def moved(cls, level: Level, strength: float, moves: int) -> "_Branch":
        """It takes the level over, and moves it to this strength."""
        level.family.strength = strength
        level.steer()
        everyone = [np.ones(len(members.numbers), bool) for members in level.members]
        branch = cls(level, level.part(everyone, side_probes(level.counts.noise)), moves)
        branch.place_side()
        for family in branch.families:
            family.restart()
        return branch

    @property
    def families(self) -> list[Family]:
        return [self.level.family, self.side.family]

    def place_side(self) -> None:
        for here, there in zip(*(family.regressions for family in self.families), strict=True):
            there.ridge = _SIDE_RIDGE * here.ridge

    def remls(self) -> list[Array]:
        """For each of the level's `members`."""
        level, side, remls = self.level, self.side, []
        # The same few probes on both, so that their own error drops out of the slope.
        steps = level.scoring_steps(), level.scoring_steps(side.counts.noise), side.scoring_steps()
        for k, (step, here, there) in enumerate(zip(*steps, strict=True)):
            slope = (here - there) / math.log(_SIDE_RIDGE)
            remls.append(fixed_point(level.h(level.family.traits[k]), step, slope))
        return remls

    def regrouped(self) -> Iterator["_Branch"]:
        """After a sweep: the traits that stay, and those that go to each other level."""
        level, here = self.level, self.level.family.strength
        strengths = _strengths(level, self.remls(), margin=_STAY_WITHIN * self.moves**2)
        wanted = np.unique(np.concatenate(strengths)).tolist()
        for strength in wanted:
            chosen = [of_members == strength for of_members in strengths]
            if strength != here:
                yield _Branch.moved(level.part(chosen), strength, self.moves + 1)
        if here in wanted:
            if len(wanted) > 1:
                chosen = [of_members == here for of_members in strengths]
                self.level, self.side = level.part(chosen), self.side.part(chosen)
            if self.level.is_off_course():
                self.level.steer()
                self.place_side()
            else:
                main, side = self.families
                self.settled = main.converged() and side.converged(_SIDE_LEEWAY)
            yield self


def _strengths(level: Level, remls: Sequence[Array], margin: float = 0.0) -> list[Array]:
    """The level that each trait should be at. One that is within the `margin` of this one stays."""
    rules, here, strengths = level.noise_rules(), level.family.strength, []
    for (group, _), h2s in zip(level.members, remls, strict=True):
        lent = [rules[lender] for lender, _ in group.design.probed]
        rule = Quadrature.sum_of(lent, group.design.lender_shares(growth=1).tolist())
        near = np.nan_to_num(h2s) + margin * np.array([[-1], [0], [1]])
        low, nearest, high = strength_for(near, rule, level.scales.units[group.design])
        strengths.append(np.where((low <= here) & (here <= high), here, nearest))
    return strengths


def _first_levels(operator: Operator, groups: Sequence[Group], probes: Probes) -> Iterator[Level]:
    """One for all the designs that borrow or lend probes, and one for each of the rest."""
    scales = Scales(operator, [group.design for group in groups], probes.signal)

    def start(design: Design, vectors: Array) -> Regression:
        ridge = scales.units[design] * (1 - _FIRST_H) / _FIRST_H
        return Regression(Columns(design, vectors), operator.variants, ridge)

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
        members = [Members(group, np.arange(group.responses.shape[1])) for group in together]
        yield Level(Family(leaders, traits, strength), members, probes.counts, scales)


def _filtered(branch: _Branch) -> Iterator[FilteredTraits]:
    level, family, settled = branch.level, branch.level.family, branch.settled
    remls, moments, units = branch.remls(), level.reml_moments(), level.scales.units
    probes = {
        design: FilteredProbes(
            Solution(regression.filtered(level.h(regression)), settled),
            regression.responses[:, level.counts.signal :],
            units[design],
        )
        for design, regression in family.probes.items()
    }
    for k, (group, numbers) in enumerate(level.members):
        design, h, df = group.design, level.h(family.traits[k]), group.design.residual_df
        estimates = (
            reml_estimate(h2, moments[k], df, excess_kurtosis(group.responses[:, number]))
            for h2, number in zip(remls[k].tolist(), numbers, strict=True)
        )
        spread = float(family.followed(design, level.scales.spreads))
        yield FilteredTraits(
            group,
            numbers,
            WorkingModel.of(h, family.strength, units[design], spread, df),
            Solution(family.traits[k].filtered(h), settled),
            [probes[lender] for lender, _ in design.probed],
            [as_settled(estimate, settled) for estimate in estimates],
        )


def filter_by_sweeps(
    solver: Sweeps, groups: Sequence[Group], probes: Probes
) -> list[FilteredTraits]:
    """Every sweep is shared by all the traits that have yet to settle."""
    levels = list(_first_levels(solver.operator, groups, probes))
    sweep(solver.blocks, [level.family for level in levels], 0)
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
        sweep(solver.blocks, [family for branch in branches for family in branch.families], number)
        branches = [part for branch in branches for part in branch.regrouped()]
        for branch in branches:
            if branch.settled:
                filtered += _filtered(branch)
        if not (branches := [branch for branch in branches if not branch.settled]):
            break
    return filtered + [traits for branch in branches for traits in _filtered(branch)]
