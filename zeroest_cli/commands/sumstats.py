"""`zeroest sumstats`: heritability from a GWAS's results and a panel."""

from typing import Any

from zeroest_cli.diagnostics.traits import check_answers, check_weak
from zeroest_cli.execution.engine import Progress
from zeroest_cli.ld.marginal.panel import PanelLd
from zeroest_cli.option_values import SettingsError
from zeroest_cli.results import Result
from zeroest_cli.settings import Settings
from zeroest_cli.steps.fit.categories import Partitioned, category_rows
from zeroest_cli.steps.run import start_run
from zeroest_cli.steps.sumstats.categories import fit_categories, gwas_annotations
from zeroest_cli.steps.sumstats.load import load_gwas
from zeroest_cli.steps.sumstats.pairs import GwasPairs, fit_gwas_pairs
from zeroest_cli.steps.sumstats.traits import TraitReport, fit_gwas_traits, weigh_traits

__all__ = ["estimate_from_sumstats"]


def estimate_from_sumstats(
    sumstats: Any = None, ref_bfile: Any = None, *, progress: Progress | None = None, **options: Any
) -> Result:
    """h2 for each file in `sumstats`. The keywords are the flags of `zeroest sumstats`.

    `rg=True` fills in `correlations`, and `annot` or `by` fills in `partition`.
    """
    if sumstats is None or (isinstance(sumstats, list | tuple) and not sumstats):
        raise SettingsError("Give a GWAS's results with --sumstats FILE.")
    settings = Settings.of(sumstats=sumstats, ref_bfile=ref_bfile, **options)
    gwas, by = settings.gwas, settings.annotations.by
    if settings.annotations.annot and by:
        raise SettingsError("Give --annot FILE or --by, but not both.")
    with start_run("sumstats", settings, progress) as run:
        ledger = run.ledger
        study, engine = load_gwas(settings, run.store, run.engine, ledger)
        ld = PanelLd(
            study.panel,
            study.variants.chromosome,
            study.variants.position,
            reach=1000 * settings.method.ld_window_kb,
            engine=engine,
            subsampling=study.subsampling,
        )
        far, groups = weigh_traits(study, ld, ledger)
        reports, parts, annotations = dict[str, TraitReport](), list[Partitioned](), None
        for group in groups:
            annotations = annotations or gwas_annotations(study, group.variant_set, by)
            fits = fit_gwas_traits(study, ld, group, gwas.intercept, ledger)
            reports |= {fit.report.row.trait: fit.report for fit in fits}
            if annotations and fits:
                parts += fit_categories(annotations, ld, far, group.variant_set, fits, ledger)
        names = [trait.name for trait in study.traits]
        rows = [reports[name].row for name in names]
        ledger.add(check_answers(rows, (), "a wrong N, confounding or a foreign panel"))
        pairs = fit_gwas_pairs(study, ld, far, gwas, ledger) if gwas.rg else GwasPairs([], [])
        ledger.add(check_weak(pairs.weak_traits))
        categories = category_rows(names, parts, ledger) if parts else []
        summaries = [reports[name].summary for name in names]
        return run.finish(study, rows, summaries, correlations=pairs.rows, partition=categories)
