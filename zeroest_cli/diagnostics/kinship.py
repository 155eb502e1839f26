"""Part of a pass that looks for relatives, for structure, and for LD that is not allowed for.

Among unrelated samples, the two halves of the genome give independent matrices K1 and K2 off the
diagonal, so whatever they share is kinship. For probes v and the halves' mean diagonals w1, w2,

    share = (sum of v'K1 K2 v / w1 w2) / (sum of |(K1 + K2) v|^2 / (w1 + w2)^2)

is one if the halves agree entirely, and zero if they are independent. Relatives show best in the
whitened K, on noise probes. Ancestry shows best without the whitening, which takes it for LD, and
on signal probes, which ancestry shapes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.probes import Probes, random_signs
from zeroest_cli.estimators.core.vectors import column_dots
from zeroest_cli.grm.operator import Later
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.block_ld import spread_rows
from zeroest_cli.ledger import Findings, Scope
from zeroest_cli.seeds import Draw
from zeroest_cli.study.phenotypes.covariates import Covariate, design_on

RELATED_SHARE = 0.05
STRUCTURED_SHARE = 0.2
# Halves that meet inside a chromosome also share its LD.
STRUCTURED_SHARE_IF_LINKED = 0.6
LD_LEFT = 1.8
# The rows' coefficient of variation. Crosses and pedigrees, which are stable, reached 0.35, and
# subsets of a rice panel, which are not, began at 0.55.
UNEVEN_ROWS = 0.45


def _shared(halves: Array, weights: Array) -> float:
    """`halves` holds K1 v and K2 v, as (2, samples, probes)."""
    whole = max(float(np.square(halves.sum(axis=0)).sum()), 1e-30)
    return float(np.sum(halves[0] * halves[1]) / whole * weights.sum() ** 2 / weights.prod())


def _stands_out(share: float, limit: float, probes: Array) -> bool:
    return share > max(limit, 4 * np.sqrt(8 / probes.size))


class Kinship(NamedTuple):
    """`share` is how far the genome's halves agree, or zero if that does not stand out."""

    share: float = 0.0
    effective_variants: float = np.nan


def check_whitening(lengths: Array, remedy: str, rows: Scope | None) -> Findings:
    """`lengths` is each sample's sum of z^2, whose mean counts the independent variants."""
    findings = Findings()
    if lengths.mean() > len(lengths) and lengths.std() > UNEVEN_ROWS * lengths.mean():
        findings.warn(
            "whitening_unstable",
            f"The whitening is unstable: the {len(lengths):,} samples are too few and too diverse "
            "to share one pattern of LD. A whitened h2 can be off by several times its standard "
            f"error. Do not report it: {remedy}.",
            caution=f"The whitening is unstable in so few and so diverse samples, so {remedy}.",
            rows=rows,
        )
    return findings


def check_kinship(
    operator: StreamedOperator,
    genetic: Array,
    covariates: Sequence[Covariate],
    count: int,
    samples: int,
    seed: int,
    among: Array | None = None,
) -> Later[tuple[Findings, Kinship]]:
    """`genetic` holds the signal probes. It takes `count` noise probes, on about `samples` samples.

    All its figures are means over pairs of samples, so a part of a biobank shows them as well.
    With `among`, it looks at just those samples.
    """
    rows = spread_rows(operator.samples, samples) if among is None else among
    design = design_on(covariates, rows)[0]
    if not operator.passes.middle or design.residual_df < 2:
        return lambda: (Findings(), Kinship())
    noise = random_signs(operator.samples, count, Draw.CHECKS.rng(seed)).astype(np.float32)
    probes = Probes(genetic[:, : count // 2], noise).within(design)
    vectors = np.hstack([probes.noise, probes.signal])
    halves = [operator.half_product(design.rows, vectors, probes.counts.signal, k) for k in (0, 1)]

    def result() -> tuple[Findings, Kinship]:
        products = [half() for half in halves]
        findings, kinship = _compare_halves(
            operator, design, design.take(genetic), probes, products
        )
        if kinship.share and among is None and design.samples < operator.samples:
            # The part comes in runs, so it has more than its share of relatives who lie together.
            return check_kinship(operator, genetic, covariates, count, operator.samples, seed)()
        return findings, kinship

    return result


def _compare_halves(
    operator: StreamedOperator,
    design: Design,
    genetic: Array,
    probes: Probes,
    halves: Sequence[tuple[Array, Array, float]],
) -> tuple[Findings, Kinship]:
    """`halves` holds each half's products with the `probes`."""
    groups, middle, df = operator.groups, operator.passes.middle, design.residual_df
    vectors, count = np.hstack([probes.noise, probes.signal]), probes.counts.noise
    whitened, plain, weights = (np.array(part) for part in zip(*halves, strict=True))

    # Projecting out the covariates shifts every eigenvalue alike, which is no sign of kinship.
    levels = np.sum(whitened[:, :, :count] * probes.noise, axis=(1, 2)) / count / df
    whitened = design.project(whitened) - levels[:, None, None] * vectors
    # XX' still has its diagonal: the variants' variances, times the share that covariates leave.
    added = groups.study.imputation_variance
    variances = np.add.reduceat(groups.study.sd**2 * (1 + added), [0, middle])
    left = np.square(design.project(genetic)).sum() / df / genetic.var(axis=0, ddof=1).sum()
    plain = design.project(plain) - left * variances[:, None, None] * probes.signal

    related, structured = _shared(whitened[:, :, :count], weights), _shared(plain, variances)
    on_noise, on_signal = np.hsplit(whitened.sum(axis=0), [count])
    # p_eff = (trace K)^2 / |K0|^2, and the mean of |K0 e|^2 is |K0|^2.
    effective = (df * weights.sum()) ** 2 / max(np.square(on_noise).sum() / count, 1e-30)
    findings = Findings({"relatedness_share": related, "structure_share": structured})
    findings.figures["effective_variants"] = float(effective)
    linked = groups.chromosome[middle - 1] == groups.chromosome[middle]
    limit = STRUCTURED_SHARE_IF_LINKED if linked else STRUCTURED_SHARE
    if _stands_out(related, RELATED_SHARE, probes.noise) or _stands_out(
        structured, limit, probes.signal
    ):
        return findings, Kinship(min(max(related, structured), 1), float(effective))
    # g'K0 g / df^2 is how many times an effect counts: once, if LD is perfectly allowed for.
    # A finite panel inflates every variant alike, which the calibration takes out.
    gains = column_dots(on_signal, probes.signal) / df**2 * groups.ld_inverse_deflation
    gain = findings.figures["ld_left"] = float(gains.mean())
    if operator.whitens and gain - 2 * gains.std(ddof=1) / np.sqrt(len(gains)) > LD_LEFT:
        cause, remedy = "LD outruns the window", "raise --ld-window-kb, or thin the variants"
        if groups.external:
            cause, remedy = "the panel's LD is not the study's", "give --ld-source pooled"
        findings.warn(
            "ld_left",
            f"LD is left after whitening: the average effect counts {gain:.1f} times. h2 then "
            f"depends on whether causal variants are in much LD or little. Probably {cause}: "
            f"{remedy}.",
            caution=f"The whitening left much LD, so {remedy}.",
        )
    return findings, Kinship(0.0, float(effective))
