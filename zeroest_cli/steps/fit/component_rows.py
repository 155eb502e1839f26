"""A trait's fitted components, as the rows of the result."""

from collections.abc import Iterator

import numpy as np

from zeroest_cli.estimators.estimate import NAN, Z_95, Estimate, as_settled, no_estimate
from zeroest_cli.estimators.mixed import summaries
from zeroest_cli.estimators.mixed.equations import Quantity, Variances
from zeroest_cli.estimators.mixed.model import INDIVIDUAL
from zeroest_cli.results import ComponentRow, MeasureRow
from zeroest_cli.steps.fit.components import FittedTrait


def headline(fitted: FittedTrait) -> Estimate:
    """h2 is the additive share, so sigma2 is all the rest."""
    if (fit := fitted.fit) is None:
        return no_estimate("the design cannot tell its components apart")
    tau2, sigma2 = fit.variances.of(lambda v: v[0]), fit.variances.of(lambda v: v[1:].sum())
    h2_se = summaries.shares(fit.variances)[0].error
    estimate = Estimate(tau2.value, sigma2.value, tau2.error, sigma2.error, h2_se, fit.p_values[0])
    return as_settled(estimate, fit.settled)


def _on_scale(variances: Variances, variance: float) -> list[Quantity]:
    errors = np.sqrt(np.diag(variances.covariance).clip(0))
    pairs = zip((variance * variances.values).tolist(), (variance * errors).tolist(), strict=True)
    return [Quantity(*pair) for pair in pairs]


def component_rows(fitted: FittedTrait) -> Iterator[ComponentRow]:
    summary, names, fit = fitted.trait.summary, fitted.model.names, fitted.fit
    if fit is None:
        yield from (ComponentRow(summary.name, name) for name in names)
        return
    shares, reml_shares = summaries.shares(fit.variances), summaries.shares(fit.reml)
    variances, reml_variances = (_on_scale(v, summary.variance) for v in (fit.variances, fit.reml))
    for k, p in enumerate([*fit.p_values, NAN]):
        share, error = shares[k]
        low, high = Estimate(share, 1 - share, h2_se=error, p=p).tested_interval
        yield ComponentRow(
            summary.name,
            names[k],
            share,
            error,
            *variances[k],
            p,
            *reml_shares[k],
            low,
            high,
            *reml_variances[k],
        )


def measure_rows(fitted: FittedTrait) -> Iterator[MeasureRow]:
    measures = list[summaries.Measure]()
    if fitted.fit and fitted.model.environment:
        measures += summaries.of_environments(fitted.fit)
    if fitted.fit and INDIVIDUAL in fitted.model.names:
        measures += summaries.of_repeated_records(fitted.fit)
    for name, (value, error), environment, records, p, note in measures:
        interval = value - Z_95 * error, value + Z_95 * error
        if name == summaries.RG_BETWEEN_ENVIRONMENTS:  # It then excludes one just when p does.
            least_gap, _ = Estimate(1 - value, value, h2_se=error, p=p).tested_interval
            interval = interval[0], 1 - least_gap
        count = fitted.model.design.samples if records is None else records
        trait = fitted.trait.summary.name
        yield MeasureRow(trait, name, environment, count, value, error, *interval, p, note)
