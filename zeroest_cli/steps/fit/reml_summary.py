"""REML beside a trait's headline: net of the covariates, and as GCTA and GEMMA state it.

They scale K to a mean diagonal of one before the covariates come out, so V(G) counts the genetic
variance that the covariates absorb. h2 does not. If those leave the share k of K's trace,

    V(G) = tau2 / k        V(G)/Vp = h2 / (h2 + k (1 - h2))
"""

from dataclasses import replace

import numpy as np

from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.mixed import summaries
from zeroest_cli.estimators.mixed.equations import NO_QUANTITY
from zeroest_cli.estimators.mixed.fit import MixedFit
from zeroest_cli.results import TraitSummary


def with_reml(summary: TraitSummary, reml: Estimate, kinship_left: float) -> TraitSummary:
    """`reml` is for a response of variance one. It goes past a bound, where GCTA stops."""
    h2, scaled = float(np.clip(reml.h2, 0, 1)), reml.scaled(summary.variance)
    variance, total = scaled.tau2 + scaled.sigma2, h2 + kinship_left * (1 - h2)
    return replace(
        summary,
        reml_h2=reml.h2,
        reml_h2_se=reml.h2_se,
        reml_vg=h2 * variance / kinship_left,
        reml_vg_se=scaled.tau2_se / kinship_left,
        reml_ve=(1 - h2) * variance,
        reml_ve_se=scaled.sigma2_se,
        reml_vg_vp=h2 / total,
        reml_vg_vp_se=reml.h2_se * kinship_left / total**2,
        kinship_left=kinship_left,
    )


def with_mixed_reml(summary: TraitSummary, fit: MixedFit | None) -> TraitSummary:
    """Vp is then the sum of all the components."""
    h2, error = summaries.shares(fit.reml)[0] if fit else NO_QUANTITY
    summary = replace(summary, reml_h2=h2, reml_h2_se=error)
    if fit is None:
        return summary
    left = np.r_[fit.units, np.ones(len(fit.reml.values) - len(fit.units))]
    whole = fit.reml.mapped(np.diag(summary.variance / left))
    genetic, residual = whole.of(lambda v: v[0]), whole.of(lambda v: v[-1])
    share = summaries.shares(whole)[0]
    return replace(
        summary,
        reml_vg=genetic.value,
        reml_vg_se=genetic.error,
        reml_ve=residual.value,
        reml_ve_se=residual.error,
        reml_vg_vp=share.value,
        reml_vg_vp_se=share.error,
        kinship_left=float(fit.units[0]),
    )
