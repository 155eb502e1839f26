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

    def with_exact_mean(self) -> Self:
        """A noise rule, tilted so that its mean eigenvalue is the exact one: a control variate."""
        mean = np.average(self.nodes, weights=self.weights)
        variance = np.average((self.nodes - mean) ** 2, weights=self.weights)
        tilt = (1 - mean) * (self.nodes - mean) / max(variance, 1e-30)
        return type(self)(self.nodes, self.weights * (1 + tilt))
