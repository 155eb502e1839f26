"""The filter as a ridge regression, solved by block Gauss-Seidel sweeps over the variants.

With ridge = unit (1 - h) / h, the effects b that minimise |r - MXb|^2 + ridge |b|^2 leave

    a = r - MXb = (1 - h) V^-1 r        and        X'a = ridge b

So one solve gives both the filtered trait and its scores. In a sweep, the blocks of one colour
after another step to their own minimum. That solves the LD within a block at once, and iterates
only on the weak coupling between blocks.

With random factors or unequal noise, the `Noise` R has an inverse W in place of M. The loss is then
(r - Xb)'W(r - Xb) + ridge |b|^2, and a = W(r - Xb), so that the first term is a'Ra.

Every step has one length for all the columns, which the probes choose. A trait and its probes then
go through the same linear map, and what that leaves unsolved mostly cancels.
"""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design
from zeroest_cli.estimators.core.noise import Noise
from zeroest_cli.estimators.core.products import side_by_side
from zeroest_cli.estimators.core.solver import Solution, System
from zeroest_cli.estimators.core.vectors import quick_column_dots
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.grm.operator import ROUGH, BlockSolver, FormedOperator, Steps

# The share of the unsolved energy that one sweep is believed to leave, at least and at most.
_FASTEST, _SLOWEST = 0.1, 0.9
# If a colour's step must be cut to under this share of its length, the blocks are all chasing the
# same few directions, as under ancestry. Conjugate gradients deal with those much sooner.
_SHORTEST_STEP = 0.25
# One column's measure of its error is noisier than the probes' pooled one.
_TRAIT_LEEWAY = 3
# Where more sweeps are needed each gains little, and the noise of rounding would hide that.
_ROUNDED_SWEEPS = 12


def sweep_tolerance(residual_df: int) -> float:
    """The squared relative error of the scores at which sweeps have converged.

    It biases h2 by about half as much, and so by a quarter of the least sampling error at most.
    """
    return min(0.002, 0.4 * math.sqrt(2 / residual_df))


def vector_rtol(spread: float) -> float:
    """How far `a` may be rounded, where K's eigenvalues have this relative variance.

    Its product with itself is in every score, and is taken out again as if it were exact. The
    pairs of samples, which carry the signal, weigh only sqrt(spread) as much.
    """
    return min(0.025 * math.sqrt(spread), 0.015)


def rough_strength(design: Design, ridge: float) -> float:
    """c if it is not known: that of unlinked variants, as a power of two so that families share."""
    return 2.0 ** round(math.log2(design.residual_df / ridge))


class _Move(NamedTuple):
    """A change of the effects, and WX times it."""

    effects: Array
    fitted: Array


