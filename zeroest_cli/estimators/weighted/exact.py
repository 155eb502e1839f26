"""REML and the weighted estimator with exact traces, from the eigenvectors of one design's K."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Genetic
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.core.vectors import column_dots, excess_kurtosis
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.estimate import NO_CONTRAST
from zeroest_cli.estimators.loci.confirm import Confirmed, confirm
from zeroest_cli.estimators.reml.likelihood import plain_spectrum, reml
from zeroest_cli.estimators.weighted.equations import (
    GENETIC,
    RESIDUAL,
    FilteredFit,
    components_of,
    hidden_response,
    tested_by_reml,
    weighted_estimate,
)
from zeroest_cli.grm.operator import FormedOperator, GrmSource


class Eigen(NamedTuple):
    """Of A = MKM / unit, in the df directions that the covariates leave."""

    values: Array
    vectors: Array
    unit: float


def eigen_of(operator: FormedOperator, design: Design) -> Eigen:
    matrix = design.project(design.project(Genetic(operator).matrix(design)).T)
    unit = max(float(np.trace(matrix, dtype=float)) / design.residual_df, 1e-30)
    # With the eigenvalue -1, the covariates' directions sort first.
    basis = design.columns(dtype=np.float32)
    matrix = matrix / np.float32(unit) - basis @ basis.T
    values, vectors = eigh(matrix.T, driver="evd", overwrite_a=True, check_finite=False)
    dropped = basis.shape[1]
    return Eigen(np.maximum(values[dropped:], 0).astype(float), vectors[:, dropped:], unit)


def _exact_moments(scores: Array, squares: Array, eigenvalues: Array) -> ProbeMoments:
    """What `moments_on_probes` would give with endless probes.

    In the eigenvectors, the forms are `scores` and diag(`squares`), and Cov g = diag(eigenvalues).
    """
    diagonals = np.array([np.diag(scores), squares])
    energies = np.array([eigenvalues, np.ones_like(eigenvalues)])
    means = diagonals @ energies.T
    products = np.einsum("ci,di,fi,gi->cdfg", energies, energies, diagonals, diagonals)
    excess = diagonals - means[:, RESIDUAL, None] / len(eigenvalues)
    products[RESIDUAL, RESIDUAL] = excess @ excess.T
    off_diagonal = np.square(scores)
    np.fill_diagonal(off_diagonal, 0)
    products[:, :, GENETIC, GENETIC] += energies @ (off_diagonal @ energies.T.astype(np.float32))
    return ProbeMoments(means, products, counts=(np.inf, np.inf))


def _share_on_diagonal(vectors: Array, values: Array) -> float:
    """Of the sum of squares of the matrix that has these eigenvectors and eigenvalues."""
    diagonal = np.einsum("ij,ij,j->i", vectors, vectors, values.astype(np.float32))
    return float(diagonal @ diagonal) / max(float(values @ values), 1e-300)


def fit_exactly(
    operator: FormedOperator, group: Group, weighted_grms: GrmSource | None
) -> list[FilteredFit]:
    design, df = group.design, group.design.residual_df
    values, vectors, unit = eigen_of(operator, design)
    rotated, noise = vectors.T @ group.responses, Quadrature(values, np.ones(len(values)))
    tails = [excess_kurtosis(response) for response in group.responses.T]
    remls = [
        reml(plain_spectrum(Quadrature(values, response**2), noise, kurtosis))
        for response, kurtosis in zip(rotated.T, tails, strict=True)
    ]
    if weighted_grms is None:
        return [FilteredFit(estimate, unit) for estimate in remls]
    if not values.sum() > 0:
        return [FilteredFit(estimate, unit, None, NO_CONTRAST) for estimate in remls]

    traits_by_model: dict[WorkingModel, list[int]] = {}
    for trait, estimate in enumerate(remls):
        model = WorkingModel.for_weights(np.nan_to_num(estimate.h2), noise, unit)
        traits_by_model.setdefault(model, []).append(trait)
    grms, fits = weighted_grms(model.spec for model in traits_by_model), {}
    for (model, traits), grm in zip(traits_by_model.items(), grms, strict=True):
        gains = 1 / (model.h * values + 1 - model.h)
        filtered = vectors * gains.astype(np.float32)
        scores = filtered.T @ (components_of(grm).genetic.matrix(design) @ filtered)
        moments = _exact_moments(scores, gains**2, values)
        hidden = hidden_response(grm, model, model)
        on_diagonal = _share_on_diagonal(vectors, gains - gains.mean())
        responses, confirmed = rotated[:, traits], dict[int, Confirmed | None]()
        for place, trait in enumerate(traits):
            if shortlist := group.shortlists.get(trait):
                block = np.c_[rotated[:, trait], vectors.T @ shortlist.columns]
                solved = filtered @ block.astype(np.float32)
                confirmed[trait] = found = confirm(shortlist, solved, model.h, remls[trait].h2, df)
                if found:
                    responses[:, place] = block @ found.mix
        genetic_forms = column_dots(responses, scores @ responses.astype(np.float32))
        forms = np.column_stack([genetic_forms, gains**2 @ responses**2])
        for trait, pair in zip(traits, forms, strict=True):
            fits[trait] = FilteredFit(remls[trait], unit, model)
            if trait not in confirmed:
                estimate = weighted_estimate(pair, moments, df, tails[trait], hidden)
                estimate = tested_by_reml(estimate, remls[trait].p, tails[trait], on_diagonal)
                fits[trait] = replace(fits[trait], weighted=estimate)
            elif found := confirmed[trait]:
                estimate = weighted_estimate(pair, moments, df, found.kurtosis, hidden, found.loci)
                fits[trait] = replace(fits[trait], weighted=estimate, loci=found.loci)
    return [fits[trait] for trait in range(len(remls))]
