"""Quadrature rules: a few nodes and weights that stand for a vector's spread over a spectrum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array


@dataclass(frozen=True)
class Quadrature:
    """v' f(A) v = sum of weights * f(nodes), for A = MKM scaled to mean eigenvalue one."""

    nodes: Array
    weights: Array

    def integrate(self, function: Callable[[Array], Array]) -> Array:
        return function(self.nodes) @ self.weights

    @property
    def spread(self) -> float:
        """Of a noise rule: the variance of A's eigenvalues, which is n / Me."""
        return float((self.nodes - 1) ** 2 @ self.weights / self.weights.sum())

    @classmethod
    def mean_of(cls, nodes: Array, weights: Array) -> Self:
        """The mean of the rules in the rows."""
        return cls(nodes.ravel(), weights.ravel() / len(nodes))

    @classmethod
    def sum_of(cls, rules: Sequence[Self], shares: Sequence[float]) -> Self:
        weights = (share * rule.weights for rule, share in zip(rules, shares, strict=True))
        return cls(np.concatenate([rule.nodes for rule in rules]), np.concatenate(list(weights)))

    @classmethod
    def through(cls, h: float, mean_inverse: float, spread: float) -> Self:
        """A spectrum of mean one, in which 1 / (h x + 1 - h) has this mean.

        With l = (1 - h) / h, two nodes whose Jacobi matrix is [[1, b], [b, m]] give

            1 / (h mean_inverse) = 1 + l - b^2 / (m + l)

        The Gauss rule has b^2 = `spread`, and the Radau rule has a node at zero, so m = b^2. They
        err on opposite sides at another h, and this is their mean.
        """
        ridge = (1 - h) / h
        gap = min(max(1 + ridge - 1 / (h * mean_inverse), 1e-6), 1 - 1e-6)
        radau, rules = gap * ridge / (1 - gap), []
        for m in (radau, max(spread / gap - ridge, radau)):
            b = np.sqrt(gap * (m + ridge))
            nodes, vectors = np.linalg.eigh([[1, b], [b, m]])
            rules.append(cls(np.maximum(nodes, 0), vectors[0] ** 2))
        return cls.sum_of(rules, [0.5, 0.5])

    def with_exact_mean(self) -> Self:
        """A noise rule, tilted so that its mean eigenvalue is the exact one: a control variate."""
        mean = np.average(self.nodes, weights=self.weights)
        variance = np.average((self.nodes - mean) ** 2, weights=self.weights)
        tilt = (1 - mean) * (self.nodes - mean) / max(variance, 1e-30)
        return type(self)(self.nodes, self.weights * (1 + tilt))
