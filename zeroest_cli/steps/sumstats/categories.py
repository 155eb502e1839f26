"""The categories of --annot or --by, for traits on one set of variants."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from zeroest_cli.diagnostics.annotations import check_annotations
from zeroest_cli.estimators.partition.effect_model import Baseline, EffectModel
from zeroest_cli.estimators.sumstats.categories import CategoryEquations
from zeroest_cli.ld.marginal.far import FarLd
from zeroest_cli.ld.marginal.panel import PanelLd
from zeroest_cli.ledger import Ledger
from zeroest_cli.steps.fit.categories import Partitioned
from zeroest_cli.steps.sumstats.load import GwasStudy
from zeroest_cli.steps.sumstats.traits import GwasFit, VariantSet
from zeroest_cli.study.annotations import bins
from zeroest_cli.study.annotations.reading import Annotation


def gwas_annotations(study: GwasStudy, everything: VariantSet, by: str | None) -> list[Annotation]:
    """On all the study's variants, so that every trait has the same categories."""
    responses = everything.responses
    return (
        bins.binned(by, study.variants, responses.frequency, responses.ld_scores)
        or study.annotations
    )


def fit_categories(
    annotations: Sequence[Annotation],
    ld: PanelLd,
    far: FarLd,
    variant_set: VariantSet,
    fits: Sequence[GwasFit],
    ledger: Ledger,
) -> Iterator[Partitioned]:
    chosen, weights = variant_set.chosen, variant_set.weights
    narrowed = [replace(annotation, values=annotation.values[chosen]) for annotation in annotations]
    values = [annotation.values for annotation in narrowed]
    model = EffectModel(values, Baseline.of(weights.ld_scores, variant_set.responses.frequency))
    ledger.note(baseline_columns=model.size - model.named)
    findings = check_annotations(narrowed, model.is_spanned)
    new_warnings = [warning for warning in findings.warnings if warning not in ledger.warnings]
    ledger.add(replace(findings, warnings=new_warnings))
    products = ld.products(chosen, far, model.columns, model.size)
    equations = CategoryEquations(weights, model, products, [fit.scores for fit in fits])
    for k, fit in enumerate(fits):
        parts = equations.fit(k, fit.intercept, fit.estimate, values)
        yield Partitioned(fit.report.row.trait, fit.liability_factor, narrowed, parts)
