"""The full estimator's correction, on a small set B of columns alone (the paper's section 4.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.forms import QuadraticForms
from zeroest_cli.estimators.paper.naive import beta_squared
from zeroest_cli.estimators.paper.zero import corrected


@dataclass(frozen=True)
class SelectedVariants:
    """Chosen columns, as `Operator.columns` gives them, and the samples that evaluate them."""

    variants: Array
    samples: Array
    columns: Array
    held_out: Array | None
    excess: Array


def _white_columns(chosen: SelectedVariants) -> tuple[Array, Array, Array]:
    """The columns made white, their reference covariance, and all rows made white.

    The whitening uses all rows together, which is uncorrelated with the gap between the two sets.
    """
    own = chosen.columns.astype(float)
    if chosen.held_out is None:
        return own, np.eye(own.shape[1]), own
    held = chosen.held_out.astype(float)
    reference = held.T @ held / len(held) + np.diag(chosen.excess)
    values, vectors = np.linalg.eigh((own.T @ own + len(held) * reference) / (len(own) + len(held)))
    kept = values > 1e-3 * values[-1]  # Near copies of a variant add only noise.
    root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
    return own @ root, root @ reference @ root, np.vstack([own, held]) @ root


def triple_correction(columns: Array, response: Array, covariance: Array) -> float:
    """Twice the mean over distinct i, k, l of W_i' (z_l z_l' - covariance) W_k, W_i = z_i y_i."""
    n = len(response)
    products = columns * response[:, None]
    total, gram = products.sum(axis=0), products.T @ products
    own = np.einsum("ij,ij->i", columns, products)
    repeated = np.sum((columns @ gram) * columns) - own @ own
    triples = np.sum((columns @ total - own) ** 2) - repeated
    pairs = total @ covariance @ total - np.sum(covariance * gram)
    return float(2 * (triples - (n - 2) * pairs) / (n * (n - 1) * (n - 2)))


def selection(forms: QuadraticForms, selected: Sequence[SelectedVariants]) -> Estimate:
    """The mean of the parts' corrections: one for a fixed set, two when the sample is split.

    A part gains 4 Var(f^2) / n, where f is the genetic value that its columns explain.
    """
    zero = gain = 0.0
    for part in (part for part in selected if len(part.variants)):
        columns, covariance, rows = _white_columns(part)
        columns, response = columns[part.samples], forms.response[part.samples]
        zero += triple_correction(columns, response, covariance) / len(selected)
        squares = beta_squared(columns, response)
        if part.held_out is None:
            # The paper's formulas, which take the columns as independent.
            tails = 0 if forms.gaussian else squares**2 @ (np.mean(rows**4, axis=0) - 3)
            variance = 2 * squares.sum() ** 2 + tails
        else:
            # Variants in LD are not, so the variance of the fitted value's square is measured.
            fitted = np.square(rows @ (response @ columns))
            variance = max(squares.sum(), 0) ** 2 * fitted.var() / max(fitted.mean() ** 2, 1e-300)
            # Each chosen variant's coefficient has to be estimated, as in the full estimator.
            variance -= 4 * len(squares) * squares.sum() ** 2 / len(response)
        gain += 4 * max(variance, 0) / len(forms.response) / len(selected)
    result = corrected(forms, zero, gain, selected[0].held_out)
    chosen = {int(j) for part in selected for j in part.variants}
    return replace(result, selected=tuple(sorted(chosen))) if np.isfinite(result.tau2) else result
