"""`zeroest correlate`: genetic covariance and correlation for every pair of traits."""

from functools import partial
from typing import Any

from zeroest_cli.errors import InputError
from zeroest_cli.execution.engine import Progress
from zeroest_cli.option_values import SettingsError
from zeroest_cli.results import Result
from zeroest_cli.settings import Settings
from zeroest_cli.steps.choose import choose_estimators, require_matrix_fits
from zeroest_cli.steps.fit.components import require_separable
from zeroest_cli.steps.fit.genome import fit_genome
from zeroest_cli.steps.fit.pairs import MAX_TRAITS, fit_pairs, pair_needs
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import load_study
from zeroest_cli.steps.pcs import add_pcs
from zeroest_cli.steps.planning import plan_run
from zeroest_cli.steps.run import start_run

__all__ = ["estimate_correlation"]


def estimate_correlation(
    bfile: Any = None, pheno: Any = None, *, progress: Progress | None = None, **options: Any
) -> Result:
    """As `estimate_heritability`, with `correlations` filled in for every pair of traits.

    `pairs` is a file of the pairs that are wanted. `by` names a column, across whose levels each
    trait is correlated with itself.
    """
    by = options.pop("by", None)
    settings = Settings.of(bfile=bfile, pheno=pheno, by_column=by, **options)
    settings.require_none_of("regions", "annotations")
    settings.require_design_within("correlate", "random", "repeated", "by_column", "pairs")
    if by and settings.design.pairs:
        raise SettingsError("Choose the pairs with --by or with --pairs, but not both.")
    if settings.design.repeated and not by:
        raise SettingsError(
            "correlate takes --repeated only with --by, for a record in each of its levels. "
            "Otherwise average each sample's records."
        )
    with start_run("correlate", settings, progress) as run:
        method, ledger = settings.method, run.ledger
        study, engine = load_study(
            "correlate", settings, run.store, run.engine, ledger, partial(pair_needs, settings)
        )
        if not 2 <= len(study.traits) <= MAX_TRAITS:
            raise InputError(
                f"correlate needs from two to {MAX_TRAITS:,} usable traits, and has "
                f"{len(study.traits):,}. Give a --pheno file with several, and choose them with "
                "--pheno-name A,B."
            )
        estimators = choose_estimators(method.estimator, [], study, ledger)
        require_matrix_fits(estimators, len(study.ids), len(study.variants))
        require_separable(study)
        planned = plan_run(study, study.job, settings, engine, ledger)
        study = add_pcs(study, settings.covariates.pcs, method.seed, planned, ledger)
        grms = Grms(study, planned, method.seed)
        genome = fit_genome(study, grms, estimators, settings, ledger, models_wanted=True)
        pairs = fit_pairs(study, grms, genome, ledger)
        run.note_reads(study.groups.study.source)
        return run.finish(study, genome.rows, genome.traits, correlations=pairs, **genome.tables)
