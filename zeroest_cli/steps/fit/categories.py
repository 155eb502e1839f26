"""A study's annotations, their effect model, and the rows that report on them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zeroest_cli.diagnostics.annotations import check_annotations, check_scanned, check_totals
from zeroest_cli.diagnostics.traits import FOR_A_STUDY, NOT_SETTLED_CODE, Advice, check_converged
from zeroest_cli.estimators.estimate import NOT_SETTLED
from zeroest_cli.estimators.partition.effect_model import Baseline, EffectModel
from zeroest_cli.estimators.partition.scan import ScannedFit
from zeroest_cli.estimators.partition.shares import CategoryFit, PartitionFit
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import PartitionRow, ScanRow
from zeroest_cli.spool import Spool
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import Study
from zeroest_cli.study.annotations import bins
from zeroest_cli.study.annotations.reading import MAX_ANNOTATIONS, MAX_SCANNED, Annotation


class Partitioned(NamedTuple):
    trait: str
    liability_factor: float
    annotations: Sequence[Annotation]  # On the trait's variants.
    fit: PartitionFit | None
    scanned: Sequence[Annotation] = ()
    scanned_fits: Sequence[ScannedFit] = ()


class CategoryTables(NamedTuple):
    """Its fields are named as those of a `Result`."""

    partition: Spool[PartitionRow]
    scan: Spool[ScanRow]


def effect_model(
    study: Study, grms: Grms, by: str | None, ledger: Ledger
) -> tuple[Sequence[Annotation], EffectModel]:
    """Under --ld none there are no LD scores, and no baseline but a constant."""
    mean = study.groups.study.scaling.mean
    minor, scores = np.minimum(mean, 2 - mean) / 2, np.zeros(0)
    baseline = Baseline.none(len(minor))
    if grms.weighting:
        baseline = Baseline.of(scores := grms.weighting.ld_scores, minor)
    annotations = bins.binned(by, study.variants, minor, scores) or study.annotations
    model = EffectModel.of([annotation.values for annotation in annotations], baseline)
    ledger.note(baseline_columns=model.size - model.named)
    ledger.add(check_annotations(annotations, model.is_spanned))
    return annotations, model


def _note(annotation: Annotation, category: CategoryFit, fit: PartitionFit | None) -> str:
    if not annotation.variants:
        return "holds no analysed variant"
    if not fit:
        return "the trait has no h2"
    reasons = {
        "continuous, so no share or enrichment": not annotation.is_category,
        "collinear, so no coefficient": math.isnan(category.coefficient[0]),
        "it or the rest lies in too few places for an error": math.isnan(category.h2[1])
        and math.isfinite(category.h2[0] + fit.total[1]),
        "h2 is too weak to give a share": fit.weak and annotation.is_category,
        "p allows that a large locus may lie here by chance": category.large_loci > 0,
        NOT_SETTLED: not fit.settled,
    }
    return "; ".join(text for text, applies in reasons.items() if applies)


def _row(trait: Partitioned, annotation: Annotation, category: CategoryFit) -> PartitionRow:
    share = annotation.variants / len(annotation.values) if annotation.is_category else math.nan
    per_variant, factor = 1 / share if share else math.nan, trait.liability_factor
    return PartitionRow(
        trait.trait,
        annotation.name,
        annotation.variants,
        share,
        *category.h2,
        *category.share,
        *(per_variant * category.share[0], per_variant * category.share[1]),
        category.p,
        *category.coefficient,
        *(factor * category.h2[0], factor * category.h2[1]),
        _note(annotation, category, trait.fit),
        caution=NOT_SETTLED_CODE if trait.fit and not trait.fit.settled else "",
    )


def _scan_row(trait: Partitioned, annotation: Annotation, scanned: ScannedFit) -> ScanRow:
    fit = trait.fit and replace(trait.fit, weak=scanned.weak)
    row = _row(trait._replace(fit=fit), annotation, scanned.category)
    caution = ",".join(filter(None, [annotation.caution, row.caution]))
    return ScanRow(**vars(replace(row, p=scanned.p, caution=caution)), enrichment_p=row.p)


def category_rows(
    names: Sequence[str],
    traits: Iterable[Partitioned],
    ledger: Ledger,
    advice: Advice = FOR_A_STUDY,
) -> CategoryTables:
    """In the order of the traits' `names`, then by annotation."""
    number, rows = {name: k for k, name in enumerate(names)}, Spool[PartitionRow]()
    totals: dict[str, PartitionFit] = {}
    scan, idle = Spool[ScanRow](), dict[str, None]()
    for trait in traits:
        name, annotations, fit = trait.trait, trait.annotations, trait.fit
        for k, annotation in enumerate(trait.scanned):
            row = _scan_row(trait, annotation, trait.scanned_fits[k] if fit else ScannedFit())
            scan.add(number[name] * MAX_SCANNED + k, row)
            if fit and math.isnan(row.coefficient):
                idle[annotation.name] = None
        for k, annotation in enumerate(annotations):
            category = fit.categories[k] if fit else CategoryFit()
            rows.add(number[name] * MAX_ANNOTATIONS + k, _row(trait, annotation, category))
        if fit:
            totals[name] = replace(fit, categories=[])
    totals = {name: totals[name] for name in names if name in totals}
    ledger.add(check_totals(totals, advice))
    unsettled = [name for name, fit in totals.items() if not fit.settled]
    ledger.add(check_converged(unsettled, "categories"))
    ledger.add(check_scanned(list(idle)))
    return CategoryTables(rows, scan)
