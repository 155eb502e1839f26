"""`zeroest sumstats`: heritability from a GWAS's results and a panel."""

from typing import Any

from zeroest_cli.diagnostics.traits import FOR_A_GWAS, check_answers, check_weak
from zeroest_cli.execution.engine import Progress
from zeroest_cli.option_values import SettingsError, with_by_chr
from zeroest_cli.results import Result
from zeroest_cli.settings import Settings
from zeroest_cli.steps.fit.categories import Partitioned, category_rows
from zeroest_cli.steps.run import start_run
from zeroest_cli.steps.sumstats.categories import fit_categories
from zeroest_cli.steps.sumstats.load import load_gwas, mask_of
from zeroest_cli.steps.sumstats.pairs import (
    GwasPair,
    fit_gwas_pairs,
    in_order,
    without_correlations,
)
from zeroest_cli.steps.sumstats.traits import TraitReport, check_panel_for, fit_gwas_traits
from zeroest_cli.steps.sumstats.variant_sets import Weigher, grouped
from zeroest_cli.study.variants.regions import chromosome_lengths

__all__ = ["estimate_from_sumstats"]


def estimate_from_sumstats(
    sumstats: Any = None, ref_bfile: Any = None, *, progress: Progress | None = None, **options: Any
) -> Result:
    """h2 for each file in `sumstats`. The keywords are the flags of `zeroest sumstats`.

    `rg=True` fills in the result's `correlations`, `annot` or `by` fills in its `partition`, and
    `scan` fills in its `scan`.
    """
    if sumstats is None or (isinstance(sumstats, list | tuple) and not sumstats):
        raise SettingsError("Give a GWAS's results with --sumstats FILE.")
    settings = Settings.of(sumstats=sumstats, ref_bfile=ref_bfile, **with_by_chr(options))
    gwas, by = settings.gwas, settings.annotations.by
    if settings.annotations.annot and by:
        raise SettingsError("Give --annot FILE or --by, but not both.")
    with start_run("sumstats", settings, progress) as run:
        ledger = run.ledger
        study, engine = load_gwas(settings, run.store, run.engine, ledger)
        if by == "chr":
            ledger.note(chromosome_lengths=chromosome_lengths(study.variants))
        weigher = Weigher.of(study, 1000 * settings.method.ld_window_kb, engine)
        reports, parts, pairs = dict[str, TraitReport](), list[Partitioned](), list[GwasPair]()
        for traits in grouped(study.traits, lambda t: mask_of(t.indices, len(study.variants))):
            variant_set = weigher.solve(traits[0].indices)
            check_panel_for(study, variant_set, traits, ledger)
            fits = fit_gwas_traits(study, variant_set, traits, gwas.intercept, ledger)
            reports |= {fit.report.row.trait: fit.report for fit in fits}
            if by or study.annotations or study.scanned:
                parts += fit_categories(study, variant_set, by, fits, ledger)
            if gwas.rg:
                fixed = gwas.cross_intercept
                pairs += fit_gwas_pairs(weigher, variant_set, traits, reports, fixed, ledger)
        names = [trait.name for trait in study.traits]
        rows = [reports[name].row for name in names]
        ledger.add(check_answers(rows, (), FOR_A_GWAS))
        ledger.add(check_weak(without_correlations(names, pairs), FOR_A_GWAS))
        correlations = in_order(names, pairs)
        tables = category_rows(names, parts, ledger, FOR_A_GWAS)._asdict() if parts else {}
        summaries = [reports[name].summary for name in names]
        return run.finish(study, rows, summaries, correlations=correlations, **tables)
