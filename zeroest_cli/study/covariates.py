"""Covariates, and the design matrix that they make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array


@dataclass(frozen=True)
class Covariate:
    """`values` has an entry per sample, NaN if missing. With `levels`, it holds their indices."""

    name: str
    values: Array
    levels: Sequence[str] | None = None
    is_date: bool = False
    assumed_numeric: bool = False  # No flag said that its numbers are quantities and not codes.

    @property
    def kind(self) -> str:
        if self.levels is not None:
            return f"categorical, {len(self.levels)} levels"
        return "dates, as days" if self.is_date else "numeric"

    def columns(self, samples: Array) -> tuple[list[str], Array]:
        """Names and design columns on some samples. The first level present is the baseline."""
        values = self.values[samples]
        if self.levels is None:
            # Centring keeps a covariate such as a date from passing for the intercept.
            return [self.name], (values - values[0])[:, None]
        present = np.unique(values)[1:]
        if not len(present):
            return [self.name], np.zeros((len(values), 1))
        return [f"{self.name}={self.levels[int(k)]}" for k in present], values[:, None] == present


def design_columns(covariates: Sequence[Covariate], samples: Array) -> tuple[list[str], Array]:
    """The intercept and every covariate's columns."""
    parts = [(["intercept"], np.ones((len(samples), 1))), *(c.columns(samples) for c in covariates)]
    names, matrices = zip(*parts, strict=True)
    return [name for own in names for name in own], np.hstack(matrices)
