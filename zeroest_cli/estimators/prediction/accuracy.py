"""Cross-validation: the folds, and how well values from the other folds predict a trait."""

import math
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.mixed.model import MixedModel
from zeroest_cli.estimators.prediction.blup import HeldOut


class Accuracy(NamedTuple):
    r: float
    r_se: float
    slope: float
    slope_se: float


def individual_means(model: MixedModel, of_records: Array) -> Array:
    """For the samples that have a record, in their order."""
    _, individuals, counts = np.unique(model.individuals, return_inverse=True, return_counts=True)
    return np.bincount(individuals, of_records) / counts


def draw_folds(
    model: MixedModel, response: Array, count: int, rounds: int, rng: np.random.Generator
) -> Array:
    """(rounds, folds, records). A sample's records stay together.

    Samples are ranked by the trait, and each run of `count` is dealt at random, one to a fold. So
    every fold has its share of the cases, or of the extreme values.
    """
    if not count:
        return np.zeros((1, 0, len(response)), bool)
    _, of_record = np.unique(model.individuals, return_inverse=True)
    means = individual_means(model, response).astype(np.float32)  # So that rounding keeps ties.
    count, folds = min(count, len(means)), []
    for _ in range(rounds):
        ranks = np.argsort(np.lexsort(np.array([rng.random(len(means)), means])))
        dealt = rng.permuted(np.tile(np.arange(count), (len(means) // count + 1, 1)), axis=1)
        folds.append(dealt.ravel()[ranks][of_record] == np.arange(count)[:, None])
    return np.array(folds)


def cross_validated(model: MixedModel, held_out: HeldOut, h2: float) -> Accuracy:
    """The correlation and the regression of the observed on the predicted, over all the rounds.

    Each sample is predicted, and also helps to predict the others. So the noise in a value comes
    into the covariance twice, and the usual variances grow by its share, 1 - r^2 / h2.
    """
    by_round = [
        np.cov(individual_means(model, predicted), individual_means(model, observed))
        for predicted, observed in zip(held_out.predicted, held_out.observed, strict=True)
    ]
    (of_values, covariance), (_, of_trait) = np.mean(by_round, axis=0).tolist()
    if not of_values * of_trait > 0:
        return Accuracy(*[math.nan] * 4)
    r = covariance / math.sqrt(of_values * of_trait)
    df = max(min(len(np.unique(model.individuals)), model.design.residual_df) - 2, 1)
    reliability = min(r**2 / max(h2, 1e-9), 1)
    unit, left = math.sqrt((2 - reliability) / df), max(1 - r**2, 0)
    slope_se = unit * math.sqrt(left * of_trait / of_values)
    return Accuracy(r, unit * left, covariance / of_values, slope_se)
