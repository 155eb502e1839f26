"""Whether a trait follows the leading principal components more closely than its h2 explains.

Under the model, a component v with the eigenvalue L has Var v'r = h L + 1 - h. Far more than that
means that something besides the variants' effects goes with ancestry, or that selection has lined
up the effects' signs. Either inflates h2, even where the structure is too mild to stand out.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from zeroest_cli.arrays import Array
from zeroest_cli.errors import shown
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.noise import indicators
from zeroest_cli.estimators.core.pca import LeadingPcs
from zeroest_cli.estimators.core.vectors import column_dots
from zeroest_cli.estimators.core.working_model import FactorShare
from zeroest_cli.ledger import Findings

# Uneven effects spread the statistic a little more than the model says.
_LEVEL = 0.005
_USUAL_PCS, _MOST_PCS = 10, 100


class Association(NamedTuple):
    """With the component that a trait follows most. `p` allows for how many were tried."""

    component: int
    share: float
    expected_share: float
    p: float


def more_pcs(pcs: int) -> int | None:
    """What to give --pcs next, if it can be raised."""
    return min(max(2 * pcs, _USUAL_PCS), _MOST_PCS) if pcs < _MOST_PCS else None


def association(
    pcs: LeadingPcs,
    design: Design,
    response: Array,
    h2: float,
    individuals: Array | None = None,
    factors: Sequence[FactorShare] = (),
) -> Association | None:
    """`individuals` has the sample of each of the design's records, if those are not samples."""
    samples = design.rows if individuals is None else individuals
    tested = np.flatnonzero(pcs.are_genome_wide)
    vectors = design.project(pcs.vectors[:, tested][samples].astype(float))
    squares = column_dots(vectors, vectors)
    if not (usable := squares > 1e-3).any():
        return None
    # On some of the samples a component is no eigenvector. What lies outside the leading ones
    # then has no larger an eigenvalue than the last of them.
    by_sample = indicators(samples, float).T @ vectors
    along = np.square(pcs.vectors[: len(by_sample)].T @ by_sample)
    outside = np.maximum(column_dots(by_sample, by_sample) - along.sum(axis=0), 0)
    genetic = pcs.values @ along + max(pcs.values[-1], 1) * outside
    h2 = min(max(h2, 0), 1)
    variances = h2 * genetic + max(1 - h2 - sum(share for _, share in factors), 0) * squares
    for factor, share in factors:
        sums = indicators(factor.levels[design.rows], float).T @ vectors
        variances += share * column_dots(sums, sums)

    total = float(response @ response)
    expected = variances / np.maximum(squares, 1e-30) / design.residual_df
    shares = (response @ vectors) ** 2 / np.maximum(squares, 1e-30) / total
    # A component may rest on a few samples, and one outlier among those is no sign of ancestry.
    tails = np.square(response) @ np.square(vectors) / np.maximum(squares, 1e-30)
    tails = np.maximum(tails * len(response) / total, 1)
    chi_squares = np.where(usable, shares / np.maximum(expected * tails, 1e-30), 0)
    best = int(np.argmax(chi_squares))
    p = min(float(chdtrc(1, chi_squares[best])) * np.count_nonzero(usable), 1)
    return Association(int(tested[best]) + 1, float(shares[best]), float(expected[best]), p)


def check_ancestry(associations: Mapping[str, Association], pcs: int) -> Findings:
    """`pcs` counts the components that are covariates already."""
    findings = Findings({"ancestry_p": {name: found.p for name, found in associations.items()}})
    more = more_pcs(pcs)
    remedy = f"give --pcs {more}" if more else "analyse each ancestry on its own, with --keep"
    for name, found in associations.items():
        if found.p < _LEVEL:
            findings.warn(
                "trait_follows_ancestry",
                f"Trait {shown(name)} follows ancestry: principal component "
                f"{pcs + found.component} explains {found.share:.1%} of it, where its h2 accounts "
                f"for about {found.expected_share:.2%}. Any environment that goes with ancestry "
                f"then counts as genetic, so {remedy}.",
                name,
                f"The trait follows ancestry more closely than its h2 explains, so {remedy}.",
            )
    return findings
