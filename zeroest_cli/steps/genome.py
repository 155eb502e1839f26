"""Whitening and checking the whole genome, and fitting every trait to it."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from zeroest_cli.diagnostics.kinship import check_kinship
from zeroest_cli.diagnostics.samples import check_missing_calls, check_samples
from zeroest_cli.diagnostics.traits import check_answers, check_omissions, check_traits
from zeroest_cli.errors import shown
from zeroest_cli.estimators import pca
from zeroest_cli.estimators.probes import Probes, probe_counts
from zeroest_cli.execution.engine import Engine
from zeroest_cli.ld.operator import WhitenedOperator
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import Row, TraitSummary
from zeroest_cli.seeds import Draw
from zeroest_cli.settings import Method
from zeroest_cli.steps.fit import fit_traits
from zeroest_cli.steps.load import Study
from zeroest_cli.study.covariates import Covariate
from zeroest_cli.study.prepared import in_batches, prepare_traits
from zeroest_cli.study.usable import by_pattern

logger = logging.getLogger(__name__)


def add_components(study: Study, count: int, seed: int, engine: Engine, ledger: Ledger) -> Study:
    """They are of X, because whitening blurs ancestry, which is weak LD between all variants."""
    if not count:
        return study
    held = 4 * 8 * pca.PASSES * (count + pca.SPARE_COLUMNS)
    engine.resources.require(held * len(study.labels), "--pcs")
    unwhitened = WhitenedOperator(study.groups.fitted_on(), engine)
    vectors, values = pca.principal_components(unwhitened, count, Draw.COMPONENTS.rng(seed))
    ledger.note(pc_eigenvalues=values.tolist())
    logger.info("Adjusting for %d principal components.", len(values))
    added = [Covariate(f"PC{k}", vector) for k, vector in enumerate(vectors.T, 1)]
    return replace(study, covariates=study.covariates + added)


def whiten(
    study: Study, method: Method, engine: Engine, ledger: Ledger
) -> tuple[WhitenedOperator, Probes]:
    """The genome's K and its probes, with the checks of the samples that those make possible."""
    operator = WhitenedOperator(study.groups, engine)
    ledger.add(check_missing_calls(study.groups.study.imputation_variance))
    ledger.add(
        check_samples(study.labels, study.missing_rate, study.heterozygosity, operator.lengths)
    )
    designs = len(by_pattern(study.traits)) + sum(trait.oversampled for trait in study.traits)
    counts = probe_counts(method.probes, operator.samples, operator.variants, designs)
    kinds = {covariate.name: covariate.kind for covariate in study.covariates}
    ledger.note(signal_probes=counts[0], noise_probes=counts[1], covariates=kinds)
    probes = Probes.draw(operator, counts, method.seed, 0)
    ledger.add(check_kinship(operator, probes.signal, study.covariates, method.seed))
    return operator, probes


def fit_genome(
    study: Study,
    operator: WhitenedOperator,
    probes: Probes,
    estimators: Sequence[str],
    method: Method,
    ledger: Ledger,
) -> tuple[list[Row], list[TraitSummary]]:
    """Every trait's rows, in the order of the traits."""
    if method.estimator:
        ledger.add(check_omissions(study.traits, estimators))
    columns = operator.engine.resources.columns(max(operator.samples, operator.variants // 3))
    prepared = prepare_traits(study.traits, study.covariates, estimators)
    found, unsettled = {}, set()
    for batch in in_batches(prepared, sum(probes.counts), columns):
        fitted = fit_traits(operator, batch, probes, method.seed)
        for trait, fits in zip(batch, fitted, strict=True):
            found[trait.summary.name] = trait.summary, list(trait.rows(fits, study.variants.ids))
            unsettled |= {(trait.summary.name, name) for name in fits if not fits[name].settled}
    rows = [row for trait in study.traits for row in found[trait.name][1]]
    summaries = [found[trait.name][0] for trait in study.traits]
    for row in rows:
        logger.debug(
            "%s, %s: h2 = %.4f, SE %.4f.", shown(row.trait), row.estimator, row.h2, row.h2_se
        )
    ledger.add(check_answers(rows, unsettled))
    ledger.add(check_traits(summaries))
    return rows, summaries
