"""What to say of relatives, structure and duplicates, which depends on the kind of sample."""

import math
from collections.abc import Sequence

import numpy as np

from zeroest_cli.diagnostics.ancestry import more_pcs
from zeroest_cli.diagnostics.kinship import Kinship
from zeroest_cli.errors import listed, shown
from zeroest_cli.estimators.catalogue import row_of
from zeroest_cli.ledger import Findings
from zeroest_cli.study.phenotypes.traits import Trait
from zeroest_cli.study.samples.breeding import Breeding, SampleKind
from zeroest_cli.study.samples.rel_cutoff import MAX_SAMPLES

# Strangers' kinships scatter by 1 / sqrt(Me), and a cutoff must lie this many times as far out.
_CUTOFF_SDS, _HIGHEST_CUTOFF = 4.5, 0.45
_DUPLICATES_THAT_MATTER = 0.005
# Along less than this, strangers who share a few haplotypes look like siblings.
_SHORT_GENOME = 50_000_000
_FIT_THE_GROUPS = (
    "If you know who shares a household, a cage or a family, name that column in --random."
)
_NAMES = {SampleKind.LINES: "a panel of lines", SampleKind.PEDIGREE: "a pedigree"}


def population_remedy(kinship: Kinship, samples: int, pcs: int, cutoff: float | None) -> str:
    """Only steps that were not taken yet, and that would leave most of the samples."""
    steps = []
    if more := more_pcs(pcs):
        steps.append(f"adjust for ancestry with --pcs {more}")
    lowest = math.ceil(20 * _CUTOFF_SDS / math.sqrt(kinship.effective_variants)) / 20
    if samples > MAX_SAMPLES:
        steps.append("drop relatives with plink2 --king-cutoff 0.0442 and --keep")
    elif lowest <= _HIGHEST_CUTOFF and (cutoff is None or lowest < cutoff):
        steps.append(f"drop relatives with --rel-cutoff {lowest:g}")
    return " and ".join(steps) or "analyse each ancestry on its own, with --keep"


def check_relatives(
    evidence: str,
    kind: SampleKind,
    remedy: str,
    regional: bool,
    span: int = 0,
    factors: Sequence[str] = (),
) -> Findings:
    """In a pedigree or a panel of lines, kinship is the design, and spectral allows for it.

    `span` is the length of the analysed genome, in bases. `factors` are those of --random.
    """
    findings, designed = Findings(), kind is not SampleKind.POPULATION
    beyond = f" beyond {listed(factors)}" if factors else ""
    advice = "" if factors else f" {_FIT_THE_GROUPS}"
    if regional:
        remedy = "report only the whole genome, from zeroest estimate" if designed else remedy
        meaning = "Each region then also stands for the rest of the genome, and the shares add up "
        meaning += f"to far more than the total. Instead, {remedy}."
        caution = f"Among relatives a region also stands for the rest of the genome, so {remedy}."
    elif designed:
        short = kind is SampleKind.PEDIGREE and 0 < span < _SHORT_GENOME
        where = "a pedigree, or along so short a stretch of genome" if short else _NAMES[kind]
        meaning = (
            f"That is expected in {where}, so keep them all. Only spectral allows for the "
            f"kinship. Say that its h2 includes any environment that relatives share{beyond}."
            + advice
        )
        caution = "Kinship biases every estimator but spectral, so leave the others out."
    else:
        meaning = (
            f"Whatever environment they share{beyond} then counts as genetic, so {remedy}.{advice}"
        )
        caution = f"Relatives or ancestry can inflate h2, so {remedy}."
    spared = "spectral" if designed and not regional else None
    findings.warn(
        "relatives_or_structure",
        f"The samples include relatives or strong population structure: {evidence}. {meaning}",
        caution=caution,
        rows=lambda row: row_of(row.estimator).name != spared,
    )
    return findings


def check_grouped_relatives(evidence: str, factor: str) -> Findings:
    """Where one sample from each level of a random factor shows no kinship."""
    findings = Findings()
    findings.warn(
        "relatives_or_structure",
        f"The samples include relatives: {evidence}. They lie within the levels of "
        f"{shown(factor)}, which is fitted, so keep them all.",
    )
    return findings


def check_duplicates(
    breeding: Breeding, labels: Sequence[str], traits: Sequence[Trait]
) -> Findings:
    pairs = breeding.duplicates
    named = [[labels[first], labels[second]] for first, second in pairs.tolist()]
    findings = Findings({"duplicate_samples": named})
    if not named:
        return findings
    # A second measurement of a line or a twin is information. A copy of the first is not.
    unfit = set()
    for trait in traits:
        first, second = trait.values[pairs.T]
        alike = first == second
        copied = not trait.binary and alike.sum() > 0.9 * np.isfinite(first + second).sum()
        count = alike.sum() if copied else np.isfinite(first + second).sum()
        many = count > _DUPLICATES_THAT_MATTER * np.isfinite(trait.values).sum()
        if many and (breeding.kind is SampleKind.POPULATION or (copied and count > 5)):
            unfit.add(trait.name)
    counted = f"{len(named):,} samples have" if named[1:] else "1 sample has"
    findings.warn(
        "duplicate_samples",
        f"{counted} the genotypes of another, such as {shown(named[0][1])} and "
        f"{shown(named[0][0])}. The JSON lists every pair. Unless they are twins or replicates "
        "that were measured apart, drop the second of each with --remove. Replicates are best "
        "given under one ID, with --repeated.",
        caution="Samples that were entered twice inflate h2, so drop the copies with --remove.",
        rows=lambda row: row.trait in unfit,
    )
    return findings
