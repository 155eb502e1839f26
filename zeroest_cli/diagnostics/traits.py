"""Traits that the estimators suit badly, and answers that say little."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import shown
from zeroest_cli.estimators.catalogue import needs_held_out
from zeroest_cli.estimators.estimate import Z_95
from zeroest_cli.ledger import Findings, Scope
from zeroest_cli.results import Row, TraitSummary
from zeroest_cli.study.phenotypes.prepared import FALLBACK
from zeroest_cli.study.phenotypes.traits import Trait

# For each pair: where a warning starts, and where the number is unfit to report.
HEAVY_TAILS, RULED_BY_OUTLIERS = 4.0, 20.0
WIDE_ERROR, WIDER_THAN_THE_RANGE = 0.15, 1 / (2 * Z_95)
_MANY_TOO_RARE, _FAR_TOO_MANY = 0.1, 0.25
_FEWEST_COPIES = 3
FEW_SAMPLES = 100
FEW_CASES = 50
NOT_SETTLED_CODE = "not_settled"


def check_traits(
    traits: Sequence[TraitSummary], normalised: bool, stays_observed: bool
) -> Findings:
    """`normalised` is --inverse-normal. With `stays_observed`, no prevalence is asked for."""
    findings = Findings()
    remedy = "analyse it as two classes" if normalised else "give --inverse-normal"
    for trait in traits:
        name = shown(trait.name)
        if trait.cases is None and trait.kurtosis > HEAVY_TAILS:
            findings.warn(
                "heavy_tails",
                f"Trait {name} has heavy tails (excess kurtosis {trait.kurtosis:.1f}), so a few "
                "samples carry much of its variance. "
                f"Check for wrong values, or {remedy}.",
                trait.name,
                f"A few extreme values rule the trait, so correct them or {remedy}."
                * (trait.kurtosis > RULED_BY_OUTLIERS),
            )
        count = trait.records or trait.n
        rarer = FEW_CASES if trait.cases is None else min(trait.cases, count - trait.cases)
        if rarer < FEW_CASES:
            findings.warn(
                "few_cases",
                f"Trait {name} has only {rarer} samples in its rarer class, so its standard "
                "errors are unreliable. Gather more before reporting it.",
                trait.name,
                f"The rarer class has under {FEW_CASES} samples, so gather more.",
            )
        if trait.cases is not None and trait.prevalence is None and not stays_observed:
            findings.warn(
                "no_prevalence",
                f"Trait {name} is binary, and its h2 is on the observed 0/1 scale. Give "
                "--prevalence for the liability scale. If cases were oversampled, you need it "
                "for an unbiased estimate.",
                trait.name,
            )
    return findings


def check_sparse_traits(
    traits: Sequence[TraitSummary], minor_copies: Array, samples: int, mac: int | None
) -> Findings:
    """--mac counts the `minor_copies` among all the `samples`, but a trait may have few of those.

    The harm comes from variants that have only one or two carriers with a value.
    """
    findings, copies = Findings(), np.sort(minor_copies)
    if not mac:
        return findings
    for trait in traits:
        too_rare = copies.searchsorted(min(mac, _FEWEST_COPIES) * samples / trait.n) / len(copies)
        if too_rare > _MANY_TOO_RARE and trait.n < samples / 2:
            remedy = f"give --mac {math.ceil(mac * samples / trait.n)}, or analyse the trait alone"
            findings.warn(
                "rare_for_trait",
                f"Trait {shown(trait.name)} has {trait.n:,} of the {samples:,} samples that --mac "
                f"counted. Among those, about {too_rare:.0%} of the variants have under "
                f"{min(mac, _FEWEST_COPIES)} copies, which cannot be told from noise. So {remedy}.",
                trait.name,
                "Many variants are too rare among the trait's own samples, so analyse it alone."
                * bool(too_rare > _FAR_TOO_MANY),
            )
    return findings


def check_omissions(traits: Sequence[Trait], estimators: Sequence[str]) -> Findings:
    findings, omitted = Findings(), ", ".join(filter(needs_held_out, estimators))
    for trait in (trait for trait in traits if "pcgc" in estimators and not trait.prevalence):
        lack = "has no --prevalence" if trait.binary else "is not binary"
        instead = f" It gets {FALLBACK} instead." * (len(estimators) == 1)
        message = f"Cannot run pcgc for {shown(trait.name)}, which {lack}.{instead}"
        findings.warn("estimator_unavailable", message, trait.name)
    for trait in (trait for trait in traits if omitted and trait.oversampled):
        findings.warn(
            "estimator_unavailable",
            f"Cannot run {omitted} for {shown(trait.name)}: its share of cases is not the "
            "prevalence, so the held-out samples do not stand for the study. Report pcgc.",
            trait.name,
        )
    return findings


class Advice(NamedTuple):
    """What differs between those who have a study's genotypes and those who have a GWAS."""

    suspects: str  # What could put h2 far outside 0 to 1.
    more_data: str


FOR_A_STUDY = Advice("structure or batch effects", "add samples")
FOR_A_GWAS = Advice("a wrong N or a foreign panel", "use every chromosome, or a larger GWAS")


def check_weak(names: Sequence[str], advice: Advice = FOR_A_STUDY) -> Findings:
    findings = Findings()
    for name in names:
        findings.warn(
            "h2_too_weak",
            f"Trait {shown(name)} has an h2 within two standard errors of zero, too weak to give a "
            f"genetic correlation. Its covariances are given. To get more, {advice.more_data}.",
            name,
        )
    return findings


