"""The categories of --annot, --by and --scan, for traits on one set of variants."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.annotations import check_annotations
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.partition.effect_model import Baseline, Candidates, EffectModel
from zeroest_cli.estimators.partition.scan import FitTraits, ScannedFit, scan
from zeroest_cli.estimators.partition.shares import FittedModel, share_out
from zeroest_cli.estimators.sumstats.categories import CategoryEquations, block_sums, on_columns
from zeroest_cli.ledger import Ledger
from zeroest_cli.steps.fit.categories import Partitioned
from zeroest_cli.steps.sumstats.load import GwasStudy
from zeroest_cli.steps.sumstats.traits import GwasFit
from zeroest_cli.steps.sumstats.variant_sets import VariantSet
from zeroest_cli.study.annotations import bins
from zeroest_cli.study.annotations.reading import Annotation


def _on_set(annotations: list[Annotation], variant_set: VariantSet) -> list[Annotation]:
    """A set that has all the study's variants needs no copies."""
    indices = variant_set.indices
    return [
        given if len(indices) == len(given.values) else replace(given, values=given.values[indices])
        for given in annotations
    ]


def _annotations(study: GwasStudy, variant_set: VariantSet, by: str | None) -> list[Annotation]:
    indices = variant_set.indices
    if by:
        variants = study.variants.take(indices)
        return bins.binned(by, variants, variant_set.frequency, variant_set.weights.ld_scores)
    return _on_set(study.annotations, variant_set)


def fit_categories(
    study: GwasStudy,
    variant_set: VariantSet,
    by: str | None,
    fits: Sequence[GwasFit],
    ledger: Ledger,
) -> Iterator[Partitioned]:
    annotations, weights = _annotations(study, variant_set, by), variant_set.weights
    values = [annotation.values for annotation in annotations]
    model = EffectModel.of(values, Baseline.of(weights.ld_scores, variant_set.frequency))
    ledger.note(baseline_columns=model.size - model.named)
    findings = check_annotations(annotations, model.is_spanned)
    new_warnings = [warning for warning in findings.warnings if warning not in ledger.warnings]
    ledger.add(replace(findings, warnings=new_warnings))
    scores = [fit.scores for fit in fits]

    def summed(columns: EffectModel | Candidates) -> Array:
        products = variant_set.ld.products(variant_set.far, columns.columns, columns.size)
        return block_sums(weights, columns, products, scores)

    def fitted(model: EffectModel, sums: Array) -> Iterator[tuple[FittedModel, Estimate]]:
        equations = CategoryEquations(weights, model, sums, scores)
        for k, fit in enumerate(fits):
            yield equations.fitted(k, fit.intercept, fit.estimate), fit.estimate

    def prepare(union: Candidates) -> FitTraits:
        sums = summed(union)
        return lambda model, places: [
            ScannedFit.of(model, *pair) for pair in fitted(model, on_columns(sums, places))
        ]

    scanned = _on_set(study.scanned, variant_set)
    parts = [share_out(model, *pair) for pair in fitted(model, summed(model))]
    scans = scan(model, [annotation.values for annotation in scanned], len(fits), prepare)
    for fit, part, of_trait in zip(fits, parts, scans, strict=True):
        name, factor = fit.report.row.trait, fit.liability_factor
        yield Partitioned(name, factor, annotations, part, scanned, of_trait)
