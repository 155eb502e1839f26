"""Each trait's model, with the variances that `estimate` reports as REML's."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.mixed.model import MixedModel
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import TraitSummary
from zeroest_cli.steps.fit.components import fit_components
from zeroest_cli.steps.fit.filtered import fit_filtered, trait_batches
from zeroest_cli.steps.fit.reml_summary import with_mixed_reml, with_reml
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import Study


class RemlTrait(NamedTuple):
    summary: TraitSummary  # With REML's figures.
    model: MixedModel
    response: Array
    parameters: Array | None  # None if the data cannot tell the components apart.
    settled: bool = True


def _with_two_components(study: Study, grms: Grms) -> Iterator[RemlTrait]:
    for batch in trait_batches(study, grms, ["spectral"]):
        fits = fit_filtered(grms, batch, [None] * len(batch), noise_units=dict)
        diagonal = grms.main.diagonal
        for trait, (fit, _) in zip(batch, fits, strict=True):
            # Each regression leads its own sweeps from here on.
            design = replace(trait.design, lenders=()) if trait.design.lenders else trait.design
            model, h2 = MixedModel(design, design.rows, [diagonal]), np.clip(fit.reml.h2, 0, 1)
            # V = h2 K / unit + 1 - h2, where the model scales K by its diagonal instead.
            parameters = np.array([h2 / fit.unit / model.additive_scale**2, 1 - h2])
            yield RemlTrait(
                with_reml(trait.summary, fit.reml, fit.unit / float(diagonal.mean())),
                model,
                trait.response,
                parameters if math.isfinite(h2) else None,
                fit.reml.settled,
            )


def _with_more_components(study: Study, grms: Grms, ledger: Ledger) -> Iterator[RemlTrait]:
    for trait, model, fit in fit_components(study, grms, ledger):
        parameters, settled = (fit.parameters, fit.settled) if fit else (None, True)
        yield RemlTrait(
            with_mixed_reml(trait.summary, fit), model, trait.response, parameters, settled
        )


def fit_variances(study: Study, grms: Grms, ledger: Ledger) -> Iterator[RemlTrait]:
    """Traits that share a design come together."""
    if study.records:
        return _with_more_components(study, grms, ledger)
    return _with_two_components(study, grms)