def check_positive_definite(correlations: Array) -> Findings:
    """On the traits that have all their pairs, found by dropping the one that lacks most."""
    while (gaps := np.isnan(correlations).sum(axis=0)).any():
        kept = np.arange(len(gaps)) != gaps.argmax()
        correlations = correlations[np.ix_(kept, kept)]
    if len(correlations) < 2:
        return Findings()
    smallest = float(np.linalg.eigvalsh(correlations)[0])
    findings = Findings({"rg_smallest_eigenvalue": smallest})
    if smallest <= 0:
        findings.warn(
            "rg_not_positive_definite",
            f"The matrix of genetic correlations is not positive definite: among the "
            f"{len(correlations):,} traits that have all their pairs, its smallest eigenvalue is "
            f"{smallest:.3f}. Noise does this, as each pair is fitted alone, and each rg still "
            "stands. Smooth the matrix before you invert or factor it, as R's Matrix::nearPD does.",
        )
    return findings


def _reported(row: Row) -> tuple[float, float]:
    liability = np.isfinite(row.h2_liability)
    return (row.h2_liability, row.h2_liability_se) if liability else (row.h2, row.h2_se)


def _impossible(row: Row) -> bool:
    """Whether even the interval lies outside 0 to 1. With no standard error, whether h2 does."""
    h2, error = _reported(row)
    return bool(abs(h2 - np.clip(h2, 0, 1)) > Z_95 * np.nan_to_num(error))


def _uninformative(row: Row) -> bool:
    h2, error = _reported(row)
    return bool(error > WIDER_THAN_THE_RANGE or row.n < FEW_SAMPLES or np.isnan(h2))


_IMPOSSIBLE = "It lies outside 0 to 1 by more than noise, so look for {}."
_UNINFORMATIVE = "There is too little data to resolve h2, so {}."


def check_answers(
    rows: Sequence[Row], unsettled: Collection[tuple[str, str]], advice: Advice = FOR_A_STUDY
) -> Findings:
    """`unsettled` holds the trait and the estimator of each row that was still moving."""
    findings = Findings()
    for row in (row for row in rows if row.headline):
        (h2, error), name = _reported(row), shown(row.trait)
        if error > WIDE_ERROR or _uninformative(row):
            spread = f", and a standard error of {error:.2f}" * bool(np.isfinite(error))
            findings.warn(
                "low_precision",
                f"Trait {name} has too little data to resolve h2: {row.n:,} samples{spread}. "
                f"{'There is no estimate' if np.isnan(h2) else 'The estimate says little'}. The "
                f"error falls about as 1/n, so {advice.more_data}.",
                row.trait,
                _UNINFORMATIVE.format(advice.more_data),
                _uninformative,
            )
        if h2 < 0 or h2 > 1:
            bound, low, high = row.reported_bounds
            limits = f", with the 95% interval {low:.3f} to {high:.3f}" * bool(np.isfinite(low))
            meaning = (
                f"That is more than noise explains: look for {advice.suspects}."
                if _impossible(row)
                else f"Noise can do this if the truth is near that. Report {bound:g}{limits}, "
                "and keep the raw figure for averages."
            )
            place = "at" if abs(h2 - bound) < 0.0005 else "beyond"
            findings.warn(
                "h2_out_of_range",
                f"Trait {name} has h2 = {h2:z.3f}, {place} the bound of {bound:g}. {meaning}",
                row.trait,
                _IMPOSSIBLE.format(advice.suspects),
                _impossible,
            )
        if (row.trait, row.estimator) in unsettled:
            _warn_unsettled(
                findings, row.trait, "the estimate", lambda r: (r.trait, r.estimator) in unsettled
            )
    return findings


def check_converged(unsettled: Sequence[str], fitted: str, marks_rows: bool = False) -> Findings:
    """For the traits whose later filter did not converge.

    Unless this `marks_rows`, the caller marks what it `fitted`.
    """
    findings = Findings()
    for trait in unsettled:
        _warn_unsettled(findings, trait, f"its {fitted}", rows=lambda _: marks_rows)
    return findings


def _warn_unsettled(findings: Findings, trait: str, what: str, rows: Scope) -> None:
    findings.warn(
        "not_settled",
        f"Trait {shown(trait)}: the passes ended before {what} settled. Strong structure slows "
        "them, so take out more of it with --pcs.",
        trait,
        "The passes ended before it settled, so take out more structure with --pcs.",
        rows,
    )


def check_regions(rows: Iterable[Row]) -> Findings:
    """One warning of each kind. Most regions hold nothing, so only shares above one are odd."""
    findings = Findings()

    def above_one(row: Row) -> bool:
        return row.h2 > 1 and _impossible(row)

    def uninformative(row: Row) -> bool:
        return bool(row.variants) and _uninformative(row)

    fitted = (row for row in rows if row.headline and row.variants)
    counts = Counter(test for row in fitted for test in (above_one, uninformative) if test(row))
    if count := counts[above_one]:
        message = f"{count:,} shares are above 1 by more than noise. Look for structure or batches."
        caution = _IMPOSSIBLE.format(FOR_A_STUDY.suspects)
        findings.warn("h2_out_of_range", message, None, caution, above_one)
    if count := counts[uninformative]:
        message = f"{count:,} shares rest on too little data to say anything. Add samples."
        caution = _UNINFORMATIVE.format(FOR_A_STUDY.more_data)
        findings.warn("low_precision", message, None, caution, uninformative)
    return findings