class Regression:
    """Some columns r of one design, with their effects b and their residuals a so far.

    Here a variant has one effect, and a sample one record. The methods that take a `coding`, which
    numbers a sweep's solvers, are for a subclass to say otherwise.
    """

    def __init__(
        self, columns: Columns, effects: int, ridge: float, noise: Noise | None = None
    ) -> None:
        self.design, self.ridge, self.noise = columns.design, ridge, noise or Noise(columns.design)
        self.responses = noise.solve(columns.vectors) if noise else columns.vectors  # W r.
        self.residuals = np.array(self.responses, np.float32, order="C")
        self.effects = np.zeros((effects, self.residuals.shape[1]), np.float32)
        # The energies |MX move|^2 + ridge |move|^2 of the last sweep, and of its slopes.
        self.moved = self.sloped = np.zeros(self.residuals.shape[1])
        self.energies = self.residual_squares = self._squares(self.residuals)
        self._effect_squares = np.zeros(self.residuals.shape[1])
        self.moves: list[_Move] = []  # That of the sweep under way, and then the one before.
        # The mean of each column's squared scores X'r, over the variants of the very first colour.
        self.first_squares: Array | None = None

    def _squares(self, vectors: Array) -> Array:
        return quick_column_dots(vectors, self.noise.times(vectors))

    def rows(self, coding: int, variants: Array) -> Array:
        """Those of the `effects` that belong to these variants."""
        return variants

    def strengths(self, coding: int, usual: float) -> Array:
        """The filter's c for each column that is scored."""
        return np.full(self.effects.shape[1], usual)

    def on_samples(self, coding: int, vectors: Array) -> Columns:
        """What X' must multiply, to give the effects' scores on these vectors."""
        return Columns(self.design, vectors)

    def on_records(self, coding: int, on_all: Array) -> Array:
        """What effects add to the records, given X times them."""
        return np.ascontiguousarray(self.design.restrict(on_all))

    def least_length(self, strength: float) -> float:
        """Where blocks do not interfere, a step's best length lies between this and one."""
        return min(strength * self.ridge / (self.design.residual_df * self.noise.precision), 1)

    def part(self, columns: Array) -> "Regression":
        """A copy of some columns, which can go their own way from here."""
        part = copy(self)
        part.responses, part.residuals, part.effects = (
            values.take(columns, axis=1)
            for values in (self.responses, self.residuals, self.effects)
        )
        for name in ("moved", "sloped", "energies", "residual_squares", "_effect_squares"):
            setattr(part, name, getattr(self, name)[columns])
        part.moves = [_Move(*(v.take(columns, axis=1) for v in move)) for move in self.moves]
        return part

    @property
    def penalties(self) -> Array:
        """ridge |b|^2 for each column."""
        return self.ridge * self._effect_squares

    @property
    def losses(self) -> Array:
        return self.residual_squares + self.penalties

    def filtered(self, h: float) -> Columns:
        """V^-1 r and its scores, for the h of this ridge. It uses up the regression."""
        self.moves = []
        self.residuals /= np.float32(1 - h)
        self.effects *= np.float32(self.ridge / (1 - h))
        return Columns(self.design, self.residuals, self.effects)

    def best_mix(self) -> Array:
        """The multiples of the `moves` that lower the loss of all the columns most."""

        def inner(first: _Move, second: _Move) -> float:
            on_effects = float(np.vdot(first.effects, second.effects))
            return float(np.vdot(first.fitted, second.fitted)) + self.ridge * on_effects

        unweighed = [_Move(move.effects, self.noise.times(move.fitted)) for move in self.moves]
        gram = [[inner(first, second) for second in self.moves] for first in unweighed]
        slopes = [
            float(np.vdot(move.fitted, self.residuals))
            - self.ridge * float(np.vdot(move.effects, self.effects))
            for move in unweighed
        ]
        return np.linalg.lstsq(np.array(gram), np.array(slopes), rcond=1e-6)[0]

    def make_move(self, mix: Array) -> None:
        """Join the `moves` into one, and make it."""
        (effects, fitted), *earlier = self.moves
        effects *= np.float32(mix[0])
        fitted *= np.float32(mix[0])
        for move, times in zip(earlier, mix[1:].astype(np.float32), strict=True):
            effects += times * move.effects
            fitted += times * move.fitted
        self.effects += effects
        self.residuals -= fitted
        self.moves = [_Move(effects, fitted)]
        self.residual_squares = self._squares(self.residuals)
        self._effect_squares = quick_column_dots(self.effects, self.effects)
        self.moved = self._squares(fitted) + self.ridge * quick_column_dots(effects, effects)


