"""What follows from a mixed model's variances: shares, repeatability, and each environment's h2."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.noise import indicators
from zeroest_cli.estimators.estimate import NAN, WEAK_BELOW, upper_tail
from zeroest_cli.estimators.mixed.equations import NO_QUANTITY, Quantity, Variances
from zeroest_cli.estimators.mixed.fit import MixedFit
from zeroest_cli.estimators.mixed.model import ADDITIVE, DOMINANCE, GXE, INDIVIDUAL

H2_IN_ENVIRONMENT, RG_BETWEEN_ENVIRONMENTS = "h2_in_environment", "rg_between_environments"
REPEATABILITY, H2_OF_MEAN, BROAD_H2_OF_MEAN = "repeatability", "h2_of_mean", "broad_h2_of_mean"
_POOLED = "it takes the environments' genetic variances as equal, as some are too weak to compare"
_TOO_WEAK = "h2 is too weak to give a correlation"


class Measure(NamedTuple):
    name: str
    quantity: Quantity
    environment: str = ""
    records: int | None = None
    p: float = NAN
    note: str = ""


def shares(variances: Variances) -> list[Quantity]:
    each = np.eye(len(variances.values))
    return [variances.ratio(component, each.sum(axis=0)) for component in each]


def _among_means(means: Any) -> float:
    """The variance among individuals, for independent effects on these columns of their means."""
    count = means.shape[0]
    squares, totals = float((means * means).sum()), np.asarray(means.sum(axis=0))
    return (squares - float(totals @ totals) / count) / (count - 1)


def of_repeated_records(fit: MixedFit) -> Iterator[Measure]:
    model, names = fit.model, np.array(fit.model.names)
    _, individuals, counts = np.unique(model.individuals, return_inverse=True, return_counts=True)
    averaging, in_mean = (indicators(individuals, float) / counts).T, np.ones(len(names))
    in_mean[-1] = np.mean(1 / counts)
    lasting = np.isin(names, [ADDITIVE, DOMINANCE, INDIVIDUAL])
    own = lasting.astype(float)
    for place, factor in enumerate(model.factors, model.genetic_parameters):
        levels = factor.levels[model.design.rows]
        lasting[place] = len(np.unique(levels * len(counts) + individuals)) == len(counts)
        if not lasting[place]:
            in_mean[place] = _among_means(averaging @ indicators(levels, float))
    if model.environment:
        means = averaging @ model.interacting
        in_mean[model.names.index(GXE)] = np.square(means).sum(axis=1).mean()
    yield Measure(REPEATABILITY, fit.variances.ratio(1.0 * lasting, np.ones(len(names))))
    yield Measure(H2_OF_MEAN, fit.variances.ratio(1.0 * (names == ADDITIVE), in_mean))
    yield Measure(BROAD_H2_OF_MEAN, fit.variances.ratio(own, in_mean))


def _is_clear(variances: Variances, weights: Array) -> bool:
    value, error = variances.of(weights.__matmul__)
    return value > WEAK_BELOW * error


def _correlation(fit: MixedFit) -> Measure:
    """The mean genetic covariance of two environments, over the mean product of their SDs.

    A trait that only changes its scale has a correlation of one. For a quantitative environment,
    it is between one SD below the mean and one above.
    """
    model, untied = fit.model, fit.untied
    assert untied and model.environment
    settings = model.settings if model.environment.levels else model.settings[::2]
    within = np.array([model.genetic_covariance(setting, setting) for setting in settings])
    between = model.genetic_covariance(*settings[:2])
    p_of_gxe = fit.p_values[model.names.index(GXE)]
    if all(_is_clear(untied, weights) for weights in within):
        sizes = np.array([max(len(setting.records), 1) for setting in settings], float)
        pairs = np.outer(sizes, sizes) - np.diag(sizes**2)

        def most(values: Array) -> float:
            deviations = np.sqrt(within @ values)
            return float(deviations @ pairs @ deviations / pairs.sum())

        correlation = untied.of(lambda values: float(between @ values) / most(values))
        # The ratio's error shrinks as the ratio falls, so a test of it would reject too often.
        gap, error = untied.of(lambda values: most(values) - float(between @ values))
        # A correlation below one needs an interaction, so it is no surer than that is.
        p = max(upper_tail(gap / error, 0), p_of_gxe)
        return Measure(RG_BETWEEN_ENVIRONMENTS, correlation, p=p)
    # The same two, from the parameters that all the environments share.
    reporting = model.reporting(fit.units)
    shared, whole = (
        weights @ model.ties @ np.linalg.pinv(reporting) for weights in (between, within[0])
    )
    if _is_clear(fit.variances, whole):
        correlation = fit.variances.ratio(shared, whole)
        return Measure(RG_BETWEEN_ENVIRONMENTS, correlation, p=p_of_gxe, note=_POOLED)
    return Measure(RG_BETWEEN_ENVIRONMENTS, NO_QUANTITY, note=_TOO_WEAK)


def of_environments(fit: MixedFit) -> Iterator[Measure]:
    """Each has a genetic variance of its own here, and the other components are common to all."""
    model = fit.model
    assert fit.untied
    others = np.zeros(len(model.ties))
    others[model.genetic_kinds :][: len(model.factors)] = 1
    if DOMINANCE in model.names[: model.genetic_parameters]:
        others[1] = fit.units[1]
    for setting in model.settings:
        genetic = fit.units[0] * model.genetic_covariance(setting, setting)
        total = genetic + others
        total[model.residuals] = setting.residual
        h2 = fit.untied.ratio(genetic, total)
        yield Measure(H2_IN_ENVIRONMENT, h2, setting.name, len(setting.records) or None)
    yield _correlation(fit)
