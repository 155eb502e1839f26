"""The categories of --annot or --by, for traits on one set of variants."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from zeroest_cli.diagnostics.annotations import check_annotations
from zeroest_cli.estimators.partition.effect_model import Baseline, EffectModel
from zeroest_cli.estimators.sumstats.categories import CategoryEquations
from zeroest_cli.estimators.sumstats.heritability import Scores
from zeroest_cli.ld.marginal.panel import PanelLd
from zeroest_cli.ledger import Ledger
from zeroest_cli.steps.fit.categories import Partitioned
from zeroest_cli.steps.sumstats.load import GwasStudy
from zeroest_cli.steps.sumstats.traits import GwasFit, VariantSet
from zeroest_cli.study.annotations import bins
from zeroest_cli.study.annotations.reading import Annotation


def gwas_annotations(study: GwasStudy, everything: VariantSet, by: str | None) -> list[Annotation]:
    """On all the study's variants, so that every trait has the same categories."""
    own = everything.responses
    return bins.binned(by, study.variants, own.frequency, own.ld_scores) or study.annotations


def fit_categories(
    annotations: Sequence[Annotation],
    ld: PanelLd,
    on: VariantSet,
    scores: Sequence[Scores],
    fits: Sequence[GwasFit],
    ledger: Ledger,
) -> Iterator[Partitioned]:
    own = [replace(each, values=each.values[on.chosen]) for each in annotations]
    values = [each.values for each in own]
    model = EffectModel(values, Baseline.of(on.weights.ld_scores, on.responses.frequency))
    ledger.note(baseline_columns=model.size - model.named)
    found = check_annotations(own, model.is_spanned)
    ledger.add(replace(found, warnings=[w for w in found.warnings if w not in ledger.warnings]))
    products = ld.products(on.chosen, model.columns, model.size)
    equations = CategoryEquations(on.weights, model, products, scores)
    for k, fit in enumerate(fits):
        parts = equations.fit(k, fit.intercept, fit.estimate, values)
        yield Partitioned(fit.row.trait, fit.liability_factor, own, parts)
