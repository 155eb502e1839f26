"""The full estimator's correction, on a small set B of columns alone (the paper's section 4.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.paper.naive import beta_squared
from zeroest_cli.estimators.paper.zero import corrected
from zeroest_cli.estimators.whitened.forms import QuadraticForms


@dataclass(frozen=True)
class SelectedVariants:
    """Chosen columns, as `Operator.columns` gives them, and the samples that evaluate them."""

    variants: Array
    samples: Array
    columns: Array
    held_out: Array | None
    excess: Array
    # K is scaled by the samples' own variances, so only the correlations are left to correct.
    correlations_only: bool = False


class _Whitening(NamedTuple):
    root: Array  # The matrix that makes the columns white.
    reference: Array  # Their covariance in the reference.
    raw_rows: Array  # The study's rows and then the held-out ones, before whitening.


def _whitening(chosen: SelectedVariants) -> _Whitening:
    """It uses all rows together, which is uncorrelated with the gap between the two sets."""
    study = chosen.columns.astype(float)
    if chosen.held_out is None:
        return _Whitening(np.eye(study.shape[1]), np.eye(study.shape[1]), study)
    held = chosen.held_out.astype(float)
    reference = held.T @ held / len(held) + np.diag(chosen.excess)
    pooled = (study.T @ study + len(held) * reference) / (len(study) + len(held))
    values, vectors = np.linalg.eigh(pooled)
    kept = values > 1e-3 * values[-1]  # Near copies of a variant add only noise.
    root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
    return _Whitening(root, reference, np.vstack([study, held]))


def triple_correction(columns: Array, response: Array, covariance: Array) -> float:
    """Twice the mean over distinct i, k, l of W_i' (z_l z_l' - covariance) W_k, W_i = z_i y_i."""
    n = len(response)
    products = columns * response[:, None]
    total, gram = products.sum(axis=0), products.T @ products
    self_products = np.einsum("ij,ij->i", columns, products)
    repeated = np.sum((columns @ gram) * columns) - self_products @ self_products
    triples = np.sum((columns @ total - self_products) ** 2) - repeated
    pairs = total @ covariance @ total - np.sum(covariance * gram)
    return float(2 * (triples - (n - 2) * pairs) / (n * (n - 1) * (n - 2)))


def variance_correction(columns: Array, response: Array, inverse: Array, variances: Array) -> float:
    """The part of `triple_correction` that comes from the columns' variances, before whitening.

    Twice the mean over distinct i, k, l of the sum over j of b_ij W_kj (x_lj^2 / variance_j - 1),
    where b_i = `inverse` W_i.
    """
    n, products = len(response), columns * response[:, None]
    a, b, c = products @ inverse, products, columns**2 / variances - 1
    A, B, C = a.sum(axis=0), b.sum(axis=0), c.sum(axis=0)
    triples = A @ (B * C) + np.sum(2 * a * b * c - a * b * C - a * c * B - b * c * A)
    return float(2 * triples / (n * (n - 1) * (n - 2)))


def selection(forms: QuadraticForms, selected: Sequence[SelectedVariants]) -> Estimate:
    """The mean of the parts' corrections: one for a fixed set, two when the sample is split.

    A part gains 4 Var(f^2) / n, where f is the genetic value that its columns explain.
    """
    zero = gain = 0.0
    for part in (part for part in selected if len(part.variants)):
        root, reference, raw = _whitening(part)
        rows, response = raw @ root, forms.response[part.samples]
        columns = rows[part.samples]
        zero += triple_correction(columns, response, root @ reference @ root) / len(selected)
        squares = beta_squared(columns, response)
        if part.held_out is None:
            # The paper's formulas, which take the columns as independent.
            tails = 0 if forms.gaussian else squares**2 @ (np.mean(rows**4, axis=0) - 3)
            variance = 2 * squares.sum() ** 2 + tails
        else:
            # Variants in LD are not, so the variance of the fitted value's square is measured.
            fitted = np.square(rows @ (response @ columns))
            size = max(fitted.mean() ** 2, 1e-300)
            if part.correlations_only:
                unwhitened, inverse = raw[part.samples], root @ root
                variances = np.maximum(np.diag(reference), 1e-12)
                zero -= variance_correction(unwhitened, response, inverse, variances) / len(
                    selected
                )
                marginal = response @ unwhitened
                fitted -= raw**2 @ (marginal @ inverse * marginal / variances)
            variance = max(squares.sum(), 0) ** 2 * fitted.var() / size
            # Each chosen variant's coefficient has to be estimated, as in the full estimator.
            variance -= 4 * len(squares) * squares.sum() ** 2 / len(response)
        gain += 4 * max(variance, 0) / len(forms.response) / len(selected)
    result = corrected(forms, zero, gain, selected[0].held_out)
    chosen = {int(j) for part in selected for j in part.variants}
    return replace(result, selected=tuple(sorted(chosen))) if np.isfinite(result.tau2) else result