class Family:
    """Regressions that take the same steps. Those of `probes` lead, for their own designs.

    The `traits` follow the probes of their designs' `probed`. `strength` is the filter's c, or
    near it. The `passengers` follow too, but nothing waits for them to converge.
    """

    def __init__(
        self, probes: Mapping[Design, Regression], traits: Sequence[Regression], strength: float
    ) -> None:
        self.probes, self.traits, self.strength = probes, traits, strength
        self.passengers: Sequence[Regression] = ()
        self.product_rtol = ROUGH
        self.conjugate = False  # Whether all the blocks step together, as conjugate gradients.
        self._energies: list[float] = []  # Of the probes' moves, sweep by sweep.
        self._lengths: list[float] = []  # Of this sweep's steps, over what they should be.

    @property
    def regressions(self) -> list[Regression]:
        return [*self.probes.values(), *self.traits, *self.passengers]

    def followed(self, design: Design, values: Mapping[Design, Array | float]) -> Array:
        """A design's own value, or the mean of its lenders'."""
        return design.borrowed([values[lender] for lender, _ in design.probed], growth=0)

    def part(self, traits: Sequence[Regression], probe_columns: Array) -> "Family":
        """For parts of its traits, with copies of the probes that have shared their past."""
        probed = dict.fromkeys(lender for part in traits for lender, _ in part.design.probed)
        family = copy(self)
        family.probes = {design: self.probes[design].part(probe_columns) for design in probed}
        family.traits, family.passengers, family._energies = traits, (), list(self._energies)
        return family

    def restart(self) -> None:
        """After a large change of ridge. The best multiple of the effects is a free first step."""
        for regression in self.regressions:
            fitted = (regression.responses - regression.residuals).astype(np.float32)
            regression.moves = [_Move(regression.effects.copy(), fitted)]
        self._make_moves()
        for regression in self.regressions:
            regression.moves = []
        self._energies = []

    def _make_moves(self) -> None:
        mixes = {design: probes.best_mix() for design, probes in self.probes.items()}
        for regression in self.regressions:
            regression.make_move(self.followed(regression.design, mixes))

    def begin_sweep(self) -> None:
        for regression in self.regressions:
            empty = _Move(np.zeros_like(regression.effects), np.zeros_like(regression.residuals))
            regression.moves.insert(0, empty)
            regression.sloped = np.zeros(empty.fitted.shape[1])
        self._lengths = []

    def to_score(self, regression: Regression, coding: int) -> Columns:
        """a / ridge, whose scores less b are the slopes."""
        left = regression.residuals
        if not self.conjugate:
            left = left - regression.moves[0].fitted
        return regression.on_samples(coding, left / np.float32(regression.ridge))

    def take_steps(self, coding: int, variants: Array, steps: Mapping[Regression, Steps]) -> None:
        """One colour's, at the length that lowers the probes' loss most."""
        fitted, lengths = {}, {}
        for regression in self.regressions:
            design, (slopes, step, on_all) = regression.design, steps[regression]
            fitted[regression] = regression.noise.solve(regression.on_records(coding, on_all))
            if regression.first_squares is None:
                regression.first_squares = (
                    regression.ridge**2 * quick_column_dots(slopes, slopes) / len(step)
                )
            gains = regression.ridge * quick_column_dots(slopes, step)
            regression.sloped = regression.sloped + gains
            if regression is self.probes.get(design):
                unweighed = regression.noise.times(fitted[regression])
                curvature = float(np.vdot(fitted[regression], unweighed))
                curvature += regression.ridge * quick_column_dots(step, step).sum()
                lengths[design] = gains.sum() / max(curvature, 1e-300)
        self._lengths += [
            length / self.probes[design].least_length(self.strength)
            for design, length in lengths.items()
        ]
        for regression in self.regressions:
            length = np.float32(1 if self.conjugate else self.followed(regression.design, lengths))
            move = regression.moves[0]
            move.effects[regression.rows(coding, variants)] = length * steps[regression].steps
            move.fitted[:] += length * fitted[regression]

    def end_sweep(self) -> None:
        """The best mix of this sweep's move and the last one's, which is what conjugacy asks."""
        self._make_moves()
        self._energies.append(float(np.mean([probes.moved for probes in self.probes.values()])))
        self.conjugate |= bool(np.mean(self._lengths) < _SHORTEST_STEP)

    def _to_come(self, first_rate: float) -> float:
        """The energy of the moves to come, over that of the last. It follows the last two rates."""
        rates = [later / max(earlier, 1e-300) for earlier, later in pairwise(self._energies[-3:])]
        rate = float(np.clip(max(rates, default=first_rate), _FASTEST, _SLOWEST))
        return rate / (1 - rate)

    def least_losses(self, regression: Regression) -> Array:
        """Each column's loss, less what the sweeps to come are likely to take off it."""
        to_come = regression.moved * self._to_come(_FASTEST) if self._energies else 0
        return regression.losses - np.minimum(to_come, regression.losses / 4)

    def unsolved(self, regression: Regression) -> Array:
        """A cautious measure of each column's loss above its least.

        A move can be small only because it was badly aimed. The slopes then still show that.
        """
        return np.maximum(regression.moved, regression.sloped) * self._to_come(_SLOWEST)

    def converged(self, leeway: float = 1.0) -> bool:
        """The unsolved loss is at least ridge |error of b|^2, so it bounds the scores' error."""

        def limits(regression: Regression) -> Array:
            return leeway * sweep_tolerance(regression.design.residual_df) * regression.penalties

        return all(
            self.unsolved(probes).sum() <= limits(probes).sum() for probes in self.probes.values()
        ) and all(
            (self.unsolved(traits) <= _TRAIT_LEEWAY * limits(traits)).all()
            for traits in self.traits
        )


