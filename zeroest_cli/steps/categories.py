"""A study's annotations, their effect model, and the rows that report on them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from zeroest_cli.diagnostics.annotations import check_annotations, check_totals
from zeroest_cli.estimators.effect_model import Baseline, EffectModel
from zeroest_cli.estimators.partition import CategoryFit, TraitFit
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import PartitionRow
from zeroest_cli.spool import Spool
from zeroest_cli.steps.kernels import Kernels
from zeroest_cli.steps.load import Study
from zeroest_cli.study import bins
from zeroest_cli.study.annotations import Annotation
from zeroest_cli.study.prepared import PreparedTrait


def effect_model(
    study: Study, kernels: Kernels, by: str | None, ledger: Ledger
) -> tuple[Sequence[Annotation], EffectModel]:
    """Under --ld none there are no LD scores, and no baseline but a constant."""
    mean = study.groups.study.scaling.mean
    minor, annotations = np.minimum(mean, 2 - mean) / 2, study.annotations
    baseline = Baseline.none(len(minor))
    if kernels.weighting:
        scores = kernels.weighting.ld_scores
        baseline = Baseline.of(scores, minor)
        annotations = bins.by_ld(scores) if by == "ld" else annotations
    if by in ("chr", "maf"):
        annotations = (
            bins.by_chromosome(study.variants) if by == "chr" else bins.by_frequency(minor)
        )
    model = EffectModel([own.values for own in annotations], baseline)
    ledger.note(baseline_columns=model.size - model.named)
    ledger.add(check_annotations(annotations, model.is_spanned))
    return annotations, model


def _note(annotation: Annotation, found: CategoryFit, fit: TraitFit | None) -> str:
    if not annotation.variants:
        return "holds no analysed variant"
    if not fit:
        return "the trait has no h2"
    reasons = {
        "continuous, so no share or enrichment": not annotation.is_category,
        "collinear, so no coefficient": math.isnan(found.coefficient[0]),
        "h2 is too weak to give a share": fit.weak and annotation.is_category,
    }
    return "; ".join(text for text, applies in reasons.items() if applies)


def _row(
    trait: PreparedTrait, annotation: Annotation, found: CategoryFit, note: str
) -> PartitionRow:
    share = annotation.variants / len(annotation.values) if annotation.is_category else math.nan
    per_variant, factor = 1 / share if share else math.nan, trait.liability_factor
    return PartitionRow(
        trait.summary.name,
        annotation.name,
        annotation.variants,
        share,
        *found.h2,
        *found.share,
        *(per_variant * found.share[0], per_variant * found.share[1]),
        found.p,
        *found.coefficient,
        *(factor * found.h2[0], factor * found.h2[1]),
        note,
    )


def category_rows(
    study: Study,
    annotations: Sequence[Annotation],
    fits: Iterable[tuple[PreparedTrait, TraitFit | None]],
    ledger: Ledger,
) -> Spool[PartitionRow]:
    """By trait, then by annotation."""
    number, rows = {trait.name: k for k, trait in enumerate(study.traits)}, Spool[PartitionRow]()
    totals: dict[str, tuple[tuple[float, float], bool]] = {}
    for trait, fit in fits:
        name = trait.summary.name
        for k, annotation in enumerate(annotations):
            found = fit.categories[k] if fit else CategoryFit()
            row = _row(trait, annotation, found, _note(annotation, found, fit))
            rows.add(number[name] * len(annotations) + k, row)
        if fit:
            totals[name] = fit.total, fit.weak
    ledger.add(check_totals({name: totals[name] for name in number if name in totals}))
    return rows
