"""Reliabilities from probes, whose true genetic values are known.

Under the model, a value is independent of its error. So over B normal probes,

    log (sum of squared values / sum of squared errors) = logit(reliability) + log F(B, B)

The last term has a mean of zero and a known variance. With few probes it swamps the real
differences between samples. So each logit is shrunk towards a line that is fitted to like samples,
by as much as their scatter shows to be best (empirical Bayes).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, polygamma

from zeroest_cli.arrays import Array

_FEWEST_TO_POOL = 30
_TINY = 1e-30


class Reliabilities(NamedTuple):
    values: Array
    errors: Array


def _shrunk(explained: Array, missed: Array, features: Array) -> Reliabilities:
    """For one group of samples. The first two are squares, as (samples, probes)."""
    samples, probes = explained.shape
    logits = np.log(explained.sum(axis=1, dtype=float) / missed.sum(axis=1, dtype=float))
    variance = noise = 2 * float(polygamma(1, probes / 2))
    if samples >= _FEWEST_TO_POOL:
        line = features @ np.linalg.lstsq(features, logits, rcond=None)[0]
        scatter = np.square(logits - line).sum() / (samples - features.shape[1])
        kept = max(1 - noise / scatter, 0)
        logits = line + kept * (logits - line)
        # The line errs too, as the samples share their probes. Its scatter is a little uncertain.
        by_probe = np.log(explained.sum(axis=0, dtype=float) / missed.sum(axis=0, dtype=float))
        variance = noise * (kept + np.sqrt(2 / samples)) + by_probe.var(ddof=1) / probes
    values = expit(logits)
    return Reliabilities(values, values * (1 - values) * np.sqrt(variance))


def reliability_by_probes(
    predicted: Array, true: Array, records: Array, diagonal: Array
) -> Reliabilities:
    """The first two are (samples, probes). Each sample has a count of `records`, and its K_ii."""
    logs = np.log([np.maximum(records, 1), np.maximum(diagonal, _TINY)])
    features, values, errors = np.c_[np.ones(len(records)), logs.T], *np.zeros((2, len(records)))
    for group in (records > 0, records == 0):
        if group.any():
            explained, missed = np.square(predicted[group]), np.square((true - predicted)[group])
            values[group], errors[group] = _shrunk(
                explained + _TINY, missed + _TINY, features[group]
            )
    return Reliabilities(values, errors)
