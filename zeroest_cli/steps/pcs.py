"""Principal components: those of --pcs, and the leading ones that the covariates leave."""

import logging
from dataclasses import replace

import numpy as np

from zeroest_cli.estimators.core import pca
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.block import FINE
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ld.block_ld import spread_rows
from zeroest_cli.ledger import Ledger
from zeroest_cli.seeds import Draw
from zeroest_cli.steps.load import Study
from zeroest_cli.steps.plan import Plan
from zeroest_cli.steps.planning import PlannedRun
from zeroest_cli.study.phenotypes.covariates import Covariate, design_on

logger = logging.getLogger(__name__)


def add_pcs(study: Study, count: int, seed: int, planned: PlannedRun, ledger: Ledger) -> Study:
    """They are of X, because whitening blurs ancestry, which is weak LD between all variants."""
    if not count:
        return study
    groups, rounded = study.groups.unwhitened(), planned.plan.rounded_products
    unwhitened = StreamedOperator.of(groups, planned.engine, rounded)
    vectors, values = pca.principal_components(unwhitened, count, Draw.COMPONENTS.rng(seed))
    ledger.note(pc_eigenvalues=values.tolist())
    logger.info("Adjusting for %d principal components.", len(values))
    added = [Covariate(f"PC{k}", vector) for k, vector in enumerate(vectors.T, 1)]
    return replace(study, covariates=study.covariates + added, pcs=vectors)


def leading_pcs(study: Study, plan: Plan, seed: int, engine: Engine) -> pca.LeadingPcs:
    """From one read of the plan's samples at evenly spaced variants, which are held in memory."""
    genotypes, samples = study.groups.study, len(study.ids)
    total, rows = genotypes.source.variants, spread_rows(samples, plan.kinship_samples)
    count = min(plan.pc_variants, total)
    genotypes = genotypes.take(np.arange(count) * total // count).take_samples(rows)
    engine.tally.calls_read += genotypes.source.stored_calls
    block, (design, _) = genotypes.read(True, FINE), design_on(study.covariates, rows)
    rng = Draw.COMPONENTS.rng(seed, 1)
    return pca.leading_pcs(block.transpose_product, block.product, design, samples, rng)
