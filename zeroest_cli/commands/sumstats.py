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
from zeroest_cli.steps.sumstats.pairs import fit_gwas_pairs
from zeroest_cli.steps.sumstats.traits import GwasFit, fit_gwas_traits, traits_by_set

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
        loci = study.variants.chromosome, study.variants.position
        ld = PanelLd(study.panel, loci, 1000 * settings.method.ld_window_kb, engine)
        fits, parts, annotations = dict[str, GwasFit](), list[Partitioned](), None
        for on, traits in traits_by_set(study, ld, ledger):
            annotations = annotations or gwas_annotations(study, on, by)
            scores, found = fit_gwas_traits(study, ld, on, traits, gwas.intercept, ledger)
            fits |= {fit.row.trait: fit for fit in found}
            if annotations and traits:
                parts += fit_categories(annotations, ld, on, scores, found, ledger)
        names = [trait.name for trait in study.traits]
        rows = [fits[name].row for name in names]
        ledger.add(check_answers(rows, (), "a wrong N, confounding or a foreign panel"))
        pairs, weak = fit_gwas_pairs(study, ld, gwas, ledger) if gwas.rg else ([], [])
        ledger.add(check_weak(weak))
        categories = category_rows(names, parts, ledger) if parts else []
        summaries = [fits[name].summary for name in names]
        return run.finish(study, rows, summaries, correlations=pairs, partition=categories)
