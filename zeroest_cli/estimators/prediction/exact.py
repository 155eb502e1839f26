"""GBLUP with the records' covariance written out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.noise import HELD_OUT_VARIANCE
from zeroest_cli.estimators.mixed.effects import summing
from zeroest_cli.estimators.mixed.exact import ExactModel
from zeroest_cli.estimators.prediction.blup import Blup, FittedModel
from zeroest_cli.ld import cholesky

_SAMPLES_AT_ONCE = 512


class Relationships(NamedTuple):
    """Of every genotyped sample."""

    with_study: Array  # (genotyped, study): its entries of the additive K.
    diagonal: Array


def _without(projection: Array, filtered: Array, held_out: Array) -> Array:
    """a, if the records S tell nothing. By Woodbury's identity it is a - P[:, S] P[S, S]^-1 a[S].

    The ridge keeps that finite where a covariate's level lies wholly in S.
    """
    block, weights = projection[np.ix_(held_out, held_out)], filtered[held_out, None]
    block[np.diag_indices_from(block)] += 1 / HELD_OUT_VARIANCE
    cholesky.solve(block, weights)
    return filtered - weights[:, 0] @ projection[held_out]


def exact_blup(fitted: FittedModel, grms: Sequence[Array], related: Relationships) -> Blup:
    """`grms` has each coding's K. `effects` holds t a on the study's samples, which awaits X'."""
    model, variance = fitted.model, fitted.effect_variance
    projection = ExactModel(model, grms, fitted.response).projection(fitted.parameters)
    filtered = projection @ fitted.response
    by_fold = np.zeros(fitted.masks.T.shape)
    for number, held_out in enumerate(fitted.masks):
        by_fold[:, number] = _without(projection, filtered, held_out)

    values, explained = [], []
    for start in range(0, len(related.diagonal), _SAMPLES_AT_ONCE):
        rows = related.with_study[start : start + _SAMPLES_AT_ONCE]
        rows = rows.take(model.individuals, axis=1).astype(float)
        values.append(variance * rows @ filtered)
        explained.append(variance * np.einsum("ij,ij->i", rows @ projection, rows))
    reliability = np.concatenate(explained) / np.maximum(related.diagonal, 1e-30)

    over_records = summing(model, np.ones((len(filtered), 1)))
    on_samples = over_records @ (variance * np.c_[filtered, by_fold])
    of_folds = (grms[0] @ on_samples[:, 1:].astype(np.float32))[model.individuals]
    return Blup(
        on_samples[:, 0],
        np.concatenate(values),
        reliability.clip(0, 1),
        np.zeros(len(reliability)),
        fitted.held_out(by_fold, of_folds),
    )
