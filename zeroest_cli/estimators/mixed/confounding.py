"""Components that a design cannot tell apart."""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import measure
from zeroest_cli.estimators.core.design import Columns
from zeroest_cli.estimators.mixed.model import MixedModel

# Of the information's correlation matrix. One pair among a million records is ten times as much.
_LEAST_EIGENVALUE = 1e-7
_SPARE_PROBES = 12


def confounded(model: MixedModel, information: Array, parameters: Sequence[int]) -> list[str]:
    """The names in a mix of these parameters that changes no covariance between the records."""
    scale = np.maximum(np.diag(information), 1e-300) ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    if values[0] > _LEAST_EIGENVALUE:
        return []
    involved = np.abs(vectors[:, 0]) > 0.01 * np.abs(vectors[:, 0]).max()
    return list(dict.fromkeys(model.name_of(parameters[k]) for k in np.flatnonzero(involved)))


def confounded_by_design(model: MixedModel) -> list[str]:
    """The same for the factors and the residual, before any pass. One name means the covariates.

    Any random vectors show an exact dependence between those, so these need no seed of the run's.
    """
    design, parameters = model.design, range(model.genetic_parameters, model.parameters)
    shape = design.samples, _SPARE_PROBES + len(parameters) // 4
    probes = Columns(design, design.project(np.random.default_rng(0).standard_normal(shape)))
    _, [forms] = measure(model.independent_components, [], [probes])
    grams = np.concatenate(forms.grams).reshape(len(parameters), -1)
    information = grams @ grams.T
    for factor, size in zip(model.factors, np.diag(information), strict=False):
        if size < 1e-12 * design.samples:
            return [factor.name]
    return confounded(model, information, parameters)
