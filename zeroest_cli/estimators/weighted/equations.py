"""The weighted estimator: REML's filter, then weights that take every signal out of sigma2.

For a = V^-1 r, the two forms are the weighted scores a'K_w a, with K_w = X W X', and a'a.
Each gives an equation, for genetic values g and noise e that go through the same filter:

    form(r) = t * E form(g) + sigma2 * E form(e)

Under the weights, every variant's signal moves the two forms in one ratio, so sigma2 is free of
the architecture. t is not, as the filter passes more of a signal in little LD. So h2 = 1 - sigma2.

With fewer samples than independent variants, K_w's diagonal is left out: a few badly called samples
would sway it as much as all the pairs do. With more, the pairs outweigh it, and it must stay, as a
strong filter ties each a_i to its own diagonal entry in a way that the weights do not foresee.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Genetic, Residual
from zeroest_cli.estimators.core.moment_fit import MomentEquations, ProbeMoments, probe_means
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate, either_test, upper_tail
from zeroest_cli.estimators.loci.confirm import LargeLoci
from zeroest_cli.grm.operator import AnyWeightedGrm

# The places of the two components, of their forms and of their kinds of probe.
GENETIC, RESIDUAL = 0, 1
_LARGEST_PLAUSIBLE = 0.98
# Heavy tails mislead the weighted test more than REML's, so beyond this it is not used.
_MILD_INFLATION = 1.25


@dataclass(frozen=True)
class FilteredFit:
    """One response's answers on the plain K. `weighted` is None if only REML was asked for.

    For a shortlist's rest, `weighted` is of the whole trait, and is None if no locus is confirmed.
    """

    reml: Estimate
    unit: float = np.nan  # The mean eigenvalue of MKM.
    model: WorkingModel | None = None
    weighted: Estimate | None = None
    loci: LargeLoci | None = None


class Components(NamedTuple):
    genetic: Genetic
    residual: Residual


def components_of(grm: AnyWeightedGrm) -> Components:
    genetic = Genetic(grm.operator, grm.spec.pairs_only, grm.weights)
    return Components(genetic, Residual(grm.operator.samples))


def hidden_response(grm: AnyWeightedGrm, first: WorkingModel, second: WorkingModel) -> float:
    """How much less the weighted scores gain from a real signal than from a signal probe.

    A probe's effects act on the calls as they are seen, and real ones on the complete genotypes.
    """
    lost = (1 - grm.captured_variance_fraction) * grm.near_response
    return lost * first.trace * second.trace / float(np.sqrt(first.unit * second.unit))


def for_real_signal(means: Array, hidden: float) -> Array:
    """The forms' means on the probes, less the `hidden_response`."""
    real = means.copy()
    real[GENETIC, GENETIC] -= hidden
    return real


def moments_on_probes(grams: Array, noise: Array, residual_df: int) -> ProbeMoments:
    """`grams` is (form, probe, probe), for filtered probes. The last ones began as `noise`.

    Between two noise probes, each form is taken less its mean times e'e* / df. That part has a
    known variance, which `weighted_estimate` adds.
    """
    counts = grams.shape[1] - noise.shape[1], noise.shape[1]
    overlaps = (noise.T @ noise) / residual_df
    np.fill_diagonal(overlaps, 0)
    excess = grams.copy()
    on_noise = probe_means(grams, counts)[:, RESIDUAL, None, None]
    excess[:, counts[0] :, counts[0] :] -= on_noise * overlaps
    return ProbeMoments.of([excess], counts)


def weighted_estimate(
    forms: Array,
    moments: ProbeMoments,
    residual_df: int,
    kurtosis: float,
    hidden: float = 0.0,
    loci: LargeLoci | None = None,
) -> Estimate:
    """From the two forms of a response of variance one. `hidden` is the `hidden_response`.

    With `loci`, the forms are those of what they leave of it.

    Write sigma2 = r'Br. B sees the signal at the size t, so with B0 = B - I / df,

        common = 2 t^2 E (g'B g*)^2 + 4 t sigma2 E (g'B e)^2 + 2 sigma2^2 E (e'B0 e*)^2

    is in all three variances. The rest comes from vy = r'r / df, with Var vy = 2 / df and
    Cov(sigma2, vy) = 2 sigma2^2 / df. A probe errs as much as one more data set would.
    """
    equations = MomentEquations.of_means(for_real_signal(moments.means, hidden))
    # The spread follows the data as they are seen, where what missing calls hide acts as noise.
    as_seen = MomentEquations.of_means(moments.means)
    if not (equations.determined and as_seen.determined):
        return NO_CONTRAST
    left, hidden_of_loci = (loci.left, loci.hidden) if loci else (1.0, 0.0)
    sigma2 = float(equations.solve(forms)[RESIDUAL]) - hidden_of_loci

    # Variances are taken inside the possible range, where they cannot vanish.
    seen_signal, seen_noise = as_seen.solve(forms).tolist()
    genetic_left = min(max(left - seen_noise, 0), _LARGEST_PLAUSIBLE * left)
    t, s = max(seen_signal, 0) * genetic_left / max(left - seen_noise, 1e-9), left - genetic_left
    h = 1 - s
    of_sigma2 = equations.mix(np.eye(2)[RESIDUAL])
    unit_terms = np.maximum(moments.variance_terms(of_sigma2, np.ones((2, 1, 1))), 0)
    unit_terms *= 1 + np.diag(1 / np.array(moments.counts))
    common = np.array([t, s]) @ unit_terms @ np.array([t, s])
    # Heavy tails: the fourth cumulant is shared out by squared variance.
    genetic_tails, residual_tails = max(kurtosis, 0) * np.array([h**2, s**2]) / (h**2 + s**2)
    rest = [
        2 * (1 - s**2) + genetic_tails,
        2 * s**2 + residual_tails,
        4 * h * s**2 + s**2 * genetic_tails + h**2 * residual_tails,
    ]
    tau2_se, sigma2_se, h2_se = np.sqrt(common + np.array(rest) / residual_df).tolist()

    # With no signal, h2 is near a chi-square on df^2 E (e'B0 e*)^2 degrees of freedom.
    null_se = np.sqrt(unit_terms[RESIDUAL, RESIDUAL])
    p = upper_tail((1 - sigma2) / null_se, 4 / (residual_df * null_se)) if null_se else np.nan
    return Estimate(1 - sigma2, sigma2, tau2_se, sigma2_se, h2_se, p)


def tested_by_reml(
    estimate: Estimate, reml_p: float, kurtosis: float, on_diagonal: float
) -> Estimate:
    """REML's test joins the estimate's own, as no architecture can mislead one of no signal at all.

    Heavy tails can, where V^-1 has an uneven diagonal, as among diverse lines. If that holds the
    share `on_diagonal` of its scatter, r'V^-1 r varies 1 + kurtosis on_diagonal / 2 times as much.
    """
    inflation = 1 + max(kurtosis, 0) * max(on_diagonal, 0) / 2
    p = either_test(reml_p, estimate.p) if inflation < _MILD_INFLATION else reml_p
    return replace(estimate, p=float(ndtr(ndtri(p) / np.sqrt(inflation))) if p < 0.5 else p)
