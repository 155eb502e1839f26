"""Spectra to draw traits along, and the errors that those traits would have at best."""

import numpy as np

from zeroest_cli.estimators.core.quadrature import Quadrature

ERRORS = "tau2_se", "sigma2_se", "h2_se"


def eigenvalues(n, p, copies=1):
    matrix = np.repeat(np.random.default_rng(0).normal(size=(n, p)), copies, axis=1)
    return np.linalg.eigvalsh(matrix @ matrix.T).clip(0)


def counted_once(values):
    return Quadrature(values, np.ones(len(values)))


def spread_if_the_parts_were_seen(h, df, tails, replicates, rng):
    """Both parts are normal, or Laplace if `tails`, their excess kurtosis, is 3."""
    draw = {0: rng.normal, 3: lambda size: rng.laplace(0, 0.5**0.5, size)}[tails]
    g, e = (np.sqrt(share) * draw(size=(replicates, df)) for share in (h, 1 - h))
    total, sigma2 = np.mean((g + e) ** 2, axis=1), np.mean(e**2, axis=1)
    return np.std([total - sigma2, sigma2, 1 - sigma2 / total], axis=1)
