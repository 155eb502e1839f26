"""`zeroest partition`: which kinds of variant carry the heritability."""

from functools import partial
from typing import Any

from zeroest_cli.estimators.partition.effect_model import COLUMNS_PER_ANNOTATION
from zeroest_cli.execution.engine import Progress
from zeroest_cli.option_values import SettingsError, with_by_chr
from zeroest_cli.results import Result
from zeroest_cli.settings import Settings
from zeroest_cli.steps.choose import choose_estimators, require_matrix_fits
from zeroest_cli.steps.fit.categories import Partitioned, category_rows, effect_model
from zeroest_cli.steps.fit.components import require_separable
from zeroest_cli.steps.fit.genome import fit_genome
from zeroest_cli.steps.fit.partition import fit_partitions, noise_count, partition_needs
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import load_study
from zeroest_cli.steps.pcs import add_pcs
from zeroest_cli.steps.planning import plan_partition_probes, plan_run
from zeroest_cli.steps.run import start_run
from zeroest_cli.study.variants.regions import chromosome_lengths

__all__ = ["estimate_partition"]


def estimate_partition(
    bfile: Any = None, pheno: Any = None, *, progress: Progress | None = None, **options: Any
) -> Result:
    """As `estimate_heritability`, for the files in `annot` or the bins of `by`.

    See `Result.partition`, and `Result.scan` for the files in `scan`.
    """
    settings = Settings.of(bfile=bfile, pheno=pheno, **with_by_chr(options))
    settings.require_none_of("regions")
    settings.require_design_within("partition", "random")
    method, by = settings.method, settings.annotations.by
    annot, scan = settings.annotations.annot, settings.annotations.scan
    if (annot and by) or not (annot or by or scan):
        raise SettingsError("Give either --annot FILE or --by chr, maf or ld, or --scan FILE.")
    if method.ld.whitens:
        raise SettingsError(
            "partition has no --ld banded, as the whitening mixes variants of different "
            "categories. Leave out --ld and --ld-ridge, or give --ld none."
        )
    if by == "ld" and not method.ld.has_weights:
        raise SettingsError("--by ld needs the LD scores that --ld none skips. Leave out --ld.")
    with start_run("partition", settings, progress) as run:
        ledger = run.ledger
        study, engine = load_study(
            "partition", settings, run.store, run.engine, ledger, partial(partition_needs, settings)
        )
        estimators = choose_estimators(method.estimator, ["single", "selection"], study, ledger)
        require_matrix_fits(estimators, len(study.ids), len(study.variants))
        require_separable(study)
        planned = plan_run(study, study.job, settings, engine, ledger)
        study = add_pcs(study, settings.covariates.pcs, method.seed, planned, ledger)
        grms = Grms(study, planned, method.seed)
        genome = fit_genome(study, grms, estimators, settings, ledger, models_wanted=True)
        if by == "chr":
            ledger.note(chromosome_lengths=chromosome_lengths(study.variants))
        annotations, model = effect_model(study, grms, by, ledger)
        components = model.size + COLUMNS_PER_ANNOTATION * bool(scan) + noise_count(settings)
        probes = plan_partition_probes(planned, components, settings, ledger)
        fits = fit_partitions(study, grms, estimators, genome, model, probes)
        parts = (
            Partitioned(t.summary.name, t.liability_factor, annotations, fit, study.scanned, scans)
            for t, fit, scans in fits
        )
        tables = category_rows([trait.name for trait in study.traits], parts, ledger)._asdict()
        run.note_reads(study.groups.study.source)
        return run.finish(study, genome.rows, genome.traits, **tables, **genome.tables)
