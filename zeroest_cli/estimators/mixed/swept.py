"""Several components by sweeps, which find REML's variances as they filter the trait.

The probes have the working model's covariance, so their forms and the trait's give a step of
Fisher scoring. The working model takes such steps between sweeps, until one is small. Each trait
has probes of its own, and the traits share their passes.
"""

import math
from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Component, measure
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.core.sweeps import Family, sweep, vector_rtol
from zeroest_cli.estimators.core.vectors import column_dots
from zeroest_cli.estimators.mixed.effects import GeneticKinds
from zeroest_cli.estimators.mixed.equations import Measured, Weighted
from zeroest_cli.estimators.mixed.model import MixedModel
from zeroest_cli.estimators.mixed.modes import Modes, Weighting
from zeroest_cli.estimators.mixed.probes import DrawnProbes, MixedProbes
from zeroest_cli.estimators.mixed.regression import Filter, MixedRegression, overlaps_of
from zeroest_cli.estimators.mixed.scoring import bounded_step
from zeroest_cli.grm.operator import BlockSolver

# The working model stays once its step is under this many standard errors, or this small a share.
# The last step is still taken. Where effects are uneven, it can fall short by as much again.
_NEAR_IN_ERRORS, _NEAR_IN_SHARE = 0.5, 0.002
# Any filter serves the weights, but where REML is the answer, the step must be this much smaller.
_NEARER_FOR_REML = 0.2
# A step is taken only from forms that are this near to converged.
_ROUGH_LEEWAY = 250
# Effects that were fitted under a variance this many times too large are worse than none.
_FRESH_BEYOND = 2.5
_STEADY_MOVES = 6


class SweptModel:
    """One trait on its way through the sweeps. `variants` has the number in each coding."""

    def __init__(
        self,
        model: MixedModel,
        response: Array,
        drawn: DrawnProbes,
        variants: Sequence[int],
        for_weights: bool,
    ) -> None:
        self._nearness = 1 if for_weights else _NEARER_FOR_REML
        self.model, self._variants, self._probes = model, variants, MixedProbes(model, drawn)
        self._response, self.scale = response.astype(np.float32)[:, None], 1.0
        self._units, self._probe_sizes = self._probes.sizes()
        self.settled, self._moves = False, 0
        self.working = model.workable(model.first_guess(response))
        # With no two individuals related, that W would be P.
        unrelated = model.noise(self.working, with_genetic=True)
        self._start(overlaps_of(model, unrelated.solve(self._probes.mixed(self.working))))

    @property
    def _scaled(self) -> Array:
        """The trait is brought to the working model's size, so that a step changes only shares."""
        return np.float32(self.scale) * self._response

    def _start(self, overlaps: Sequence[Array]) -> None:
        working_filter = Filter(self.model, self.working, self._variants, overlaps)
        self._filtered = MixedRegression(self._probes.mixed(self.working), working_filter)
        self._trait = MixedRegression(self._scaled, working_filter)
        self.family = Family({self.model.design: self._filtered}, [self._trait], strength=0)
        self.family.product_rtol = vector_rtol(self.model.design.residual_df / self._variants[0])

    def _forms(self, components: Sequence[Component]) -> tuple[Array, list[Array]]:
        [trait], [probes] = measure(components, [self._trait.columns], [self._filtered.columns])
        return trait.values[:, 0], list(probes.grams)

    def measure(self, weightings: Sequence[Weighting] = ()) -> Measured:
        """`weightings` are the usual and the absolute."""
        model, slabs, count = self.model, self._trait.filter.slabs, self._filtered.effects.shape[1]
        weighted_kinds = (GeneticKinds(model, slabs, weighting) for weighting in weightings)
        components = [GeneticKinds(model, slabs), *model.independent_components, *weighted_kinds]
        forms, grams = self._forms(components)
        if not weightings:
            moments = ProbeMoments.of(grams, [count])
            return Measured(self.working, forms, moments, grams, self._units)

        noise, probes = (
            model.noise(self.working, with_genetic=True),
            self._probes.mixed(self.working),
        )
        response, realised = self._probes.totals(noise)
        totals = [probes.T @ noise.solve(probes)]
        totals += [variance * gram for variance, gram in zip(self.working, realised, strict=False)]
        grams.append(np.array(totals))
        moments = ProbeMoments.of(grams, [count])
        # The genetic probes' own size is partly chance, which the total need not share.
        genetic = slice(model.genetic_parameters)
        chance = response[genetic] * (1 - self._units / self._probe_sizes)
        response[genetic] -= chance
        moments.means[len(forms)] -= chance @ self.working[genetic]
        forms = np.r_[forms, column_dots(self._scaled, noise.solve(self._scaled))]
        weighted = Weighted([weighting.hidden for weighting in weightings], response)
        return Measured(self.working, forms, moments, grams, self._units, weighted)

    def modes(self) -> list[Modes]:
        variances = self.model.ties @ self.working
        of_terms = overlaps_of(self.model, self._filtered.residuals)
        overlaps = zip(self.model.terms, of_terms, strict=True)
        return [Modes.of(term.covariance(variances), overlap) for term, overlap in overlaps]

    def top(self, measured: Measured) -> Array:
        """Where one step of scoring goes. It is taken at the trait's own size."""
        ties = self.model.ties
        forms, means = (
            ties.T @ v[: len(ties)] for v in (measured.forms, measured.moments.means[:, 0])
        )
        size = (forms @ self.working) / (means @ self.working)
        information = measured.information(ties)
        return size * bounded_step(
            self.working, forms / size - means, information, self.model.bounds
        )

    def after_sweep(self) -> None:
        if not self.family.converged(_ROUGH_LEEWAY):
            return
        model, measured = self.model, self.measure()
        traces = model.ties.T @ measured.moments.means[:, 0]
        wanted = model.workable(self.top(measured))
        size = (wanted @ traces) / (self.working @ traces)
        step = wanted / size - self.working
        in_errors = math.sqrt(max(step @ measured.information(model.ties) @ step / 2, 0))
        distance = min(in_errors / _NEAR_IN_ERRORS, np.abs(step).max() / _NEAR_IN_SHARE)
        if distance < self._nearness and abs(size - 1) < 0.02:
            self.settled = self.family.converged()
        else:  # Steps that swing to and fro are cut ever shorter.
            self._move(step * min(_STEADY_MOVES / (self._moves + 1), 1), size)

    def _move(self, step: Array, size: float) -> None:
        before, self.working = self.working, self.working + step
        self.scale, self._moves = self.scale / math.sqrt(size), self._moves + 1
        overlaps = overlaps_of(self.model, self._filtered.residuals)
        genetic = self.model.genetic_parameters
        if (before[:genetic] > _FRESH_BEYOND * self.working[:genetic]).any():
            del self.family, self._filtered, self._trait
            self._start(overlaps)
            return
        working_filter = Filter(self.model, self.working, self._variants, overlaps)
        self._filtered.carry_over(self._probes.mixed(self.working), working_filter)
        self._trait.carry_over(self._scaled, working_filter, 1 / math.sqrt(size))
        self.family.restart()


def sweep_to_reml(
    solvers: Sequence[BlockSolver], models: Sequence[SweptModel], most_passes: int
) -> None:
    """A model that has not `settled` by the last pass is left as that pass had it."""
    for number in range(most_passes):
        if not (active := [model for model in models if not model.settled]):
            break
        sweep(solvers, [model.family for model in active], number)
        for model in active if number < most_passes - 1 else ():
            model.after_sweep()
