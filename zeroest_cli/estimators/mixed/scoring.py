"""A step of Fisher scoring that keeps the variances possible."""

import numpy as np

from zeroest_cli.arrays import Array


def bounded_step(
    start: Array, slopes: Array, information: Array, bounds: tuple[Array, Array]
) -> Array:
    """The top of the quadratic with these slopes at `start`, among the t that have C t >= least.

    With G^-1 = BB' and t = the free top + Bx, that is the shortest x within some planes, which
    non-negative least squares finds (Lawson and Hanson 1974, chapter 23).
    """
    scale = np.maximum(np.diag(information), 1e-300) ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    root = scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-8))
    free, (rules, least) = start + root @ (root.T @ slopes), bounds
    if (rules @ free >= least).all():
        return free
    from scipy.optimize import nnls

    lengths = np.linalg.norm(rules @ root, axis=1)
    gaps = (least - rules @ free) / lengths
    planes, target = np.vstack([(rules @ root).T / lengths, gaps / gaps.max()]), np.zeros(len(free))
    multipliers = nnls(planes, np.r_[target, 1], maxiter=100 * len(least))[0]
    missed = planes @ multipliers - np.r_[target, 1]
    top = free - gaps.max() * root @ missed[:-1] / missed[-1]
    # A variance that is held at zero must be zero, and not a rounding error.
    top[rules[(multipliers > 0) & (least == 0)].argmax(axis=1)] = 0
    return top
