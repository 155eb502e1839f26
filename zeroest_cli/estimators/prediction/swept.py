"""GBLUP by sweeps, whose regression has the variants' effects as its unknowns.

A trait, each of its folds and its probes are regressions of their own, and all share the sweeps.
The probes are traits that are simulated under the model, so they show the reliabilities.
"""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.sweeps import Family, vector_rtol
from zeroest_cli.estimators.mixed.probes import DrawnProbes, MixedProbes
from zeroest_cli.estimators.mixed.regression import Filter, MixedRegression, overlaps_of
from zeroest_cli.estimators.prediction.blup import Blup, FittedModel
from zeroest_cli.estimators.prediction.reliability import reliability_by_probes

# These multiply the sweeps' tolerance. What is unsolved stays in a value, where it cancels out of
# an estimate of h2. A reliability feels it only to second order.
_VALUE_LEEWAY, _PROBE_LEEWAY = 0.25, 2


class SweptBlup:
    """One trait on its way through the sweeps. `variants` has the number in each coding."""

    def __init__(self, fitted: FittedModel, drawn: DrawnProbes, variants: Sequence[int]) -> None:
        model, parameters = fitted.model, fitted.parameters
        probes = MixedProbes(model, drawn).mixed(parameters)
        # With no two individuals related, that W would be P.
        overlaps = overlaps_of(model, model.noise(parameters, with_genetic=True).solve(probes))
        whole = Filter(model, parameters, variants, overlaps)
        response = fitted.response.astype(np.float32)[:, None]
        self._fitted, self._trait = fitted, MixedRegression(response, whole)
        self._folds = [MixedRegression(response, whole.without(held)) for held in fitted.masks]
        self._probes = MixedRegression(probes, whole)

        def leading(regression: MixedRegression) -> Family:
            family = Family({model.design: regression}, [], strength=0)
            family.product_rtol = vector_rtol(model.design.residual_df / variants[0])
            return family

        self.leeways = {leading(values): _VALUE_LEEWAY for values in (self._trait, *self._folds)}
        self.leeways[leading(self._probes)] = _PROBE_LEEWAY

    def _additive(self, regression: MixedRegression) -> Array:
        """(variants, columns). A mode's effect is its score, and the scores give t X'a."""
        model, slab = self._fitted.model, regression.filter.slabs[0]
        direction = np.linalg.solve(slab.loadings, model.terms[0].directions[0])
        mix = self._fitted.parameters[0] * model.additive_scale * direction
        return np.tensordot(mix.astype(np.float32), slab.of(regression.effects), (0, 1))

    @property
    def effects(self) -> Array:
        return self._additive(self._trait)

    @property
    def trial_effects(self) -> Array:
        """The folds', and then the probes'."""
        return np.hstack([self._additive(each) for each in (*self._folds, self._probes)])

    def blup(
        self, values: Array, others: Array, signal: Array, rows: Array, diagonal: Array
    ) -> Blup:
        """From X times those effects, and the signal probes, on every genotyped sample.

        `rows` are the study's places among those, and `diagonal` is K's.
        """
        fitted = self._fitted
        of_records = rows[fitted.model.individuals]
        of_folds, predicted = np.hsplit(others, [len(self._folds)])
        true = np.float32(fitted.effect_variance**0.5) * signal
        records = np.bincount(of_records, minlength=len(diagonal))
        by_fold = np.hstack([self._trait.residuals[:, :0], *(f.residuals for f in self._folds)])
        return Blup(
            self.effects[:, 0],
            values[:, 0],
            *reliability_by_probes(predicted, true, records, diagonal),
            fitted.held_out(by_fold, of_folds[of_records]),
        )
