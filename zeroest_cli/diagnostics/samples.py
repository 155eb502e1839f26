"""Samples that stand apart from the rest."""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import shown
from zeroest_cli.ledger import Findings

_OUTLIER_Z = 6
_OUTLIER_SHARE = 0.002


def _outlying(values: Array, smallest_gap: float) -> Array:
    gaps = np.abs(values - np.median(values))
    return gaps > max(_OUTLIER_Z * 1.4826 * float(np.median(gaps)), smallest_gap)


def check_samples(
    labels: Sequence[str],
    missing_rate: Array,
    heterozygosity: Array,
    lengths: Array,
    blocks: Array | None = None,
    lines: bool = False,
) -> Findings:
    """`lengths` is each sample's sum of z^2.

    A sample is no outlier for missing what the rest of its block misses. Inbred `lines` differ
    widely in what heterozygosity is left, and in how diverged they are.
    """
    usual = np.full(len(labels), np.median(missing_rate))
    for block in np.unique(blocks) if blocks is not None else ():
        usual[blocks == block] = np.median(missing_rate[blocks == block])
    tests = {
        "call rate": _outlying(missing_rate, 0.03) & (missing_rate > usual + 0.03),
        "heterozygosity": _outlying(heterozygosity, 0.3 if lines else 0.02),
        "length of their row of K": _outlying(
            np.log(np.maximum(lengths, 1e-12)), np.log(3 if lines else 1.5)
        ),
    }
    odd = [labels[k] for k in np.flatnonzero(np.logical_or.reduce(list(tests.values())))]
    findings = Findings({"outlying_samples": odd})
    counts = {name: int(out.sum()) for name, out in tests.items() if out.any()}
    # On one chromosome or region, a single run of homozygosity makes an outlier of someone.
    if len(odd) > _OUTLIER_SHARE * len(labels) and counts != {"heterozygosity": 1}:
        reasons = ", ".join(f"{count:,} by {name}" for name, count in counts.items())
        counted = f"{len(odd):,} samples are outliers" if odd[1:] else "1 sample is an outlier"
        findings.warn(
            "outlying_samples",
            f"{counted} ({reasons}), such as {shown(odd[0])}. Bad calls, "
            "contamination or another ancestry can do this, and can lower h2. The JSON lists them "
            "all. Drop them with --remove, and compare.",
        )
    return findings