def _sweep_variants(
    blocks: BlockSolver, coding: int, families: Sequence[Family], number: int
) -> None:
    members = [(family, regression) for family in families for regression in family.regressions]
    strengths = np.concatenate([r.strengths(coding, family.strength) for family, r in members])
    product_rtol = min(family.product_rtol for family in families) * (number < _ROUNDED_SWEEPS)
    # Blocks shift, so that no LD stays cut. But conjugate gradients need one preconditioner.
    shifted = number % 2 == 1 and not any(family.conjugate for family in families)
    for colour, variants in enumerate(blocks.colours(shifted)):
        vectors, spans = side_by_side(blocks.operator, [f.to_score(r, coding) for f, r in members])
        # Where a variant has several effects, the solver takes them as further columns.
        effects = np.hstack(
            [r.effects[r.rows(coding, variants)].reshape(len(variants), -1) for _, r in members]
        )
        label = f"Sweep {number + 1}, part {colour + 1}"
        joined = blocks.steps(label, shifted, colour, vectors, effects, strengths, product_rtol)
        steps = {}
        for (_, regression), span in zip(members, spans, strict=True):
            slopes, step, on_all = (part[:, span] for part in joined)
            shape = -1, regression.effects.shape[1]
            steps[regression] = Steps(slopes.reshape(shape), step.reshape(shape), on_all)
        for family in families:
            family.take_steps(coding, variants, steps)


def sweep(solvers: Sequence[BlockSolver], families: Sequence[Family], number: int) -> None:
    """For all the families: one read of the genotypes, for each coding that has a solver."""
    for family in families:
        family.begin_sweep()
    for coding, blocks in enumerate(solvers):
        _sweep_variants(blocks, coding, families, number)
    for family in families:
        family.end_sweep()


def sweep_until_converged(
    solvers: Sequence[BlockSolver], leeways: Mapping[Family, float], most_passes: int
) -> list[Family]:
    """Each family stops at its own leeway. It returns those that the passes did not suffice for."""
    active = list(leeways)
    for number in range(most_passes):
        if not active:
            break
        sweep(solvers, active, number)
        active = [family for family in active if not family.converged(leeways[family])]
    return active


@dataclass(frozen=True)
class Sweeps:
    """A `Solver` whose solutions have their scores."""

    blocks: BlockSolver
    most_passes: int

    @property
    def operator(self) -> FormedOperator:
        return self.blocks.operator

    def _family(self, columns: Columns, model: WorkingModel) -> Family:
        noise = model.relative_noise(columns.design) if model.factors else None
        regression = Regression(columns, self.operator.variants, model.ridge, noise)
        strength = model.spec.strength or rough_strength(columns.design, model.ridge)
        family = Family({columns.design: regression}, [], strength)
        family.product_rtol = vector_rtol(model.ld_score * columns.design.residual_df / model.unit)
        return family

    def solve(self, systems: Sequence[System], product_rtol: float = 0.0) -> list[Solution]:
        """A system's columns lead it, so it should hold probes. Sweeps choose their rounding."""
        families = {s: self._family(s.columns, s.model) for s in systems if s.model.h}
        leeways = {family: system.leeway for system, family in families.items()}
        active = sweep_until_converged([self.blocks], leeways, self.most_passes)

        def filtered(system: System) -> Columns:
            if system not in families:
                return system.columns
            return families[system].regressions[0].filtered(system.model.h)

        return [
            Solution(filtered(system), families.get(system) not in active) for system in systems
        ]
