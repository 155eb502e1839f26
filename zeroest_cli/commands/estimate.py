"""`zeroest estimate`: genome-wide heritability."""

from functools import partial
from typing import Any

from zeroest_cli.execution.engine import Progress
from zeroest_cli.results import Result
from zeroest_cli.settings import Settings
from zeroest_cli.steps.budget import genome_needs
from zeroest_cli.steps.choose import choose_estimators, require_matrix_fits
from zeroest_cli.steps.dominance import with_dominance
from zeroest_cli.steps.fit.components import require_separable
from zeroest_cli.steps.fit.genome import fit_genome
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import load_study
from zeroest_cli.steps.pcs import add_pcs
from zeroest_cli.steps.planning import plan_run
from zeroest_cli.steps.run import start_run

__all__ = ["estimate_heritability"]


def estimate_heritability(
    bfile: Any = None, pheno: Any = None, *, progress: Progress | None = None, **options: Any
) -> Result:
    """SNP heritability of each trait. The options are the command's flags, as in `ref_bfile`.

    `bfile` and `ref_bfile` are PLINK prefixes, or what pandas-plink's readers return. For another
    format give `pfile`, `bgen` or `vcf` in place of `bfile`. `pheno` and the covariates are paths,
    data frames, mappings of columns, or arrays in the samples' order.
    Where a flag can be repeated, give a list of paths.
    With `random`, `repeated`, `gxe` or `dominance`, see `Result.components` and `Result.measures`.
    Files are written only if `out` is given. Bad input raises `InputError`.
    """
    settings = Settings.of(bfile=bfile, pheno=pheno, **options)
    settings.require_none_of("regions", "annotations")
    settings.require_design_within(
        "estimate", "random", "repeated", "gxe", "one_residual", "dominance"
    )
    with start_run("estimate", settings, progress) as run:
        method, ledger = settings.method, run.ledger
        study, engine = load_study(
            "estimate", settings, run.store, run.engine, ledger, partial(genome_needs, method)
        )
        if settings.design.dominance:
            study = with_dominance(study, settings.filters.mac, ledger)
        estimators = choose_estimators(method.estimator, ["single", "selection"], study, ledger)
        require_matrix_fits(estimators, len(study.ids), len(study.variants))
        require_separable(study)
        planned = plan_run(study, study.job, settings, engine, ledger)
        study = add_pcs(study, settings.covariates.pcs, method.seed, planned, ledger)
        grms = Grms(study, planned, method.seed)
        genome = fit_genome(study, grms, estimators, settings, ledger)
        run.note_reads(study.groups.study.source)
        return run.finish(
            study, genome.rows, genome.traits, measures=genome.measures, **genome.tables
        )
