"""Covariates, and the design matrix that they make."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import shown
from zeroest_cli.estimators.core.design import Design, orthonormal_basis

logger = logging.getLogger(__name__)

SEX_COVARIATE = "sex (for X)"
# The covariate with the most categories, if it has more than this, gets no columns.
_FEW_LEVELS = 50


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
    return [name for part_names in names for name in part_names], np.hstack(matrices)


def _stratifying(covariates: Sequence[Covariate]) -> Covariate | None:
    many = [c for c in covariates if len(c.levels or ()) > _FEW_LEVELS]
    return max(many, key=lambda c: len(c.levels or ()), default=None)


def column_counts(covariates: Sequence[Covariate]) -> tuple[int, int]:
    """At most how many columns a design has, and how many of those it holds."""
    count, strata = 1 + sum(len(c.levels or [0]) for c in covariates), _stratifying(covariates)
    return count, count - len(strata.levels or ()) if strata else count


def design_on(covariates: Sequence[Covariate], samples: Array) -> tuple[Design, list[str]]:
    """The design of these samples, and the names of the columns that it had no use for."""
    by = _stratifying(covariates)
    names, columns = design_columns([c for c in covariates if c is not by], samples)
    if by is None:
        basis, redundant = orthonormal_basis(columns)
        return Design(samples, basis), [names[k] for k in redundant]
    strata = np.unique(by.values[samples], return_inverse=True)[1]
    design, columns = Design(samples, columns[:, :0], strata=strata), columns[:, 1:]
    if not columns.size:
        return design, []
    basis, redundant = orthonormal_basis(design.project(columns), np.linalg.norm(columns, axis=0))
    return replace(design, basis=basis), [names[1 + k] for k in redundant]


def sex_covariate(
    males: Array, analysed: Array, covariates: Sequence[Covariate]
) -> list[Covariate]:
    """Nothing if the `analysed` samples are of one sex, or if a covariate tells the sexes apart."""
    complete = np.logical_and.reduce([analysed, *(~np.isnan(c.values) for c in covariates)])
    if len(np.unique(males[complete])) < 2:
        return []
    for covariate in covariates:
        sides = [np.unique(covariate.values[complete & of_sex]) for of_sex in (males, ~males)]
        if len(sides[0]) == len(sides[1]) == 1 and sides[0] != sides[1]:
            logger.info("Covariate %s is the sex, which X needs.", shown(covariate.name))
            return []
    logger.info("Adjusting for sex, which X needs.")
    return [Covariate(SEX_COVARIATE, males.astype(float), ["female", "male"])]
