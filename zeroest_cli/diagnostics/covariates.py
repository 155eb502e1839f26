"""Whole numbers that were read as a quantity, but may be codes for sites or batches."""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.groups import differing_traits
from zeroest_cli.errors import listed, shown
from zeroest_cli.ledger import Findings
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.traits import Trait

_FEW_VALUES = 10
_CODE_NAMES = re.compile(
    r"(?i)cent(re|er)|site|batch|plate|chip|array|cohort|clinic|hospital|region|country|county"
    r"|herd|farm|cage|litter|family|block|lane|wave|study|group|code|(?<![a-z])(id|lab|run)\b"
    r"|(?<!\d)(54|22000)[-._]\d|^p(54|22000)(_i\d)?$"  # UK Biobank's centre and batch.
)
_QUANTITY_NAMES = re.compile(
    r"(?i)(?<![a-z])age|year|yob|days|height|weight|bmi|count(?!r|y)|size|dose|score|length|depth"
)


def _shaped_like_codes(levels: Array, counts: Array) -> bool:
    """Codes count up from one, or sit far from zero, or skip about. Measurements have a hump."""
    if counts.mean() < 3:
        return False
    step = np.gcd.reduce(np.diff(levels).astype(np.int64))
    filled = len(levels) / (np.ptp(levels) / step + 1)
    # Their counts do not fade out towards the top, as those of a count or a score do.
    level = counts[-len(counts) // 5 :].mean() > 0.4 * counts.mean()
    numbered = levels[0] % 100 in (0, 1) and step == 1 and filled > 0.8
    return bool(level and (numbered or levels[0] > 2200 or filled < 0.3))


def _check(
    covariate: Covariate,
    traits: Sequence[Trait],
    covariates: Sequence[Covariate],
    findings: Findings,
) -> None:
    name, (levels, counts) = covariate.name, np.unique(covariate.values, return_counts=True)
    few, whole = len(levels) <= _FEW_VALUES, not (levels % 1).any() and np.ptp(levels) < 1e15
    if len(levels) <= 2 or not whole or counts.mean() < 1.5:
        return
    if not few and (covariate.is_date or _QUANTITY_NAMES.search(name)):
        return
    differing = dict(differing_traits(traits, covariates, covariate.values, 1 if few else 3))
    if not (few or differing or _CODE_NAMES.search(name) or _shaped_like_codes(levels, counts)):
        return
    values = "dates" if covariate.is_date else "values, all whole numbers"
    evidence = f" They differ in {listed(differing)} more than a trend explains." * bool(differing)
    findings.warn(
        "integer_covariate",
        f"Covariate {shown(name)} has only {len(levels):,} {values}, and was read as a quantity."
        f"{evidence} If they are codes, as for a site or a batch, give --as-categories "
        f"{shlex.quote(name)}, or give a file of such codes with --catcovar. --as-numbers or "
        "--qcovar confirms a quantity.",
        None,
        "A covariate that acts like a site's code was read as a quantity, so name it in "
        "--as-categories and run again.",
        lambda row: row.trait in differing,
    )


def check_integer_covariates(traits: Sequence[Trait], covariates: Sequence[Covariate]) -> Findings:
    findings = Findings()
    for covariate in covariates:
        if covariate.assumed_numeric:
            _check(covariate, traits, covariates, findings)
    return findings


def check_fixed_levels(covariates: Sequence[Covariate], environment: str | None) -> Findings:
    """The tables then say that h2 is within those covariates' levels."""
    many = [
        c.name for c in covariates if len(c.levels or ()) > _FEW_VALUES and c.name != environment
    ]
    return Findings({"h2_within_levels_of": many} if many else {})
